"""Interpolate, check, and add what the check found, until a comb is far better than requested."""

from __future__ import annotations

import contextlib
import logging
import math
from dataclasses import replace

import numpy as np

from qiskit_rank1.core.types import Indices
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.cross.checking import FeatureCheck, Trial
from qiskit_rank1.functions.cross.comb import Comb
from qiskit_rank1.functions.cross.interpolation import MAX_BOND, Interpolation, RankTooHigh
from qiskit_rank1.functions.cross.ordering import couplings, linear_order
from qiskit_rank1.functions.cross.pair_steps import beside_steps, is_confined, pair_walk
from qiskit_rank1.functions.cross.peaks import SEARCH_BITS, walk
from qiskit_rank1.functions.encoding.sources import Pointwise
from qiskit_rank1.functions.sampling.inspection import Inspection

_logger = logging.getLogger(__name__)

_SHARES = (0.002, 0.004, 0.008, 0.016, 0.03, 0.03, 0.03, 0.03, 0.03, 0.03)
"""The part of the infidelity that the comb may have in each round. Any more could sway the
prediction, as its error and the circuit's need not be orthogonal."""

_BOND_SHARE, _TIGHTENING = 2e-4, 0.4
"""The part that all bonds together may lose in the first round, and its factor in each other."""

_SAMPLES = 64
"""Each round adds so many columns, and two for each unit of the rank."""

_CONFINED_SAMPLES = 192
"""Under a conservation law a column shows only its own sector, so a round adds so many instead."""

_SCREEN_BITS = 10
"""An f that shows no conservation law is tried for one on 2**this points of each kind."""

_WORK_BITS, _ALGEBRA = 29, 40
"""All rounds may compute 2**this coordinates. A point's linear algebra counts for so many more."""

_PASSES_BITS = 4
"""A slow f is evaluated at most 2**this times as often as in one pass of its budget."""

_LISTING_BITS = 2
"""Beyond 2**this times the points of the grid, it is better to evaluate them all."""

_EDGE, _BEYOND_EDGE, _EDGE_SAMPLES = 1 / 16, 10, 4096
"""A tail beyond the domain is at most so many times the mass within this part of its edges, which
so many samples tell."""


def fit_comb(task: Inspection, peaks: Indices) -> Comb:
    """The comb of f, with the error that fresh samples show. It has all the ``peaks`` that matter.

    Raises:
        OutOfReach: If the rank is too high, or f is not found.
    """
    source, bits, rng = task.source, task.grid.bits, np.random.default_rng(0)
    count = len(bits)
    if not len(peaks):
        raise OutOfReach(
            "f is zero at every point that was tried. Narrow the domain, or give window=(a, b)."
        )
    samples = walk(source, bits, peaks[np.append(0, rng.choice(len(peaks), _SAMPLES - 1))], rng)
    across_sectors = count > 1 and any(is_confined(source, bits, at) for at in (peaks, samples))
    if across_sectors:
        samples = pair_walk(source, bits, np.tile(samples, (2, 1)), rng)
    may_hide_sectors = count > 2 and task.box != task.whole_box
    pairs = max(min(2**SEARCH_BITS // count, 2**task.budget.bits) // count**2, 1)
    # Few swaps between two samples keep a conservation law, and many pairs of steps do.
    corners = beside_steps(bits, samples, rng) if across_sectors else samples
    order = linear_order(couplings(source, corners[: 2 * pairs])) if count > 2 else range(count)
    passes = 2 ** min(task.budget.bits + _PASSES_BITS, sum(bits) + _LISTING_BITS)
    evaluations = min(2**_WORK_BITS // (count + _ALGEBRA), passes)
    interpolation = Interpolation(source, bits, order, task.infidelity, evaluations)
    weights, anchors, check_features = np.ones(len(samples)), peaks[:0], FeatureCheck(task)
    tolerance, error = _BOND_SHARE * task.infidelity / (sum(bits) + count), 1.0
    with contextlib.suppress(RankTooHigh):
        for done, share in enumerate(_SHARES):
            columns = np.append(weights / weights.sum(), np.full(len(anchors), 1 / len(weights)))
            comb = interpolation.comb(np.vstack([samples, anchors]), columns, tolerance)
            trial, allowed = Trial.of(comb, task, rng, across_sectors), share * task.infidelity
            if may_hide_sectors and not across_sectors and trial.errors.sum() <= allowed:
                # A law need not show at the peaks, so no comb passes without this wider trial.
                wider = Trial.of(comb, task, np.random.default_rng(done), True, _SCREEN_BITS)
                if wider.errors.sum() > _SHARES[-1] * task.infidelity:
                    trial, across_sectors = wider, True
            error, missed = float(trial.errors.sum()), trial.missed_peaks(task, peaks, allowed, rng)
            if across_sectors:
                of_neighbours, neighbours = trial.missed_neighbours(task, allowed, rng)
                error, missed = max(error, of_neighbours), np.vstack([missed, neighbours])
            _logger.info("rank %d: error %.1e, %d missed peaks", comb.rank, error, len(missed))
            if error <= allowed and not len(missed):
                of_features, missed = check_features(trial, allowed)
                if (error := max(error, of_features)) <= allowed:
                    _warn_of_missing_mass(task, trial, rng)
                    task.vouch_for(trial.sampled, trial.scale)
                    return replace(comb, error=error)
            added = _CONFINED_SAMPLES if across_sectors else _SAMPLES
            fresh, fresh_weights = trial.resample(added + 2 * comb.rank, rng)
            kept = slice(None if done else 0)  # The walk's points are not weighted by their mass.
            samples = np.vstack([samples[kept], fresh])
            weights = np.append(weights[kept], fresh_weights)
            anchors, tolerance = np.vstack([anchors, missed]), tolerance * _TIGHTENING
    reached = f", where its error is {error:.1e}" if error < 1 else ""
    raise OutOfReach(
        f"The rank of f is too high for infidelity {task.infidelity:.2g}: cross interpolation in "
        f"{count} variable(s) reached rank {interpolation.rank}{reached}. The limits are bonds of "
        f"{MAX_BOND} and {evaluations:,} evaluations. Allow a larger infidelity, use fewer qubits "
        "or variables, or change to variables that are less correlated."
    )


def _warn_of_missing_mass(task: Inspection, trial: Trial, rng: np.random.Generator) -> None:
    """A distribution has mass 1, which shows a missed mode if the domain's edges do not."""
    if not (isinstance(task.source, Pointwise) and task.source.is_density):
        return
    volume = sum(math.log(axis.spacing) + axis.bits * math.log(2) for axis in task.grid.axes)
    mass = math.exp(min(2 * math.log(abs(trial.gain)) + volume, 0))
    places = np.ldexp(trial.comb.draw(_EDGE_SAMPLES, rng) + 0.5, np.negative(task.grid.bits))
    rim = np.maximum(_EDGE, np.exp2(np.negative(task.grid.bits)))
    at_edges = (np.minimum(places, 1 - places) < rim).any(axis=1).sum() + 1
    if 1 - mass > task.infidelity + _BEYOND_EDGE * at_edges / _EDGE_SAMPLES:
        task.budget.warn(
            f"Only {mass:.2%} of the distribution's mass was found on the grid. If the rest lies "
            "in the domain, the state lacks a mode: name where it is with window=(a, b), or give "
            "the distribution an rvs method."
        )
