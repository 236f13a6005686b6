"""Split a complex function into its magnitude and an angle that is as smooth as can be."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_rank1.functions.grid import Indices, Reals, Values
from qiskit_rank1.functions.sampled_function import SampledFunction, share_bits

_GUIDE_BITS = 14
"""The angle is unwrapped on 2**this cells, which follows thousands of windings."""

_ROUND_OFF = 1e-12
"""An imaginary part below this share of the peak is what removing a constant phase leaves."""


def split_phase(sampled: SampledFunction) -> tuple[SampledFunction, SampledFunction]:
    """A real function and an angle, with ``function = real * exp(i * angle)``.

    The angle is unwrapped, and its error matters in proportion to ``|f|**2``.
    """
    # A real function times a constant phase keeps its signs, and needs no jumps in the angle.
    constant = float(np.angle(sampled.mean(sampled.values**2))) / 2
    rotated = sampled.mapped(lambda values: values * np.exp(-1j * constant))
    if np.abs(rotated.values.imag).max() <= _ROUND_OFF * sampled.peak:
        return rotated.mapped(np.real), sampled.mapped(
            lambda values: np.full(len(values), constant)
        )

    top_bits = share_bits(sampled.bits, _GUIDE_BITS)
    guide = np.angle(sampled.cell_means(top_bits)).reshape([2**bits for bits in reversed(top_bits)])
    for axis in range(guide.ndim):
        guide = np.unwrap(guide, axis=axis)

    def angle(values: Values, indices: Indices) -> Reals:
        near = guide.ravel()[sampled.cell_of(indices, top_bits)]
        unwrapped: Reals = near + np.angle(values * np.exp(-1j * near))
        return unwrapped

    def importance(indices: Indices) -> Reals:
        weights: Reals = np.abs(sampled.evaluate(indices)) ** 2
        return weights

    return sampled.mapped(np.abs), replace(sampled.derived(angle), importance=importance)
