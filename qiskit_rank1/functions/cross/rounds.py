"""Fit a comb tensor network to f by rounds of cross interpolation.

An inspection of f and its peaks go in, and a comb that is far more accurate than the error budget
comes out. Each round interpolates f on a set of sample points, and then measures the error on fresh
points. The worst of those join the samples of the next round, which also truncates its bonds less.
"""

from __future__ import annotations

import contextlib
import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.types import Indices
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.cross.comb import FittedComb
from qiskit_rank1.functions.cross.interpolation import MAX_BOND, Interpolation, RankTooHigh
from qiskit_rank1.functions.cross.ordering import couplings, linear_order
from qiskit_rank1.functions.cross.pair_steps import beside_steps, is_confined, pair_walk
from qiskit_rank1.functions.cross.peaks import SEARCH_BITS, walk
from qiskit_rank1.functions.cross.trials import CombTrial, FeatureCheck
from qiskit_rank1.functions.encoding.sources import Pointwise
from qiskit_rank1.functions.sampling.climbing import heights_at, highest_points
from qiskit_rank1.functions.sampling.inspection import Inspection

_logger = logging.getLogger(__name__)

_MOST_ROUNDS = 10
"""If no comb has passed after this many rounds, f is refused."""

_TIGHTENING = 0.4
"""Each round multiplies the error that the truncation of a bond may cause by this."""

_SAMPLES = 64
"""Each round adds this many sample points, and two more for each unit of the comb's rank."""

_CONFINED_SAMPLES = 192
"""Under a conservation law a point shows only its own sector, so a round adds this many instead."""

_MISSED_TOP = 2
"""The climbs have missed the top of f if bounds find a point this many times as high."""

_SCREEN_BITS = 10
"""An f that shows no conservation law is tried for one on 2**this points of each kind."""

_WORK_BITS = 29
"""All the rounds together may compute 2**this coordinates."""

_ALGEBRA_COORDINATES = 40
"""The linear algebra for one point costs as much as this many coordinates."""

_PASSES_BITS = 4
"""A slow f is evaluated at most 2**this times as often as its limit allows for one pass."""

_LISTING_BITS = 2
"""Beyond 2**this evaluations for each point of the grid, it is better to list the grid."""

_RIM = 1 / 16
"""The rim of the domain is this part of each variable's range, at either end."""

_TAIL_RATIO = 10
"""The mass beyond the domain is taken to be at most this many times the mass in the rim."""

_RIM_SAMPLES = 4096
"""The mass in the rim is estimated from this many samples."""


def fit_comb(inspection: Inspection, peaks: Indices) -> FittedComb:
    """A comb that follows f and has all the ``peaks`` that matter, with its measured error.

    Raises:
        OutOfReach: If the rank of f is too high, or f was zero wherever it was tried.
    """
    starts, peaks = _with_cover(inspection, peaks)
    if not len(starts):
        raise OutOfReach(
            "f is zero at every point that was tried. Narrow the domain, or give window=(a, b)."
        )
    source, bits, budget = inspection.source, inspection.grid.bits, inspection.budget
    count = len(bits)
    rng = np.random.default_rng(0)
    samples = walk(source, bits, starts[np.append(0, rng.choice(len(starts), _SAMPLES - 1))], rng)
    across_sectors = count > 1 and any(is_confined(source, bits, at) for at in (starts, samples))
    if across_sectors:
        samples = pair_walk(source, bits, np.tile(samples, (2, 1)), rng)
    may_hide_sectors = count > 2 and not inspection.covers_grid
    # Swapping a variable between two samples breaks a conservation law, but pairs of steps keep it.
    corners = beside_steps(bits, samples, rng) if across_sectors else samples
    evaluations = _most_evaluations(inspection)
    interpolation = Interpolation(source, bits, _order(inspection, corners), budget, evaluations)

    check_features = FeatureCheck(inspection)
    weights = np.ones(len(samples))
    anchors = peaks[:0]  # The points that a comb has missed. They stay in all later rounds.
    tolerance = budget.part(shares.CROSS_INTERPOLATION.bonds) / (sum(bits) + count)
    most_allowed = budget.part(shares.CROSS_INTERPOLATION.most)
    error = 1.0
    with contextlib.suppress(RankTooHigh):
        for done in range(_MOST_ROUNDS):
            columns = np.append(weights / weights.sum(), np.full(len(anchors), 1 / len(weights)))
            comb = interpolation.comb(np.vstack([samples, anchors]), columns, tolerance)
            allowed = min(
                2**done * budget.part(shares.CROSS_INTERPOLATION.first_round), most_allowed
            )
            trial = CombTrial.of(comb, inspection, rng, across_sectors)
            if may_hide_sectors and not across_sectors and trial.errors.sum() <= allowed:
                # A law need not show at the peaks, so no comb passes without this wider trial.
                screen_rng = np.random.default_rng(done)
                wider = CombTrial.of(comb, inspection, screen_rng, True, _SCREEN_BITS)
                if wider.errors.sum() > most_allowed:
                    trial = wider
                    across_sectors = True
            error = float(trial.errors.sum())
            missed = trial.missed_peaks(inspection, peaks, allowed, rng)
            if across_sectors:
                of_neighbours, neighbours = trial.missed_neighbours(inspection, allowed, rng)
                error = max(error, of_neighbours)
                missed = np.vstack([missed, neighbours])
            _logger.info("rank %d: error %.1e, %d missed peaks", comb.rank, error, len(missed))
            if error <= allowed and not len(missed):
                of_features, missed = check_features(trial, allowed)
                if (error := max(error, of_features)) <= allowed:
                    _warn_of_missing_mass(inspection, trial, rng)
                    inspection.vouch_for(trial.sampled, trial.scale)
                    return replace(comb, error=error)
            added = _CONFINED_SAMPLES if across_sectors else _SAMPLES
            fresh, fresh_weights = trial.resample(added + 2 * comb.rank, rng)
            kept = slice(None if done else 0)  # The walk's points are not weighted by their mass.
            samples = np.vstack([samples[kept], fresh])
            weights = np.append(weights[kept], fresh_weights)
            anchors = np.vstack([anchors, missed])
            tolerance *= _TIGHTENING
    reached = f", where its error is {error:.1e}" if error < 1 else ""
    raise OutOfReach(
        f"The rank of f is too high for infidelity {budget:.2g}: cross interpolation in "
        f"{count} variable(s) reached rank {interpolation.rank}{reached}. The limits are bonds of "
        f"{MAX_BOND} and {evaluations:,} evaluations. Allow a larger infidelity, use fewer qubits "
        "or variables, or change to variables that are less correlated."
    )


def _with_cover(inspection: Inspection, peaks: Indices) -> tuple[Indices, Indices]:
    """The points from which the first samples walk, and all those that the comb must have.

    The peaks that bounds on the formula have shown start a walk only if the climbs missed the top.
    """
    if not any(map(len, inspection.cover.peaks)):
        return peaks, peaks
    source = inspection.source
    together = np.vstack([peaks, highest_points(source, np.vstack(inspection.cover.peaks))])
    heights = heights_at(source, together) if len(together) else np.empty(0)
    is_missed = heights.max(initial=0) > _MISSED_TOP * heights[: len(peaks)].max(initial=0)
    return together if is_missed else peaks, together


def _order(inspection: Inspection, samples: Indices) -> Sequence[int]:
    """An order of the variables along the spine that keeps strongly coupled ones close together."""
    count = len(inspection.grid.axes)
    if count <= 2:
        return range(count)
    evaluations = min(2**SEARCH_BITS // count, 2**inspection.limit.bits)
    pairs = max(evaluations // count**2, 1)
    return linear_order(couplings(inspection.source, samples[: 2 * pairs]))


def _most_evaluations(inspection: Inspection) -> int:
    """How many values of f all the rounds of interpolation together may take."""
    bits = inspection.grid.bits
    most_bits = min(inspection.limit.bits + _PASSES_BITS, sum(bits) + _LISTING_BITS)
    return min((1 << _WORK_BITS) // (len(bits) + _ALGEBRA_COORDINATES), 1 << most_bits)


def _warn_of_missing_mass(
    inspection: Inspection, trial: CombTrial, rng: np.random.Generator
) -> None:
    """Warn if less of a distribution's mass was found than the tails beyond the domain explain.

    A distribution has mass 1, so such a shortfall is the sign of a missed mode.
    """
    if not (isinstance(inspection.source, Pointwise) and inspection.source.is_density):
        return
    volume = sum(math.log(axis.spacing) + axis.bits * math.log(2) for axis in inspection.grid.axes)
    mass = math.exp(min(2 * math.log(abs(trial.gain)) + volume, 0))
    places = np.ldexp(trial.comb.draw(_RIM_SAMPLES, rng) + 0.5, np.negative(inspection.grid.bits))
    rim = np.maximum(_RIM, np.exp2(np.negative(inspection.grid.bits)))
    at_edges = (np.minimum(places, 1 - places) < rim).any(axis=1).sum() + 1
    if 1 - mass > inspection.budget + _TAIL_RATIO * at_edges / _RIM_SAMPLES:
        inspection.limit.warn(
            f"Only {mass:.2%} of the distribution's mass was found on the grid. If the rest lies "
            "in the domain, the state lacks a mode: name where it is with window=(a, b), or give "
            "the distribution an rvs method."
        )
