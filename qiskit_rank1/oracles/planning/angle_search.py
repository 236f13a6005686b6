"""Find the cheapest encoding of an angle within an error at every grid point, modulo its period.

The grid may be too large to list, so the search alternates between two steps. It proposes
encodings that are accurate at some check points, and takes the cheapest. Then it looks for that
encoding's worst points on the whole grid, and if any fails, adds them to the checks and repeats.
If the angle has a formula, interval arithmetic finds such points, or proves that there are none.

A new kind of encoding needs only a method that yields :class:`_AngleProposal`, called from
:meth:`AngleSearch._cheapest_proposal`.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, Counts, Gates
from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.core.validation import MAX_VALUE_BITS, OutOfReach
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.grid_values import GridValues
from qiskit_rank1.oracles.planning.many_variables import (
    cell_evaluations,
    has_many_variables,
    too_many_variables,
)
from qiskit_rank1.oracles.planning.search import ranked_encodings
from qiskit_rank1.oracles.planning.tolerances import MaxError
from qiskit_rank1.oracles.planning.value_encoding import ROOT, Cell, ValueEncoding
from qiskit_rank1.oracles.planning.walsh.cell_search import MAX_TERMS, CellSearch, HopelessSearch
from qiskit_rank1.oracles.planning.walsh.error_proof import ErrorProof, prove_error
from qiskit_rank1.oracles.planning.walsh.polynomials import degrees_to_try, series_from_values
from qiskit_rank1.oracles.planning.walsh.series import (
    IndexSeries,
    centred,
    coarsest_first,
    series_encoding,
    values_in_cells,
)

_logger = logging.getLogger(__name__)

_MAX_ATTEMPTS = 16
"""The search gives up when this many encodings in a row have failed the check."""

_FIRST_ROUNDS = 2
"""The first checks are the points of this many rounds of the angle's scan, the sparsest ones."""

_AIM = 0.99
"""Proposals aim at this fraction of the budget, so that round-off alone cannot fail the check."""

_NEAR_MISS = 1.5
"""An error below this many times the budget is no narrow feature, and may recur in any segment."""

_RETREAT = 0.9
"""After a near miss the aim shrinks by the factor of the miss, and by this factor besides."""

_POLYNOMIAL_CHECKS = 2**12
"""This many points are enough to show that an angle is no polynomial."""

LEAST_ARITHMETIC = Gates(cx=40, toffoli=10, rotations=8)
"""No value register costs less than this, so none is tried against a cheaper series."""

_MAX_RIVAL_VARIABLES = 3
"""In more variables a piecewise polynomial takes minutes to fit, and has so many products that it
is not tried against a rival design."""

_MAX_RIVAL_EVALUATIONS = 2**21
"""Against a rival, the fits may take this many values of the angle, about a second's work."""

_MAX_RIVAL_CELL_WORK = 2**28
"""Against a rival, the searches for cells may take this many values over the square of the number
of variables. Each value is slower in more variables, and cells are less likely to win there."""

_SHORT_SERIES = Gates(cx=3000, rotations=2000)
"""A longer series is slow to find, so it is looked for only if a value register costs more too."""


class _AngleProposal(NamedTuple):
    """An encoding, a function that gives its exact value at any grid points, and its cost.

    Attributes:
        pieces: The series of each cell, unless the encoding is a value register.
    """

    encoding: ValueEncoding
    evaluate: Source
    cost: float
    pieces: dict[Cell, IndexSeries] | None = None


@dataclass(eq=False)
class AngleSearch:
    """One search for the encoding of an angle. Call :meth:`cheapest`.

    Attributes:
        angle: The real function to encode, in radians.
        period: The angle only matters up to multiples of this.
        budget: The error allowed at every grid point, in radians.
        fragile: A term below this size costs double, as it is split to hide it from the transpiler.
        cost: What to minimise, the cost at which to give up, and the most ancillas.
        count: Builds the gates that use an encoding, and counts them.
        main_qubits: How many of the qubits that ``count`` finds are not ancillas.
        needs_proof: Whether to refuse an encoding whose error is only known at the points checked.
    """

    angle: GridValues
    period: float
    budget: ErrorBudget
    fragile: float
    cost: CostModel
    count: Callable[[ValueEncoding], Counts]
    main_qubits: int
    needs_proof: bool = False
    _cell_evaluations: int = field(default=0, init=False)
    _are_cells_hopeless: bool = field(default=False, init=False)
    _latest_series: dict[Cell, IndexSeries] | None = field(default=None, init=False)

    def cheapest(self) -> tuple[ValueEncoding, float | None]:
        """Find the encoding of least cost that is within the budget wherever it was checked.

        Returns:
            The encoding and its offset: the whole periods by which it exceeds the angle, in
            radians. The offset is None if it differs from point to point, or is too large to know.

        Raises:
            OutOfReach: If no encoding is found within the limits of the search.
        """
        checks = np.vstack([indices for indices, _ in self.angle.rounds[:_FIRST_ROUNDS]])
        aim = _AIM * self.budget
        for _ in range(_MAX_ATTEMPTS):
            proposal = self._cheapest_proposal(checks, aim)
            if proposal is None:
                break
            periods: set[float] = set()
            errors_at = partial(self._errors, proposal.evaluate, periods)
            points, errors = self.angle.largest(errors_at)
            is_proven = False
            if errors[0] <= self.budget:
                is_proven, suspects = self._proof(proposal)
                if len(suspects):
                    points, errors = suspects, errors_at(suspects, self.angle.source(suspects))
            worst = errors.max()
            _logger.info("the %s oracle is off by %.3g", proposal.encoding.oracle, worst)
            if worst <= self.budget:
                if self.needs_proof and not is_proven:
                    break
                if not is_proven:
                    self.angle.warn_if_not_covered()
                return proposal.encoding, self._offset(periods)
            checks = np.vstack([checks, points[errors > aim]])
            if worst < _NEAR_MISS * self.budget:
                aim *= _RETREAT * self.budget / worst
        if math.isfinite(self.cost.max_ancillas):
            raise OutOfReach(
                "No circuit that follows f at every grid point was found within max_ancillas. "
                "Allow more ancillas, or a larger error."
            )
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

    def _proof(self, proposal: _AngleProposal) -> ErrorProof:
        """Whether a proposal that passed the check holds everywhere, and where it may still fail.

        A value register has no proof. But a narrow feature that a series missed is found by the
        attempt at that series' proof, and the register may have missed it too.
        """
        no_points = np.empty((0, len(self.angle.grid.axes)), np.uint64)
        if self.angle.limit.covers(2**self.angle.grid.num_qubits):
            return ErrorProof(True, no_points)
        pieces = proposal.pieces or self._latest_series
        formula = self.angle.formula
        if pieces is None or formula is None:
            return ErrorProof(False, no_points)
        holds, failures = prove_error(pieces, formula, self.period, self.budget)
        return ErrorProof(holds and proposal.pieces is not None, failures)

    def _errors(
        self, evaluate: Source, periods: set[float], indices: Indices, values: Reals
    ) -> Reals:
        """The errors of an encoding at points where the angle has these ``values``.

        The least and the greatest number of whole periods between the two are added to ``periods``.
        """
        encoded = evaluate(indices)
        apart = np.round((encoded - values) / self.period)
        periods.update((float(apart.min()), float(apart.max())))
        return np.abs(centred(encoded - centred(values, self.period), self.period))

    def _offset(self, periods: set[float]) -> float | None:
        """The offset in radians, if only one number of periods was seen and a float can hold it."""
        offset = self.period * max(periods)
        is_precise = math.ulp(offset) <= (1 - _AIM) * self.budget
        return offset if len(periods) == 1 and is_precise else None

    def _cheapest_proposal(self, checks: Indices, aim: float) -> _AngleProposal | None:
        """Try each kind of encoding for an error of ``aim`` at the ``checks``.

        Each kind gives up at the cost of the best before it, so the quickest to find come first.
        """
        best = self._as_polynomial(checks, aim)
        if best is not None and best.cost >= self.cost.limit:
            best = None
        if best is not None and all(mask.bit_count() == 1 for mask in best.encoding.masks):
            return best  # One rotation for each qubit cannot be beaten.

        def limit() -> float:
            return self.cost.limit if best is None else best.cost

        def consider(proposals: Iterator[_AngleProposal]) -> None:
            nonlocal best
            with suppress(OutOfReach):
                for each in proposals:
                    _logger.debug("%s: %.0f %s", each.encoding.oracle, each.cost, self.cost.unit)
                    if each.cost < limit():
                        best = each

        may_use_register = bool(self._register_kinds())
        is_series_first = self.angle.is_whole or not may_use_register
        short = math.inf if is_series_first else self.cost.estimate(_SHORT_SERIES)
        consider(self._in_cells(checks, aim, min(limit(), short)))
        if may_use_register and limit() > self.cost.estimate(LEAST_ARITHMETIC):
            consider(self._in_register(checks, aim, limit()))
        if limit() > short:
            consider(self._in_cells(checks, aim, limit()))
        return best

    def _register_kinds(self) -> tuple[str, ...]:
        """The oracles with a value register that are worth trying."""
        has_rival = math.isfinite(self.cost.limit)
        if has_rival and len(self.angle.grid.axes) > _MAX_RIVAL_VARIABLES:
            return ("table",) if self.angle.is_whole else ()
        # A register's error is only proven by listing the grid.
        return () if self.needs_proof and not self.angle.is_whole else ("arithmetic", "table")

    def _as_polynomial(self, checks: Indices, aim: float) -> _AngleProposal | None:
        """Propose the Walsh series of a polynomial in the index bits, if the angle is one."""
        if self.angle.is_whole and len(checks) > _POLYNOMIAL_CHECKS:
            # The checks are the whole grid, followed by the points at which an attempt failed.
            spread = np.random.default_rng(0).choice(checks, _POLYNOMIAL_CHECKS)
            checks = np.vstack([spread, checks[2**self.angle.grid.num_qubits :]])
        for degree in degrees_to_try(sum(self.angle.grid.bits)):
            series = series_from_values(self.angle, degree, self.period, aim, checks)
            if series is not None:
                return self._of_series({ROOT: series})
        return None

    def _in_cells(self, checks: Indices, aim: float, limit: float) -> Iterator[_AngleProposal]:
        """Propose a Walsh series for the whole grid, and one for each cell of a partition."""
        if self._are_cells_hopeless:
            return
        bits = self.angle.grid.bits
        allowed = cell_evaluations(bits)
        if math.isfinite(self.cost.limit):
            allowed = min(allowed, _MAX_RIVAL_CELL_WORK / len(bits) ** 2)
        left = allowed - self._cell_evaluations
        search = CellSearch(self.angle, self.period, aim, self.fragile, self.cost, left)
        try:
            yield from map(self._of_series, search.partitions(checks, limit))
        except HopelessSearch:
            self._are_cells_hopeless = True
        finally:
            self._cell_evaluations += search.evaluations

    def _in_register(self, checks: Indices, aim: float, limit: float) -> Iterator[_AngleProposal]:
        """Propose the cheapest table or piecewise polynomial that writes a value register."""
        angle = self.angle
        if angle.is_whole:
            sampled = SampledFunction.whole(angle.grid.bits, angle.rounds[0][1])
        else:
            source = angle.source
            if math.isfinite(self.cost.limit):
                source = _limited(source, _MAX_RIVAL_EVALUATIONS)
            weights = np.zeros(len(checks))  # A bound at every point has no use for weights.
            sampled = SampledFunction(
                angle.grid.bits, source, checks, weights, angle.source(checks), False
            )
        if sampled.peak > aim * 2.0**MAX_VALUE_BITS:
            return
        # These bits span the angle's range, and the peak is set so that the tolerance is ``aim``.
        value_bits = 1 + math.ceil(math.log2(max(np.ptp(sampled.values) / 2 / aim, 1)))
        tolerance = MaxError(sampled, value_bits, peak=aim * 2 ** (value_bits - 1))
        widest = self.cost.within(limit)
        for cost in (widest, *widest.narrower()) if value_bits <= widest.max_ancillas + 1 else ():
            for _, encoding in ranked_encodings(
                tolerance, self._register_kinds(), cost, self.count
            ):
                proposal = self._counted(encoding, encoding.loader.values_at)
                if math.isfinite(proposal.cost):
                    yield proposal
                    return

    def _of_series(self, pieces: dict[Cell, IndexSeries]) -> _AngleProposal:
        order = coarsest_first(self.angle.grid.bits)
        encoding = series_encoding(pieces, self.angle.grid.bits, order)
        self._latest_series = pieces
        proposal = self._counted(encoding, partial(values_in_cells, pieces, order))
        return proposal._replace(pieces=pieces)

    def _counted(self, encoding: ValueEncoding, evaluate: Source) -> _AngleProposal:
        """The proposal with its cost, which is infinite if it takes too many ancillas."""
        counts = self.count(encoding)
        fits = counts.qubits - self.main_qubits <= self.cost.max_ancillas
        return _AngleProposal(encoding, evaluate, self.cost.of(counts) if fits else math.inf)


def _limited(source: Source, most: int) -> Source:
    """The same source, which raises ``OutOfReach`` once it was asked for ``most`` values in all."""
    taken = 0

    def counted(indices: Indices) -> Values:
        nonlocal taken
        taken += len(indices)
        if taken > most:
            raise OutOfReach("The fit takes too many values of f.")
        return source(indices)

    return counted
