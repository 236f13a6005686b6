"""Split a complex signal into its magnitude and an angle that is as smooth as can be."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_rank1.functions.grid import Indices, Reals, Values
from qiskit_rank1.functions.signal import Signal, share_bits

_GUIDE_BITS = 14


def split_phase(signal: Signal) -> tuple[Signal, Signal]:
    """A real signal and an angle, with ``signal = real * exp(i * angle)``.

    The angle is unwrapped, and its error matters in proportion to ``|f|**2``.
    """
    # A real function times a constant phase keeps its signs, and needs no jumps in the angle.
    constant = float(np.angle(signal.mean(signal.values**2))) / 2
    turned = signal.mapped(lambda values: values * np.exp(-1j * constant))
    if np.abs(turned.values.imag).max() <= 1e-12 * signal.peak:
        return turned.mapped(np.real), signal.mapped(lambda values: np.full(len(values), constant))

    top_bits = share_bits(signal.bits, _GUIDE_BITS)
    guide = np.angle(signal.cell_means(top_bits)).reshape([2**bits for bits in reversed(top_bits)])
    for axis in range(guide.ndim):
        guide = np.unwrap(guide, axis=axis)

    def angle(values: Values, indices: Indices) -> Reals:
        near = guide.ravel()[signal.cell_of(indices, top_bits)]
        unwrapped: Reals = near + np.angle(values * np.exp(-1j * near))
        return unwrapped

    def importance(indices: Indices) -> Reals:
        weights: Reals = np.abs(signal.evaluate(indices)) ** 2
        return weights

    return signal.mapped(np.abs), replace(signal.derived(angle), importance=importance)
