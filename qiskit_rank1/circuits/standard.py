"""Short names for the standard gates that have no parameter. Qiskit keeps one instance of each."""

from qiskit.circuit import Instruction, Measure, Reset, library

X = library.XGate()
Z = library.ZGate()
H = library.HGate()
S = library.SGate()
SDG = library.SdgGate()
CX = library.CXGate()
CZ = library.CZGate()
CCX = library.CCXGate()
CSWAP = library.CSwapGate()
RESET = Reset()
MEASURE = Measure()

RCCX = library.RCCXGate()
"""The relative-phase Toffoli, which takes 3 CX in place of 6.

It gives some basis states a phase. That cancels when it is undone while its qubits hold the same
values.
"""


def inverse_of(operation: Instruction) -> Instruction:
    """Return the inverse. That of RCCX is RCCX itself, where Qiskit would give a custom gate."""
    return operation if isinstance(operation, library.RCCXGate) else operation.inverse()
