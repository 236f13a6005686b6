"""Design the registers of a formula's oracle, on a sample that is small enough to be quick.

A function and the errors allowed go in, and a :class:`DraftOracle` comes out. It knows what one
call will cost, so a formula that is going to lose is dropped before a large sample is drawn.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.formula.design import FormulaDesign, design_formula
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.preparation.formula.polar import polar_form
from qiskit_rank1.preparation.formula.subject import FormulaSubject

_FIRST_SLACK = 3.0
"""A design's bound is typically this many times its root-mean-square error."""

_MOST_GROWTH = 8
"""One retry allows at most this many times the error, since a far smaller error was only luck."""

_WORTHWHILE_GROWTH = 1.7
"""Less than about one bit of precision is not worth another design."""

_AIM = 0.8
"""A retry aims at this fraction of the root-mean-square error that is allowed."""

_LOOSENING_TRIES = 2
"""The most designs that are tried after the first, to use up the error that is allowed."""

_TIGHTENING_TRIES = 8
"""A register is refused if its error is still too large after this many finer designs."""

_LARGEST_JUMP = 100.0
"""No jump of f is taken to exceed this many times its root mean square, however loose its range."""

_INEXACT_DISCOUNT = 0.7
"""Wrong comparisons are rare and so hard to measure. They must cut the cost to this fraction."""


@dataclass(frozen=True)
class OracleNeeds:
    """What a method asks of a formula's oracle. Errors are relative to the mean square of f.

    Attributes:
        error: The mean squared error of the real function, or of both parts together.
        phase_error: That of the phase of a complex f, weighted by ``|f|**2``. If it is None, f
            goes by its real and imaginary parts.
        value_bits: The precision, if the user fixed it. It then takes the place of ``error``.
    """

    error: float
    phase_error: float | None
    value_bits: int | None = None


@dataclass(frozen=True, eq=False)
class RegisterGoal:
    """What one register is to hold, and how well.

    Attributes:
        formula: A real formula: a part of f, or its phase.
        scale: The unit in which its errors are measured.
        allowed: The mean squared error that it may have, in that unit.
        is_phase: Whether errors count modulo 2 pi, and in proportion to ``|f|**2``.
        is_f: Whether it is the whole of a real f, whose values any sample has already.
    """

    formula: Formula
    scale: float
    allowed: float
    is_phase: bool = False
    is_f: bool = False

    def losses(self, loaded: Reals, sampled: SampledFunction) -> Reals:
        """What the register's value at each point of a sample adds to the mean squared error."""
        if self.is_f:
            errors = loaded / self.scale - sampled.values
        else:
            errors = (loaded - self.formula(sampled.indices)) / self.scale
        if self.is_phase:
            errors = np.abs(sampled.values) * ((errors + math.pi) % math.tau - math.pi)
        losses: Reals = sampled.weights * errors**2
        return losses

    def designed(self, slack: float, cost: CostModel) -> DraftRegister:
        """A register whose bound is ``slack`` times the root-mean-square error that is allowed."""
        max_error = slack * self.scale * math.sqrt(self.allowed)
        low, high = self.formula.ranges[self.formula.output]
        jump = math.pi if self.is_phase else min((high - low) / self.scale, _LARGEST_JUMP)
        # Wrong comparisons get half of the error, and less with each finer design.
        wrong = self.allowed / 2 / max(jump, 1) ** 2 * min(slack / _FIRST_SLACK, 1) ** 2
        period = math.tau if self.is_phase else None
        design = design_formula(self.formula, max_error, cost, wrong_fraction=wrong, period=period)
        if not design.is_bound:
            with suppress(OutOfReach):
                limited = cost.within(_call_cost(design, cost) / _INEXACT_DISCOUNT)
                design = design_formula(self.formula, max_error, limited, period=period)
        return DraftRegister(self, slack, design)


class DraftRegister(NamedTuple):
    """The design of a register, and the arguments of :meth:`RegisterGoal.designed` that gave it."""

    goal: RegisterGoal
    slack: float
    design: FormulaDesign


@dataclass(frozen=True, eq=False)
class DraftOracle:
    """The registers of f, before their errors are measured on the final sample.

    Attributes:
        parts: The real function, or the real and the imaginary part.
        phase: The phase of a complex f that does not go by its parts.
    """

    subject: FormulaSubject
    needs: OracleNeeds
    cost: CostModel
    parts: tuple[DraftRegister, ...]
    phase: DraftRegister | None

    @property
    def call_cost(self) -> float:
        """About what it costs to compute the parts once, or to uncompute them."""
        return sum(_call_cost(part.design, self.cost) for part in self.parts)


def draft_oracle(
    subject: FormulaSubject, needs: OracleNeeds, cost: CostModel, calls: float = 1
) -> DraftOracle:
    """Design the coarsest registers whose errors on the rough sample are within ``needs``.

    Raises:
        OutOfReach: If there are none, or if ``calls`` calls would pass the limit of ``cost``.
    """
    formula, rough = subject.formula, subject.rough
    angle = None
    parts = [formula.of(node) for node in formula.outputs]
    if not formula.is_real and needs.phase_error is not None:
        real, angle = polar_form(formula, math.sqrt(needs.phase_error) / rough.sampled.peak)
        parts = [real]

    def register(goal: RegisterGoal, times: float) -> DraftRegister:
        # The first design may be finer than the last, so it is given some room.
        limited = cost.within(cost.limit / times / _INEXACT_DISCOUNT)
        if needs.value_bits is None or goal.is_phase:
            return _loosened(goal.designed(_FIRST_SLACK, limited), rough.sampled, unlimited)
        rounding = rough.sampled.peak * 2.0**-needs.value_bits
        fixed = replace(goal, allowed=rounding**2).designed(1, limited)
        return fixed._replace(goal=replace(goal, allowed=math.inf))

    unlimited = cost.within(math.inf)
    allowed = needs.error / len(parts)
    goals = [RegisterGoal(part, rough.scale, allowed, is_f=formula.is_real) for part in parts]
    registers = [register(goal, calls) for goal in goals]
    phase = None
    if angle is not None and needs.phase_error is not None:
        phase = register(RegisterGoal(angle, 1.0, needs.phase_error, is_phase=True), times=2)
    return DraftOracle(subject, needs, unlimited, tuple(registers), phase)


def tightened(
    register: DraftRegister, sampled: SampledFunction, cost: CostModel
) -> tuple[DraftRegister, ValueEncoding]:
    """Refine a register until it is accurate enough on ``sampled``. Return it and its encoding."""
    for _ in range(_TIGHTENING_TRIES):
        encoding = register.design.encoding(sampled.indices)
        error = register.goal.losses(encoding.values, sampled).sum()
        if error <= register.goal.allowed:
            return register, encoding
        shrink = min(_AIM * math.sqrt(register.goal.allowed / error), 1 / _WORTHWHILE_GROWTH)
        register = register.goal.designed(register.slack * shrink, cost)
    raise OutOfReach(
        f"The formula's oracle keeps a mean squared error of {error:.1e}, as rounding decides a "
        "comparison or a jump on too much of the grid. Allow a larger infidelity, or move the "
        "boundary off the grid points."
    )


def _loosened(register: DraftRegister, rough: SampledFunction, cost: CostModel) -> DraftRegister:
    """Allow a larger bound for as long as the typical error leaves room, and the cost falls."""

    def error_of(each: DraftRegister) -> float:
        return float(each.goal.losses(each.design.values_at(rough.indices), rough).sum())

    error = error_of(register)
    for _ in range(_LOOSENING_TRIES):
        growth = min(_AIM * math.sqrt(register.goal.allowed / error), _MOST_GROWTH) if error else 0
        if growth < _WORTHWHILE_GROWTH:
            break
        try:
            coarser = register.goal.designed(register.slack * growth, cost)
        except OutOfReach:
            break
        error = error_of(coarser)
        is_cheaper = _call_cost(coarser.design, cost) < _call_cost(register.design, cost)
        if error > register.goal.allowed or not is_cheaper:
            break
        register = coarser
    return register


def _call_cost(design: FormulaDesign, cost: CostModel) -> float:
    return cost.estimate(design.estimated_gates(leaves_garbage=True))
