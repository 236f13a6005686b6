"""The design of a register that holds a formula's value: the entry point of this package."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from qiskit_rank1.core.cost_model import CX_COUNT, CostModel, Gates
from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.extremes import extreme_and_random_points
from qiskit_rank1.functions.formula.graph import Formula, in_batches
from qiskit_rank1.functions.formula.nodes import Node, WeightedSum
from qiskit_rank1.functions.formula.operations import fold
from qiskit_rank1.oracles.formula.chains import continues, with_running_sums
from qiskit_rank1.oracles.formula.facts import FormulaFacts
from qiskit_rank1.oracles.formula.lowering import LoweringRequest, lower_formula
from qiskit_rank1.oracles.formula.masking import with_masked_poles
from qiskit_rank1.oracles.formula.polynomials import MAX_DEGREE
from qiskit_rank1.oracles.formula.quantity import too_precise
from qiskit_rank1.oracles.formula.schedule import RegisterSchedule, best_schedule
from qiskit_rank1.oracles.formula.stages import (
    Bits,
    IndexStage,
    RegisterStage,
    Unsigned,
    needed_stages,
)
from qiskit_rank1.oracles.planning.fixed_point import Codes
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding, register_encoding

MAX_NODES = 20_000
"""The most nodes in a formula that is lowered. A quadratic form of 100 variables has 5,000."""

MAX_DEPTH = 128
"""The longest chain of nodes. Lowering is recursive, and each link costs bits of precision."""

_RUNNING_SUM_LINK = 0.4
"""A step of a running sum counts as this part of a link, as only its schedule is recursive."""

_MAX_DEGREES = (MAX_DEGREE, 2, 1, 0)
"""The limits on the degree that are tried in turn. A lower one takes more gates on fewer qubits."""

CHECKED_POINTS = 256
"""A finished design is compared with NumPy on this many points, in case round-off was hidden."""

_BAD_LUCK = 1e-9
"""If some points may be wrong, the check fails only on a count that is less likely than this."""


@dataclass(frozen=True, eq=False)
class FormulaDesign:
    """A register whose unsigned integer stands for ``offset + unit * code``, and how to fill it.

    Attributes:
        output: The last stage of the integer program.
        error: A bound on the distance of that number from the formula's value in NumPy.
        is_bound: Whether that holds at every grid point. Otherwise a comparison may come out wrong
            next to its boundary, on about the fraction of the grid that was allowed.
        schedule: The moves that fill the register and leave all work qubits at 0.
        schedule_with_garbage: Those that leave the work qubits changed, until they are undone.
    """

    output: RegisterStage
    offset: float
    unit: float
    error: float
    is_bound: bool
    schedule: RegisterSchedule
    schedule_with_garbage: RegisterSchedule

    @property
    def width(self) -> int:
        """The number of bits in the register."""
        return self.output.width

    @cached_property
    def read(self) -> tuple[int, ...]:
        """The positions in the joint index of the bits on which the value depends."""
        slices = (bits for stage in self._stages for bits in stage.operands)
        positions = {
            stage.start + bit
            for stage, low, high in slices
            if isinstance(stage, IndexStage)
            for bit in range(low, high)
        }
        return tuple(sorted(positions))

    def estimated_gates(self, leaves_garbage: bool = False) -> Gates:
        """Estimate the gates that fill the register."""
        return (self.schedule_with_garbage if leaves_garbage else self.schedule).gates

    def num_ancillas(self, leaves_garbage: bool = False) -> int:
        """A bound on the qubits besides the index: the register and the work qubits."""
        return (self.schedule_with_garbage if leaves_garbage else self.schedule).qubits

    def codes(self, indices: Indices) -> Codes:
        """The register's integer at these grid points, bit for bit as in the gates."""
        return in_batches(self._simulate, indices)

    def values_at(self, indices: Indices) -> Reals:
        """The numbers that the register stands for at these grid points."""
        return self.offset + self.unit * self.codes(indices)

    def encoding(self, indices: Indices | None = None) -> ValueEncoding:
        """The ``"formula"`` encoding, with its values at the sample points ``indices``, if any."""
        codes = np.zeros(0, np.int64) if indices is None else self.codes(indices)
        return register_encoding(
            "formula", self.read, self, self.width, self.offset, self.unit, codes, self.width
        )

    @cached_property
    def _stages(self) -> list[RegisterStage]:
        return needed_stages(self.output)

    def _simulate(self, indices: Indices) -> Codes:
        registers: dict[RegisterStage, Unsigned] = {}

        def read(bits: Bits) -> Unsigned:
            return registers[bits.stage] >> np.uint64(bits.low) & np.uint64((1 << bits.width) - 1)

        for stage in self._stages:
            if isinstance(stage, IndexStage):
                registers[stage] = indices[:, stage.variable]
            else:
                registers[stage] = stage.codes(read)
        return np.broadcast_to(registers[self.output], len(indices)).astype(np.int64)


def design_formula(
    formula: Formula,
    max_error: float,
    cost: CostModel = CX_COUNT,
    *,
    wrong_fraction: float = 0.0,
    period: float | None = None,
) -> FormulaDesign:
    """Design a register that holds a real formula. For one node, pass ``formula.of(node)``.

    Args:
        formula: The function, in its own units.
        max_error: The error allowed at each grid point.
        cost: What to minimise. The register and its work qubits together stay within
            ``cost.max_ancillas``.
        wrong_fraction: If positive, a comparison or a jump of rounded values may come out wrong on
            about this fraction of the grid points. Otherwise it is exact or is refused.
        period: If given, the register and its error need only be right modulo this number, as for
            an angle. The top bits of a sum can then be left out.

    Raises:
        OutOfReach: If no design is found, or none within the cost model's limits.
    """
    request = LoweringRequest(max_error, cost, wrong_fraction, period)
    design = design_from_facts(facts_of(formula), request)
    if design.is_bound:
        check_against_numpy(design, formula, period=period)
    return design


def design_from_facts(facts: FormulaFacts, request: LoweringRequest) -> FormulaDesign:
    """The design with polynomials of the highest degree that fits the ancillas."""
    cost = request.cost
    degrees = _MAX_DEGREES if cost.allows("arithmetic") else (0,)
    design = _design(facts, request._replace(max_degree=degrees[0]))
    narrowest = design.num_ancillas()
    for degree in degrees[1:]:
        if narrowest <= cost.max_ancillas:
            break
        try:
            design = _design(facts, request._replace(max_degree=degree, cost=_unsplit(cost)))
        except OutOfReach:
            break
        narrowest = min(narrowest, design.num_ancillas())
    if narrowest > cost.max_ancillas:
        raise OutOfReach(
            f"The formula's oracle needs {narrowest} ancillas, and max_ancillas leaves it "
            f"{max(cost.max_ancillas, 0):g}. Allow more ancillas, or a larger error."
        )
    cost.give_up_beyond_limit(cost.estimate(design.estimated_gates(leaves_garbage=True)), "formula")
    return design


def _unsplit(cost: CostModel) -> CostModel:
    """The same model without split lookups, which take many qubits."""
    return next(cost.narrower()) if cost.may_split_lookup() else cost


def _design(facts: FormulaFacts, request: LoweringRequest) -> FormulaDesign:
    cost = request.cost
    quantity, is_bound = lower_formula(facts, request)
    if not quantity.error <= request.max_error:
        raise too_precise()
    if request.is_payoff:
        quantity = quantity.within(*facts.range_of(facts.formula.output))
        quantity = quantity.truncated(request.max_error).from_least()
    stage = quantity.bits.stage
    if quantity.bits != stage.bits or isinstance(stage, IndexStage) or quantity.unit < 0:
        quantity = quantity.copied()
    output = quantity.bits.stage
    clean, with_garbage = (
        best_schedule(output, cost, leaves, request.is_payoff) for leaves in (False, True)
    )
    if with_garbage.qubits > cost.max_ancillas >= clean.qubits:
        with_garbage = clean
    return FormulaDesign(
        output, quantity.offset, quantity.unit, quantity.error, is_bound, clean, with_garbage
    )


def facts_of(formula: Formula) -> FormulaFacts:
    """The facts from which a formula is lowered, unless it is too large."""
    formula = with_running_sums(with_masked_poles(formula))

    def link(node: Node, operand: Node) -> float:
        if continues(node, operand) and formula.readers[operand] == 1:
            return 0  # The chain becomes a balanced tree.
        is_step = isinstance(node, WeightedSum) and isinstance(operand, WeightedSum)
        return _RUNNING_SUM_LINK if is_step and formula.readers[operand] > 1 else 1

    def height(node: Node, below: list[float]) -> float:
        pairs = zip(node.operands, below, strict=True)
        return max((link(node, operand) + depth for operand, depth in pairs), default=1)

    depth = math.ceil(fold([formula.output], height)[0])
    if len(formula.nodes) > MAX_NODES or depth > MAX_DEPTH:
        raise OutOfReach(
            f"The formula has {len(formula.nodes):,} nodes in chains of up to {depth}; the limits "
            f"are {MAX_NODES:,} and {MAX_DEPTH}. Simplify it, or give your own circuit through "
            "FunctionOracle.from_circuit."
        )
    return FormulaFacts(formula)


def check_against_numpy(
    design: FormulaDesign,
    formula: Formula,
    points: Indices | None = None,
    wrong_chance: float = 0.0,
    period: float | None = None,
) -> None:
    """Refuse a design whose bound fails, as when simplifying the formula hid a cancellation.

    If ``points`` are given, the bound may fail at each of them with ``wrong_chance``.
    """
    if points is None:
        points = extreme_and_random_points(formula.grid.bits, CHECKED_POINTS)
    expected = formula.evaluate(formula.output, points)
    noise = 4 * np.finfo(float).eps * (abs(design.offset) + np.abs(expected))
    errors = design.values_at(points) - expected
    if period:
        errors -= period * np.round(errors / period)
    wrong = np.count_nonzero(~(np.abs(errors) <= design.error + noise))
    if wrong and scipy.special.bdtrc(wrong - 1, len(points), wrong_chance) < _BAD_LUCK:
        raise OutOfReach(
            "A part of the formula is undefined or is dominated by round-off at some grid points, "
            "so arithmetic cannot follow NumPy there. Keep the arguments of roots and logarithms "
            "within their domains with np.maximum, and write it so that no large terms cancel."
        )
