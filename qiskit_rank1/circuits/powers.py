"""Whole powers of a gate, written as nested repetitions and never found from a matrix."""

from __future__ import annotations

from qiskit.circuit import Gate
from qiskit.circuit.exceptions import CircuitError

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program

_MAX_COPIES = 16
"""A repetition lists about this many parts. A longer one is made of shorter repetitions."""


class RepeatedBlock(Block):
    """The gate ``part`` applied ``times`` in a row, in memory that grows as ``log(times)``."""

    def __init__(self, part: Gate, times: int) -> None:
        parts = [part] * min(times, _MAX_COPIES)
        if times > _MAX_COPIES:
            parts = [RepeatedBlock(part, times // _MAX_COPIES)] * _MAX_COPIES
            parts += [part] * (times % _MAX_COPIES)
        program = Program()
        qubits = program.register(part.num_qubits)
        for each in parts:
            program.apply(each, qubits)
        super().__init__(f"{part.name}*{times}", program)
        self._part = part
        self._times = times

    def _controlled(self, count: int) -> Block:
        """Control the part once, and repeat that."""
        return RepeatedBlock(self._part.control(count, annotated=False), self._times)


def repeated(gate: Gate, times: int) -> Block:
    """Implement ``gate.repeat(times)``, which like Qiskit's takes only a positive integer."""
    if int(times) != times or times < 1:
        raise CircuitError(f"n={times} is not a positive integer. For others, use power.")
    return RepeatedBlock(gate, int(times))


def whole_exponent(exponent: float, name: str) -> int:
    """Return the exponent as an integer. For a fraction, raise an error about the gate ``name``."""
    if not exponent.is_integer():
        raise ValueError(
            f"exponent={exponent} is a fraction, and {name} has no angle to scale. Use a whole "
            "exponent, or build it for a scaled time or angle. On a few qubits, "
            "qiskit.quantum_info.Operator(...).power(exponent) gives the dense matrix."
        )
    return int(exponent)
