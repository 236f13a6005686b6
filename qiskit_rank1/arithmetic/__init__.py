"""Reversible arithmetic gates.

Registers are little-endian. A gate's work qubits follow its registers, and start and end at 0.
"""

from qiskit_rank1.arithmetic.addition import AdderGate, SubtractorGate
from qiskit_rank1.arithmetic.comparison import EqualityGate, GreaterThanGate
from qiskit_rank1.arithmetic.lookup import LookupGate
from qiskit_rank1.arithmetic.multiplication import TruncatedMultiplierGate
from qiskit_rank1.arithmetic.swaps import RegisterSwapGate

__all__ = [
    "AdderGate",
    "EqualityGate",
    "GreaterThanGate",
    "LookupGate",
    "RegisterSwapGate",
    "SubtractorGate",
    "TruncatedMultiplierGate",
]
