"""The gates behind a value encoding."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.resources import Resources, count_resources
from qiskit_rank1.circuits.standard import CX, RCCX
from qiskit_rank1.core.cost_model import CX_COUNT, CostModel
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.numerics.snapping import TRANSPILER_SHARE
from qiskit_rank1.oracles.angles import Protection, phase_by, rotate_by
from qiskit_rank1.oracles.planning.fixed_point import FixedPointFit
from qiskit_rank1.oracles.planning.search import ORACLES, ranked_encodings
from qiskit_rank1.oracles.planning.tolerances import MeanSquareError
from qiskit_rank1.oracles.planning.value_encoding import ROOT, Cell, ValueEncoding
from qiskit_rank1.oracles.planning.walsh_encoding import MAX_READ_BITS
from qiskit_rank1.oracles.polynomial import PolynomialGate
from qiskit_rank1.stored import Storable

_BUILT: WeakKeyDictionary[FixedPointFit, PolynomialGate] = WeakKeyDictionary()
"""The planner counts a design's gates several times before they are used."""


_WORTHWHILE_SAVING = 0.25
"""Garbage takes qubits, so it is left only if that saves this part of the oracle's CX."""


class Loader(Storable, kind="loader"):
    """Puts a value encoding's word where rotations can see it.

    Args:
        may_leave_garbage: Whether the word is undone before the index is used again. The gate may
            then skip its own uncomputation, and leave the index and its work qubits changed.

    Attributes:
        value_qubits: The qubits that the gate leaves changed besides the index: the word first.
    """

    def __init__(self, encoding: ValueEncoding, may_leave_garbage: bool = False) -> None:
        self.read, self.cells, self.width = encoding.read, encoding.cells, encoding.width
        self.gate: Block | None = encoding.loader
        if isinstance(encoding.loader, FixedPointFit):
            if encoding.loader not in _BUILT:
                _BUILT[encoding.loader] = PolynomialGate(encoding.loader)
            self.gate = _BUILT[encoding.loader]
        self.value_qubits = 0 if self.gate is None else encoding.width
        if may_leave_garbage and self.gate is not None:
            value = range(len(self.read), len(self.read) + self.width)
            short = _without_uncomputation(self.gate, value)
            if (
                count_resources(short).cx
                <= (1 - _WORTHWHILE_SAVING) * count_resources(self.gate).cx
            ):
                self.gate, self.value_qubits = short, short.num_qubits - len(self.read)

    def read_qubits(self, index: Sequence[int]) -> Register:
        return [index[position] for position in self.read]

    def load(self, program: Program, index: Sequence[int], indicators: bool = True) -> Register:
        """The qubits that hold the word until the program's current scope ends.

        Args:
            indicators: Whether to hold those of all cells at once. That takes a qubit for each, and
                saves a rotation up to a tenth of its CX over visiting them in turn.
        """
        if self.gate is None:
            cells = self.cells if indicators else ()
            return with_indicators(program, self.read_qubits(index), cells)
        value = program.borrow(self.value_qubits)
        program.compute(self.gate, self.read_qubits(index), value)
        return value[: self.width]

    def load_pair(self, program: Program, index: Sequence[int]) -> Register:
        """The value register of ``index`` and an empty one, if the oracle has such registers."""
        if self.gate is None:
            return []
        main = program.borrow(self.value_qubits)
        program.compute(self.gate, self.read_qubits(index), main)
        return main + program.borrow(self.value_qubits)


def _without_uncomputation(oracle: Block, value: range) -> Block:
    """Only those of the oracle's operations that can affect the ``value`` qubits."""
    program, needed = Program(), set(value)
    program.register(oracle.num_qubits)
    for operation, qubits in reversed(oracle._program.operations):
        if not needed.isdisjoint(qubits):
            needed.update(qubits)
            program.operations.append((operation, qubits))
    program.operations.reverse()
    gate = Block("value_with_garbage", program, oracle.label)
    gate._is_oracle = True
    return gate


def with_indicators(program: Program, read: Register, cells: Sequence[Cell]) -> Register:
    """The qubits read, and then one computed for each cell, which is 1 exactly on that cell."""
    if not cells:
        return read

    def divide(cell: Cell, inside: int) -> Register:
        if cell in cells:
            return [inside]
        (upper,), bit = program.borrow(1), read[-1 - cell.depth]
        if cell.depth:
            program.compute(RCCX, inside, bit, upper)
        else:
            program.compute(CX, bit, upper)
        program.compute(CX, upper, inside)
        return [*itertools.chain(*map(divide, cell.halves, (inside, upper)))]

    return read + divide(ROOT, *program.constant(1, 1))


class EncodedPhaseGate(Block):
    """Maps ``|j>`` to ``exp(i * value(j)) |j>``, for the encoding of an angle.

    Args:
        budget: The mean squared error that the encoding was allowed.
    """

    def __init__(self, encoding: ValueEncoding, index_bits: int, budget: float) -> None:
        program = Program()
        index = program.register(index_bits)
        with program.scope():
            word = Loader(encoding, may_leave_garbage=True).load(program, index, indicators=False)
            phase_by(program, word, encoding, Protection(TRANSPILER_SHARE * budget))
        super().__init__("function_phase", program, "arg f")


def cheapest_angle(
    sampled: SampledFunction, budget: float, cost: CostModel = CX_COUNT
) -> ValueEncoding:
    """The encoding that costs least to rotate by, within a weighted mean squared error."""

    def count(encoding: ValueEncoding) -> Resources:
        program = Program()
        index, target = program.registers(sum(sampled.bits), 1)
        with program.scope():
            word = Loader(encoding, may_leave_garbage=True).load(program, index)
            rotate_by(program, word, target[0], encoding, Protection(math.inf))
        return count_resources(program)

    tolerance = MeanSquareError(sampled, budget)
    return ranked_encodings(tolerance, ORACLES, cost, count, 2**MAX_READ_BITS, in_cells=True)[0][1]
