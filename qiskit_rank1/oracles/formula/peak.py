"""A lower bound on the largest modulus of a formula, to which ``value_bits`` is relative.

The modulus at any grid point is such a bound, so it is always sound. A low one only costs bits. The
search starts from random points and corners, climbs, and follows the interval bounds to a peak.
"""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.formula.extremes import extreme_and_random_points, halved
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.grid import all_indices, low_mask
from qiskit_rank1.functions.sampling.limits import WHOLE_QUBITS

_FIRST_POINTS = 4096
"""The search starts from this many points."""

_CLIMBS = 3
"""The best of them then moves this many times to the highest point along the axes."""

_CLIMBED_BITS = 5
"""Each move tries all settings of this many top bits of each index."""

_CLOSE_ENOUGH = 1.25
"""It ends once no box can hold more than this factor times the best value, a third of a bit."""

_KEPT_BOXES = 64
"""Each round halves this many boxes, those with the highest bounds."""

_MAX_BOUNDED_NODES = 20_000
"""The rounds together bound at most this many nodes, about a second's work."""


def least_peak(formula: Formula) -> float:
    """The largest modulus that a real or complex formula is seen to take on its grid."""

    def highest(points: Indices) -> float:
        moduli = np.abs(formula(points))
        return float(moduli[np.isfinite(moduli)].max(initial=0))

    bits = formula.grid.bits
    if sum(bits) <= WHOLE_QUBITS:
        return highest(all_indices(bits))
    peak = highest(_climbed(formula, extreme_and_random_points(bits, _FIRST_POINTS)))
    low, high = np.zeros((1, len(bits)), np.uint64), low_mask(np.array(bits))[None]
    for _ in range(min(sum(bits), _MAX_BOUNDED_NODES // len(formula.nodes))):
        parts = [formula.bounds(node, low, high).magnitude for node in formula.outputs]
        bounds = np.hypot.reduce([np.zeros(len(low)), *parts])
        order = np.argsort(-bounds, kind="stable")[:_KEPT_BOXES]
        order = order[bounds[order] > _CLOSE_ENOUGH * peak]
        if not len(order):
            break
        low, high = halved(low[order], high[order], bits)
        peak = max(peak, highest(np.concatenate([low, high])))
    return peak


def _climbed(formula: Formula, points: Indices) -> Indices:
    """Climb from the best of these points, by flipping the top bits of one index or of all."""
    bits = formula.grid.bits
    patterns = np.arange(2**_CLIMBED_BITS, dtype=np.uint64)
    columns = np.arange(len(bits))

    def moduli(points: Indices) -> Reals:
        return np.nan_to_num(np.abs(formula(points)), nan=0, posinf=0)

    best = points[moduli(points).argmax()]
    for _ in range(_CLIMBS):
        lines = np.tile(best, (len(bits), len(patterns), 1))
        for column, size in enumerate(bits):
            flips = patterns << np.uint64(max(size - _CLIMBED_BITS, 0))
            lines[column, :, column] ^= flips & np.uint64(2**size - 1)
        heights = moduli(lines.reshape(-1, len(bits))).reshape(len(bits), -1)
        tops = lines[columns, heights.argmax(axis=1)]
        rivals = np.vstack([tops, tops[columns, columns]])
        best = rivals[moduli(rivals).argmax()]
    return np.array([best], np.uint64)
