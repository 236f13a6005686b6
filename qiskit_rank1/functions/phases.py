"""Split a complex function into a real function and an angle that is as smooth as possible.

The two are then loaded separately, and the smoother they are, the fewer gates they take. The angle
is first unwrapped on a coarse grid of cells, the *guide*. Each point then takes the branch that is
nearest to the guide's angle in its cell.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.functions.sampled_function import SampledFunction, share_bits

_GUIDE_BITS = 14
"""The guide has 2**this cells, which is enough to follow thousands of windings."""

_ALIGNED_COSINE = 0.7
"""From cell to cell, f keeps its direction if the cosine of the angle is above this, and reverses
it if the cosine is below minus this."""

_MOST_REVERSALS = 0.25
"""Reversals are taken for changes of sign only if they make up less than this part of all steps."""

_ROUND_OFF = 1e-12
"""A value below this part of the peak is round-off, such as removing a constant phase leaves."""


def split_phase(
    sampled: SampledFunction, may_change_sign: bool = True
) -> tuple[SampledFunction, SampledFunction]:
    """A real function and an angle such that ``sampled = real * exp(i * angle)``.

    The angle is unwrapped, and its ``importance`` is ``|f|**2``. Where f passes through zero, the
    real function changes sign if ``may_change_sign``, and otherwise the angle jumps by pi.
    """
    # A real function times a constant phase keeps its signs, and needs no jumps in the angle.
    constant = float(np.angle(sampled.mean(sampled.values**2))) / 2
    rotated = sampled.mapped(lambda values: values * np.exp(-1j * constant))
    if np.abs(rotated.values.imag).max() <= _ROUND_OFF * sampled.peak:
        constant_angle = sampled.mapped(lambda values: np.full(len(values), constant))
        return rotated.mapped(np.real), constant_angle

    top_bits = share_bits(sampled.bits, _GUIDE_BITS)
    means = sampled.cell_means(top_bits).reshape([2**bits for bits in reversed(top_bits)])
    period = np.pi if may_change_sign and _changes_sign(means) else 2 * np.pi
    # An exact zero has no angle of its own, so it takes that of the cell before it.
    known = np.where(means.ravel() != 0, np.arange(means.size), np.argmax(means.ravel() != 0))
    guide = np.angle(means.ravel()[np.maximum.accumulate(known)]).reshape(means.shape)
    for axis in range(guide.ndim):
        guide = np.unwrap(guide, axis=axis, period=period)

    def angle(values: Values, indices: Indices) -> Reals:
        near = guide.ravel()[sampled.cell_of(indices, top_bits)]
        offset = np.angle(values * np.exp(-1j * near))
        unwrapped: Reals = near + offset - period * np.round(offset / period)
        return unwrapped

    def real(values: Values, indices: Indices) -> Reals:
        signed: Reals = (values * np.exp(-1j * angle(values, indices))).real
        return signed

    def importance(indices: Indices) -> Reals:
        weights: Reals = np.abs(sampled.evaluate(indices)) ** 2
        return weights

    modulus = sampled.derived(real) if period == np.pi else sampled.mapped(np.abs)
    return modulus, replace(sampled.derived(angle), importance=importance)


def _changes_sign(values: Values) -> bool:
    """Whether the angle jumps by pi here and there, as it does where f passes through zero."""
    angles = np.where(np.abs(values) > _ROUND_OFF * np.abs(values).max(), np.angle(values), np.nan)
    lines = (np.moveaxis(angles, axis, -1).reshape(-1, n) for axis, n in enumerate(angles.shape))
    steps = np.cos(
        np.concatenate([np.diff(line[~np.isnan(line)]) for part in lines for line in part])
    )
    jumps = np.count_nonzero(steps < -_ALIGNED_COSINE)
    # Round a vortex, and in a phase too fast to follow, steps of every size occur.
    has_other_steps = (abs(steps) < _ALIGNED_COSINE).any()
    return bool(0 < jumps < _MOST_REVERSALS * len(steps) and not has_other_steps)
