"""Reversible arithmetic. Registers are little-endian. Work qubits follow them and return to 0."""

from qiskit_rank1.arithmetic import controlling  # noqa: F401  Every block is controlled by it.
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
