"""The gates behind a value encoding."""

from __future__ import annotations

from collections.abc import Sequence
from weakref import WeakKeyDictionary

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.parity import (
    ParityRotationGate,
    ParitySequence,
    apply_phases,
)
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.cost_model import (
    CX_COUNT,
    CostModel,
)
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.numerics.snapping import TRANSPILER_SHARE
from qiskit_rank1.oracles.planning.fixed_point import FixedPointFit
from qiskit_rank1.oracles.planning.search import ORACLES, ranked_encodings
from qiskit_rank1.oracles.planning.tolerances import MeanSquareError
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.oracles.planning.walsh_encoding import MAX_READ_BITS
from qiskit_rank1.oracles.polynomial import PolynomialGate
from qiskit_rank1.resources import Resources, count_resources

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

    def load_pair(self, program: Program, index: Sequence[int]) -> Register:
        """The value register of ``index`` and an empty one, if the oracle has such registers."""
        if self.gate is None:
            return []
        return self.load(program, index) + program.borrow(self.value_qubits)


class EncodedPhaseGate(Block):
    """Maps ``|j>`` to ``exp(i * value(j)) |j>``, for the encoding of an angle.

    Args:
        budget: The mean squared error that the encoding was allowed.
    """

    def __init__(self, encoding: ValueEncoding, index_bits: int, budget: float) -> None:
        program = Program()
        index = program.register(index_bits)
        with program.scope():
            word = Loader(encoding).load(program, index)
            tolerance = TRANSPILER_SHARE * budget
            apply_phases(program, word, encoding.masks, encoding.coefficients, tolerance)
        program.global_phase = encoding.constant
        super().__init__("function_phase", program, "arg f")


def cheapest_angle(
    sampled: SampledFunction, budget: float, cost: CostModel = CX_COUNT
) -> ValueEncoding:
    """The encoding that costs least to rotate by, within a weighted mean squared error."""

    def count(encoding: ValueEncoding) -> Resources:
        program = Program()
        index, target = program.registers(sum(sampled.bits), 1)
        sequence = ParitySequence(encoding.masks, encoding.width)
        with program.scope():
            word = Loader(encoding).load(program, index)
            program.apply(ParityRotationGate(sequence, encoding.coefficients), word, target)
        return count_resources(program)

    tolerance = MeanSquareError(sampled, budget)
    return ranked_encodings(tolerance, ORACLES, cost, count, 2**MAX_READ_BITS)[0][1]
