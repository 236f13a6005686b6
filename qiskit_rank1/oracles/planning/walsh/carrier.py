"""Encode the carrier of a complex f, its polynomial phase, by the fewest Walsh terms.

Terms are added from the largest down, until the phase that is left over costs the state no more
than the allowed infidelity. So the phase need only be right where f has its weight.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.carrier import Carrier
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.numerics.snapping import ROTATION_THRESHOLD
from qiskit_rank1.oracles.planning.value_encoding import ROOT, ValueEncoding
from qiskit_rank1.oracles.planning.walsh.polynomials import series_from_coefficients
from qiskit_rank1.oracles.planning.walsh.series import IndexSeries, highest_first, series_encoding

_MAX_TERMS = 2**14
"""A phase of more terms is cheaper to compute in a register."""

_MAX_CANDIDATES = 4 * _MAX_TERMS
"""The expansion may list this many terms, since most of them are not needed in the end."""

_MAX_SAMPLE = 2**16
"""A sample of more points is thinned before errors are measured on it."""

_THINNED_SAMPLE = 2**13
"""The points that thinning leaves. They give an error to within a few percent."""

_FEW_TERMS = 256
"""Up to this many terms, the error is measured after each one."""

_TERMS_PER_CHECK = 8
"""Beyond that, it is measured after this many at a time, which wastes only a few percent."""


class PhaseTerms(NamedTuple):
    """The encoding of a phase in radians, and the infidelity that its missing terms cause."""

    encoding: ValueEncoding
    error: float


def phase_terms(
    carrier: Carrier, rest: SampledFunction, budget: float, are_rotations_free: bool
) -> PhaseTerms:
    """Choose the fewest Walsh terms of a carrier that lose at most the infidelity ``budget``.

    Args:
        carrier: The polynomial phase.
        rest: The function that the phase multiplies. Its probabilities weight the error.
        budget: The infidelity allowed.
        are_rotations_free: Whether a one-qubit rotation costs nothing.

    Raises:
        OutOfReach: If that takes too many terms.
    """
    too_many = f"The phase of f takes more than the limit of {_MAX_TERMS:,} terms."
    series = series_from_coefficients(carrier, math.sqrt(budget / _MAX_TERMS), _MAX_CANDIDATES)
    if series is None:
        raise OutOfReach(too_many)
    # A multiple of pi gives the same phase with either sign, so it belongs to the constant.
    half_turns = np.round(series.coefficients / np.pi)
    constant = float(np.pi * half_turns.sum())
    phases = series.coefficients - np.pi * half_turns
    # A term on one qubit needs no CX, so it stays unless the transpiler would drop it.
    is_on_one_qubit = np.bitwise_count(series.masks).sum(axis=1) == 1
    is_free = is_on_one_qubit & (2 * np.abs(phases) > ROTATION_THRESHOLD) & are_rotations_free
    ranked = IndexSeries(series.masks, phases).select(np.lexsort((-np.abs(phases), ~is_free)))

    indices, probabilities = _weighted_points(rest)
    left_over = carrier(indices) - constant
    for count in range(len(phases) + 1):
        is_due = count < _FEW_TERMS or count % _TERMS_PER_CHECK == 0 or count == len(phases)
        if is_due and count >= is_free.sum():
            mean, error = _mean_and_infidelity(left_over, probabilities)
            if error <= budget:
                return PhaseTerms(_encoding(ranked, count, constant + mean, carrier), error)
        if count < len(phases):
            left_over -= ranked.term_at(count, indices)
    raise OutOfReach(too_many)


def _encoding(series: IndexSeries, count: int, constant: float, carrier: Carrier) -> ValueEncoding:
    """The encoding of a constant and the first ``count`` terms of the carrier's series."""
    masks = np.pad(series.masks[:count], [(1, 0), (0, 0)])
    kept = IndexSeries(masks, np.append(constant, series.coefficients[:count]))
    return series_encoding({ROOT: kept}, carrier.bits, highest_first(carrier.bits, carrier.bits))


def _mean_and_infidelity(phases: Reals, probabilities: Reals) -> tuple[float, float]:
    """The circular mean of the errors in a state's phases, and the infidelity that they cause."""
    mean = np.angle(probabilities @ np.exp(1j * phases))
    # This is 1 - |overlap|, in a form that stays precise when it is tiny.
    deficit = probabilities @ (2 * np.sin((phases - mean) / 2) ** 2)
    return float(mean), float(deficit * (2 - deficit))


def _weighted_points(sampled: SampledFunction) -> tuple[Indices, Reals]:
    """Grid points and their probabilities in the state, drawn at random if there are very many."""
    probabilities = sampled.weights * np.abs(sampled.values) ** 2
    probabilities = probabilities / probabilities.sum()
    if len(probabilities) <= _MAX_SAMPLE:
        return sampled.indices, probabilities
    chosen = np.random.default_rng(0).choice(len(probabilities), _THINNED_SAMPLE, p=probabilities)
    return sampled.indices[chosen], np.full(_THINNED_SAMPLE, 1 / _THINNED_SAMPLE)
