"""The standard gates that have no parameter. Qiskit keeps one instance of each."""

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
"""A Toffoli up to phases, at half the CX. They cancel when it is undone on the same values."""


def inverse_of(operation: Instruction) -> Instruction:
    """The inverse, which for RCCX is itself and not the opaque gate that Qiskit would give."""
    return operation if isinstance(operation, library.RCCXGate) else operation.inverse()
