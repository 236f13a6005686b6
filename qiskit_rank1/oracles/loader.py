"""The gates behind a value encoding."""

from __future__ import annotations

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.parity import ParityWalk, apply_phases
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.fixed_point import FixedPointFit
from qiskit_rank1.oracles.planning.search import ORACLES, ranked_encodings
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.oracles.polynomial import PolynomialGate
from qiskit_rank1.resources import count_resources

_BUILT: WeakKeyDictionary[FixedPointFit, PolynomialGate] = WeakKeyDictionary()
"""The planner counts a design's gates several times before they are used."""


class Loader:
    """Puts a value encoding's word where rotations can see it."""

    def __init__(self, encoding: ValueEncoding) -> None:
        self.read = encoding.read
        self.gate: Block | None = encoding.loader
        if isinstance(encoding.loader, FixedPointFit):
            if encoding.loader not in _BUILT:
                _BUILT[encoding.loader] = PolynomialGate(encoding.loader)
            self.gate = _BUILT[encoding.loader]
        self.value_qubits = 0 if self.gate is None else encoding.width

    def read_qubits(self, index: Sequence[int]) -> Register:
        return [index[position] for position in self.read]

    def load(self, program: Program, index: Sequence[int]) -> Register:
        """The qubits that hold the word until the program's current scope ends."""
        if self.gate is None:
            return self.read_qubits(index)
        value = program.borrow(self.value_qubits)
        program.compute(self.gate, self.read_qubits(index), value)
        return value


class EncodedPhaseGate(Block):
    """Maps ``|j>`` to ``exp(i * value(j)) |j>``, for a value encoding of an angle."""

    def __init__(self, encoding: ValueEncoding, index_bits: int) -> None:
        program = Program()
        index = program.register(index_bits)
        with program.scope():
            word = Loader(encoding).load(program, index)
            apply_phases(program, word, encoding.masks, encoding.coefficients.tolist())
        program.global_phase = encoding.constant
        super().__init__("function_phase", program, "arg f")


def cheapest_angle(
    sampled: SampledFunction, budget: float, max_cx: float = math.inf
) -> ValueEncoding:
    """The encoding that costs least to rotate by, within a weighted mean squared error."""

    def cost(encoding: ValueEncoding) -> float:
        gate = Loader(encoding).gate
        loading = 0 if gate is None else 2 * count_resources(gate).cx + encoding.width
        return loading + ParityWalk(encoding.masks, encoding.width).cx

    return ranked_encodings(sampled, budget, ORACLES, cost, most_terms=2**16, max_cx=max_cx)[0][1]
