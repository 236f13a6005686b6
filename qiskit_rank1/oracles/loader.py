"""Write the gates that compute a value encoding's argument: a value register, or cell indicators.

This module also has the two ready-made uses of a loader that state preparations share:
:func:`cheapest_angle` chooses the encoding of an angle, and :class:`EncodedPhaseGate` applies it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.resources import Resources, count_resources
from qiskit_rank1.circuits.standard import CX, RCCX
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT, CostModel
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.angles import Protection, phase_by, rotate_by
from qiskit_rank1.oracles.formula.design import FormulaDesign
from qiskit_rank1.oracles.formula.gates import FormulaGate
from qiskit_rank1.oracles.planning.fixed_point import FixedPointFit
from qiskit_rank1.oracles.planning.search import ORACLES, ranked_encodings
from qiskit_rank1.oracles.planning.tolerances import MeanSquareError
from qiskit_rank1.oracles.planning.value_encoding import ROOT, Cell, ValueEncoding
from qiskit_rank1.oracles.planning.walsh.truncation import MAX_READ_BITS
from qiskit_rank1.oracles.polynomial import PolynomialGate
from qiskit_rank1.stored import Storable

_BUILT: WeakKeyDictionary[FixedPointFit | FormulaDesign, Block] = WeakKeyDictionary()
"""The gate of each living design. A search counts it several times before it is used."""

_BUILT_WITH_GARBAGE: WeakKeyDictionary[FormulaDesign, Block] = WeakKeyDictionary()
"""The same for the gate of a formula that skips its uncomputation."""

_WORTHWHILE_SAVING = 0.25
"""Garbage takes qubits, so it is left only if that saves this fraction of the oracle's CX."""

_WORTHWHILE_FORMULA_SAVING = 0.05
"""The same for a formula, whose clean gate takes nearly as many qubits."""


def register_gate(encoding: ValueEncoding) -> Block | None:
    """The gate that fills an encoding's value register, or None if it has no such register.

    The gate acts on the index bits read, the value register, and then its work qubits.
    """
    loader = encoding.loader
    if isinstance(loader, FixedPointFit | FormulaDesign):
        if loader not in _BUILT:
            is_fit = isinstance(loader, FixedPointFit)
            _BUILT[loader] = (PolynomialGate if is_fit else FormulaGate)(loader)  # type: ignore[arg-type]
        return _BUILT[loader]
    gate: Block | None = loader
    return gate


class Loader(Storable, kind="loader"):
    """Computes a value encoding's argument into qubits, where rotations can read it.

    Args:
        encoding: What to load.
        may_leave_garbage: Whether the caller undoes the loading before it uses the index again.
            The gate may then skip its own uncomputation, and leave the index and its work qubits
            changed in between.

    Attributes:
        read, cells, width: As in the encoding.
        gate: Fills the value register. It is None if the argument is made of index bits.
        value_qubits: How many qubits the gate leaves changed besides the index: the value register,
            and then any garbage.
    """

    def __init__(self, encoding: ValueEncoding, may_leave_garbage: bool = False) -> None:
        self.read = encoding.read
        self.cells = encoding.cells
        self.width = encoding.width
        if may_leave_garbage and _saves_by_garbage(encoding.loader):
            self.gate: Block | None = _formula_with_garbage(encoding.loader)
            self.value_qubits: int = self.gate.num_qubits - len(self.read)
            return
        self.gate = register_gate(encoding)
        self.value_qubits = 0 if self.gate is None else encoding.width
        if may_leave_garbage and self.gate is not None and encoding.oracle != "formula":
            value = range(len(self.read), len(self.read) + self.width)
            short = _without_uncomputation(self.gate, value)
            worthwhile = (1 - _WORTHWHILE_SAVING) * count_resources(self.gate).cx
            if count_resources(short).cx <= worthwhile:
                self.gate = short
                self.value_qubits = short.num_qubits - len(self.read)

    def read_qubits(self, index: Sequence[int]) -> Register:
        """Those qubits of the index on which the value depends."""
        return [index[position] for position in self.read]

    def load(self, program: Program, index: Sequence[int], indicators: bool = True) -> Register:
        """Compute the argument, and return the qubits that hold it until the current scope ends.

        Args:
            program: Receives the gates, and lends the qubits.
            index: The qubits of the joint index.
            indicators: Whether to compute the indicators of all cells now. That takes a qubit for
                each. Otherwise they are left out of the result, and ``rotate_by`` or ``phase_by``
                visits the cells in turn, which takes up to a tenth more CX.
        """
        if self.gate is None:
            cells = self.cells if indicators else ()
            return with_indicators(program, self.read_qubits(index), cells)
        value = program.borrow(self.value_qubits)
        program.compute(self.gate, self.read_qubits(index), value)
        return value[: self.width]

    def load_pair(self, program: Program, index: Sequence[int]) -> Register:
        """Fill the value register of ``index``, and borrow an empty one for a second index.

        Returns:
            The qubits of both, or none if the oracle has no value register.
        """
        if self.gate is None:
            return []
        main = program.borrow(self.value_qubits)
        program.compute(self.gate, self.read_qubits(index), main)
        return main + program.borrow(self.value_qubits)


def _saves_by_garbage(design: object) -> bool:
    """Whether this is a formula's design whose gate is worth leaving garbage for."""
    if not isinstance(design, FormulaDesign):
        return False
    clean, short = (CX_COUNT.estimate(design.estimated_gates(leaves)) for leaves in (False, True))
    return short <= (1 - _WORTHWHILE_FORMULA_SAVING) * clean


def _formula_with_garbage(design: FormulaDesign) -> Block:
    if design not in _BUILT_WITH_GARBAGE:
        _BUILT_WITH_GARBAGE[design] = FormulaGate(design, leaves_garbage=True)
    return _BUILT_WITH_GARBAGE[design]


def _without_uncomputation(oracle: Block, value: range) -> Block:
    """A gate of only those of the oracle's operations that can affect the ``value`` qubits."""
    program = Program()
    program.register(oracle.num_qubits)
    needed = set(value)
    for operation, qubits in reversed(oracle._program.operations):
        if not needed.isdisjoint(qubits):
            needed.update(qubits)
            program.operations.append((operation, qubits))
    program.operations.reverse()
    gate = Block("value_with_garbage", program, oracle.label)
    gate._is_oracle = True
    return gate


def with_indicators(program: Program, read: Register, cells: Sequence[Cell]) -> Register:
    """Compute for each cell a qubit that is 1 on it alone. Return ``read`` and then those."""
    if not cells:
        return read

    def divide(cell: Cell, inside: int) -> Register:
        """Turn the indicator ``inside`` of a cell into those of the cells within it."""
        if cell in cells:
            return [inside]
        (upper,) = program.borrow(1)
        bit = read[-1 - cell.depth]
        if cell.depth:
            program.compute(RCCX, inside, bit, upper)
        else:
            program.compute(CX, bit, upper)
        program.compute(CX, upper, inside)  # Now it indicates the lower half.
        lower_half, upper_half = cell.halves
        return divide(lower_half, inside) + divide(upper_half, upper)

    return read + divide(ROOT, *program.constant(1, 1))


class EncodedPhaseGate(Block):
    """Apply an encoded angle as a phase: maps ``|j>`` to ``exp(i * value(j)) |j>``.

    Args:
        encoding: The angle, in radians.
        index_bits: The size of the index register. Work qubits follow it.
        budget: The mean squared error that the encoding was allowed. The transpiler's rounding may
            add a small share of it.
    """

    def __init__(self, encoding: ValueEncoding, index_bits: int, budget: float) -> None:
        program = Program()
        index = program.register(index_bits)
        protection = Protection(ErrorBudget(budget).part(shares.TRANSPILER.rounding))
        with program.scope():
            loader = Loader(encoding, may_leave_garbage=True)
            phase_by(program, loader.load(program, index, indicators=False), encoding, protection)
        super().__init__("function_phase", program, "arg f")


def cheapest_angle(
    sampled: SampledFunction, budget: float, cost: CostModel = CX_COUNT
) -> ValueEncoding:
    """The encoding that costs least to rotate by, within a weighted mean squared error."""

    def count(encoding: ValueEncoding) -> Resources:
        program = Program()
        index, target = program.registers(sum(sampled.bits), 1)
        with program.scope():
            argument = Loader(encoding, may_leave_garbage=True).load(program, index)
            rotate_by(program, argument, target[0], encoding, Protection(math.inf))
        return count_resources(program)

    tolerance = MeanSquareError(sampled, budget)
    return ranked_encodings(tolerance, ORACLES, cost, count, 2**MAX_READ_BITS, in_cells=True)[0][1]
