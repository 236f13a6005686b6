"""The cheapest encoding of an angle within an error at every grid point, modulo its period."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.cost_model import CostModel, Counts, Gates
from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.core.validation import MAX_VALUE_BITS, OutOfReach
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.bit_polynomial import bit_polynomial, degrees_to_try
from qiskit_rank1.oracles.planning.cell_search import MAX_TERMS, CellSearch
from qiskit_rank1.oracles.planning.grid_values import GridValues
from qiskit_rank1.oracles.planning.index_series import (
    Series,
    centred,
    series_encoding,
    values_in_cells,
)
from qiskit_rank1.oracles.planning.many_variables import (
    cell_evaluations,
    has_many_variables,
    too_many_variables,
)
from qiskit_rank1.oracles.planning.search import ranked_encodings
from qiskit_rank1.oracles.planning.tolerances import MaxError
from qiskit_rank1.oracles.planning.value_encoding import ROOT, Cell, ValueEncoding

_logger = logging.getLogger(__name__)

_MAX_ROUNDS = 16
"""Each round plans again with the points that the last plan missed."""

_AIM = 0.99
"""Plans aim at this part of the budget, so that round-off alone does not fail the check."""

_NEAR_MISS, _RETREAT = 1.5, 0.9
"""A near miss is no narrow feature, and may recur in any segment. So the next plan aims lower."""

_FIRST_CHECKS = 2**12
"""So many points show that an angle is no polynomial."""

_LEAST_ARITHMETIC = Gates(cx=40, toffoli=10, rotations=8)
"""A value register is not tried against a series that costs less."""

_SHORT_SERIES = Gates(cx=3000, rotations=2000)
"""A longer one is slow to find, and is looked for only if arithmetic costs more too."""


class _Plan(NamedTuple):
    encoding: ValueEncoding
    evaluate: Source
    cost: float


@dataclass(eq=False)
class PointwiseSearch:
    """Plans on a few points, checks the cheapest plan on many, and plans again if it fails.

    Attributes:
        fragile: A term below this size is applied twice, to hide it from the transpiler.
        count: Builds the gates that use an encoding, and counts them.
    """

    angle: GridValues
    period: float
    budget: float
    fragile: float
    cost: CostModel
    count: Callable[[ValueEncoding], Counts]
    _cell_evaluations: int = field(default=0, init=False)

    def cheapest(self) -> tuple[ValueEncoding, float | None]:
        """The encoding of least cost that is within the budget wherever it was checked.

        With it comes how far it lies above the angle, if that is the same whole periods everywhere.
        """
        checks = np.vstack([indices for indices, _ in self.angle.rounds[:2]])
        aim = _AIM * self.budget
        for _ in range(_MAX_ROUNDS):
            if (plan := self._plan(checks, aim)) is None:
                break
            encoding, evaluate, _ = plan
            periods: set[float] = set()
            points, errors = self.angle.largest(partial(self._errors, evaluate, periods))
            _logger.info("the %s oracle is off by %.3g", encoding.oracle, errors[0])
            if errors[0] <= self.budget:
                self.angle.warn_if_not_covered()
                return encoding, self._offset(periods)
            checks = np.vstack([checks, points[errors > aim]])
            if errors[0] < _NEAR_MISS * self.budget:
                aim *= _RETREAT * self.budget / errors[0]
        if has_many_variables(self.angle.grid.bits):
            raise too_many_variables(
                self.angle.grid.bits,
                "If it is a sum of terms in a few variables each, take the terms one at a time. ",
            )
        raise OutOfReach(
            f"f is too rough, or so large that its round-off shows, to follow at every grid point "
            f"within the limit of {MAX_TERMS:,} terms. Allow a larger error, use 16 qubits or "
            "fewer, or give your own circuit through FunctionOracle.from_circuit."
        )

    def _errors(
        self, evaluate: Source, periods: set[float], indices: Indices, values: Reals
    ) -> Reals:
        """The errors at these points. The fewest and most whole ``periods`` between are noted."""
        encoded = evaluate(indices)
        apart = np.round((encoded - values) / self.period)
        periods.update((float(apart.min()), float(apart.max())))
        return np.abs(centred(encoded - centred(values, self.period), self.period))

    def _offset(self, periods: set[float]) -> float | None:
        offset = self.period * max(periods)
        is_precise = math.ulp(offset) <= (1 - _AIM) * self.budget
        return offset if len(periods) == 1 and is_precise else None

    def _plan(self, checks: Indices, aim: float) -> _Plan | None:
        """Each way gives up at the cost of the best before it, so the quickest come first."""
        best = self._polynomial(checks, aim)
        if best is not None and all(mask.bit_count() == 1 for mask in best.encoding.masks):
            return best  # One-qubit gates cannot be beaten.

        def limit() -> float:
            return math.inf if best is None else best.cost

        def consider(plans: Iterator[_Plan]) -> None:
            nonlocal best
            with suppress(OutOfReach):
                for plan in plans:
                    _logger.debug("%s: %.0f %s", plan.encoding.oracle, plan.cost, self.cost.unit)
                    best = plan if plan.cost < limit() else best

        short = math.inf if self.angle.is_whole else self.cost.estimate(_SHORT_SERIES)
        consider(self._in_cells(checks, aim, min(limit(), short)))
        if limit() > self.cost.estimate(_LEAST_ARITHMETIC):
            consider(self._in_register(checks, aim, limit()))
        if limit() > short:
            consider(self._in_cells(checks, aim, limit()))
        return best

    def _polynomial(self, checks: Indices, aim: float) -> _Plan | None:
        if self.angle.is_whole and len(checks) > _FIRST_CHECKS:
            # The points that a plan missed come last.
            spread = np.random.default_rng(0).choice(checks, _FIRST_CHECKS)
            checks = np.vstack([spread, checks[2**self.angle.grid.num_qubits :]])
        for degree in degrees_to_try(sum(self.angle.grid.bits)):
            series = bit_polynomial(self.angle, degree, self.period, aim, checks)
            if series is not None:
                return self._of_series({ROOT: series})
        return None

    def _in_cells(self, checks: Indices, aim: float, limit: float) -> Iterator[_Plan]:
        left = cell_evaluations(self.angle.grid.bits) - self._cell_evaluations
        search = CellSearch(self.angle, self.period, aim, self.fragile, self.cost, left)
        try:
            yield from map(self._of_series, search.partitions(checks, limit))
        finally:
            self._cell_evaluations += search.evaluations

    def _of_series(self, pieces: dict[Cell, Series]) -> _Plan:
        bits = self.angle.grid.bits
        encoding = series_encoding(pieces, bits)
        evaluate = partial(values_in_cells, pieces, bits)
        return _Plan(encoding, evaluate, self.cost.of(self.count(encoding)))

    def _in_register(self, checks: Indices, aim: float, limit: float) -> Iterator[_Plan]:
        angle, bits = self.angle, self.angle.grid.bits
        if angle.is_whole:
            sampled = SampledFunction.whole(bits, angle.rounds[0][1])
        else:
            weights = np.zeros(len(checks))
            sampled = SampledFunction(
                bits, angle.source, checks, weights, angle.source(checks), False
            )
        if sampled.peak > aim * 2.0**MAX_VALUE_BITS:
            return
        value_bits = 1 + math.ceil(math.log2(max(np.ptp(sampled.values) / 2 / aim, 1)))
        tolerance = MaxError(sampled, value_bits, aim * 2 ** (value_bits - 1))
        oracles, cost = ("arithmetic", "table"), self.cost.within(limit)
        encoding = ranked_encodings(tolerance, oracles, cost, self.count)[0][1]
        yield _Plan(encoding, partial(_register_values, encoding), cost.of(self.count(encoding)))


def _register_values(encoding: ValueEncoding, indices: Indices) -> Reals:
    design = encoding.loader
    values: Reals = design.offset + design.unit * design.codes(indices, design.fit.locate(indices))
    return values
