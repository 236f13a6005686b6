"""The mean of a density over many cells at once, by adaptive Gauss-Lobatto quadrature.

Each cell is cut into pieces. A piece whose error estimate is too large is halved along every axis,
and the pieces of all the cells are evaluated together, in a few large calls of f.
"""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.encoding.densities import density_values, diverges, singular_mean
from qiskit_rank1.functions.evaluation import Evaluator, describe_point
from qiskit_rank1.functions.grid import all_indices, outer_weights
from qiskit_rank1.functions.vectorisation import Bounds

# Five-point Lobatto rule on [0, 1], with Simpson's rule on three of its nodes as the error check.
# Both include the edges, so a jump cannot hide beside one.
_NODES = 0.5 + 0.5 * np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])
_LOBATTO = np.array([9, 49, 64, 49, 9]) / 180
_SIMPSON = np.array([1, 0, 4, 0, 1]) / 6

NODES_PER_AXIS = len(_NODES)
"""A piece has this many nodes along each axis."""

_TOLERANCE = 1e-9
"""The relative error of a cell's mass. Its square is far below the least infidelity."""

_MAX_HALVINGS = 60
"""After this many halvings, a piece is narrower than a double can resolve."""

_MAX_POINTS = 2**22
"""The most nodes in one round of halving, which bounds the time."""

_HEADROOM = 8
"""A batch starts with this many times fewer nodes than that, and an integral that is still in doubt
may take this many times more."""

_POINTS_AT_ONCE = 2**17
"""The most nodes in one call of f, which bounds the memory."""

_WINDOW_BITS = 8
"""The part of a cell within the user's window starts as 2**this pieces, since a peak is there."""

_MAX_UNRESOLVED = 1e-3
"""If more of the mass than this is in doubt when halving stops, the integral is refused."""

_SINGULAR_HALVINGS = 40
"""In one variable, a piece that is unresolved after this many halvings is taken to hold a pole."""

_STALLED_HALVINGS = 10
"""So is one that has been halved this many times, if it is only a few doubles wide."""

_STALLED_DOUBLES = 16
"""That width is this many doubles."""

_WIDE_DOUBLES = 64
"""A piece that is more than this many doubles wide is a region, and not just a point."""

_MOST_UNDEFINED = 0.7
"""The density may be undefined at up to this part of a region's nodes, which allows for its
faces."""


def cell_means(
    density: Evaluator, low: Reals, high: Reals, presplit: list[int], window: Bounds | None = None
) -> Reals:
    """The mean of ``density`` over each box from ``low`` to ``high`` (one row a box).

    Each box starts as ``2**presplit`` pieces along each axis, so that a narrow peak in a wide
    cell is seen. A box that holds an edge of ``window`` is first cut there, which shows a peak of
    any width. Integrable singularities are allowed.
    """
    owner, part_low, part_high, share = _cut(low, high, window or [])
    is_part, means = share < 1, np.zeros(len(low))
    finer = [max(bits, _WINDOW_BITS // len(presplit)) for bits in presplit]
    for chosen, bits in ((~is_part, presplit), (is_part, finer)):
        if chosen.any():
            found = _batched_means(density, part_low[chosen], part_high[chosen], bits)
            means += np.bincount(owner[chosen], found * share[chosen], len(low))
    return means


def _cut(low: Reals, high: Reals, window: Bounds) -> tuple[NDArray[np.intp], Reals, Reals, Reals]:
    """Cut the boxes at the edges of the window.

    Returns:
        For each part, the box that it came from, its lowest and highest corner, and its fraction of
            that box's volume.
    """
    owner: NDArray[np.intp] = np.arange(len(low))
    share: Reals = np.ones(len(low))
    for axis, edges in enumerate(window):
        for edge in edges:
            cut = np.flatnonzero((low[:, axis] < edge) & (edge < high[:, axis]))
            upper, width = len(low) + np.arange(len(cut)), high[cut, axis] - low[cut, axis]
            owner = np.concatenate([owner, owner[cut]])
            low, high, share = (np.concatenate([a, a[cut]]) for a in (low, high, share))
            high[cut, axis] = low[upper, axis] = edge
            for part in (cut, upper):
                share[part] *= (high[part, axis] - low[part, axis]) / width
    return owner, low, high, share


def _batched_means(density: Evaluator, low: Reals, high: Reals, presplit: list[int]) -> Reals:
    """The means over the boxes, taken in batches that leave room for halving."""
    batch = max(1, _MAX_POINTS // _HEADROOM // (2 ** sum(presplit) * len(_NODES) ** low.shape[1]))
    return np.concatenate(
        [
            _adaptive_means(density, low[at : at + batch], high[at : at + batch], presplit)
            for at in range(0, len(low), batch)
        ]
    )


def _adaptive_means(density: Evaluator, low: Reals, high: Reals, presplit: list[int]) -> Reals:
    """The means over one batch of boxes, from halving their pieces until each is accurate.

    The pieces that are still open are held as the ``cell`` that each belongs to, its lowest
    ``corner``, its ``side`` lengths, and the ``share`` of a cell's volume that all of them have.
    """
    count, dimension = low.shape
    cell, corner, side, share = _divide(np.arange(count), low, high - low, 1.0, presplit)
    total = np.zeros(count)
    for halvings in itertools.count():
        batches = 1 + len(cell) * len(_NODES) ** dimension // _POINTS_AT_ONCE
        pieces = zip(
            *(np.array_split(a, min(batches, len(cell))) for a in (corner, side)), strict=True
        )
        mean, error = np.hstack([_apply_rule(density, *batch) for batch in pieces])
        estimate = total + np.bincount(cell, mean * share, count)
        pending = error * share > _TOLERANCE * (estimate[cell] + estimate.mean())
        # Simpson's rule is far worse than the finer one, unless both are poor.
        likely = error * np.minimum(10 * error / np.maximum(mean, np.finfo(float).tiny), 1)
        is_resolved = likely[pending].sum() * share <= _MAX_UNRESOLVED * estimate.sum()
        most_points = _MAX_POINTS * (1 if is_resolved else _HEADROOM)
        is_crowded = pending.sum() * (2 * len(_NODES)) ** dimension > most_points
        if not pending.any() or is_crowded or halvings == _MAX_HALVINGS:
            break
        total += np.bincount(cell[~pending], mean[~pending] * share, count)
        cell, corner, side, share = _divide(
            cell[pending], corner[pending], side[pending], share, [1] * dimension
        )
        is_narrow = (side <= _STALLED_DOUBLES * np.spacing(np.abs(corner))).any()
        is_stalling = halvings >= _STALLED_HALVINGS and is_narrow
        if dimension == 1 and (is_stalling or halvings == _SINGULAR_HALVINGS):
            # Halving converges slowly on a singularity, and stalls at the resolution of a double.
            for stubborn in np.unique(cell):
                here = cell == stubborn
                ends = low[stubborn, 0], high[stubborn, 0]
                total[stubborn] = singular_mean(density, *ends, corner[here, 0], side[here, 0])
            return total
    if not is_resolved:
        raise diverges(corner[np.argmax(error)].tolist())
    return estimate


def _divide(
    cell: NDArray[np.intp], corner: Reals, side: Reals, share: float, bits: list[int]
) -> tuple[NDArray[np.intp], Reals, Reals, float]:
    """Cut each piece into ``2**bits`` equal parts along each axis, and describe those likewise."""
    offsets = all_indices(bits).astype(float)
    side = side / 2.0 ** np.array(bits)
    corners = (corner[:, None] + offsets * side[:, None]).reshape(-1, len(bits))
    pieces = len(offsets)
    return np.repeat(cell, pieces), corners, np.repeat(side, pieces, axis=0), share / pieces


def _apply_rule(density: Evaluator, corner: Reals, side: Reals) -> tuple[Reals, Reals]:
    """The mean over each piece by Lobatto's rule, and its gap to Simpson's as the error."""
    dimension = corner.shape[1]
    nodes = np.array(list(itertools.product(_NODES, repeat=dimension)))
    points = (corner[:, None] + nodes * side[:, None]).reshape(-1, dimension)
    values = density_values(density, points).reshape(len(corner), -1)
    undefined = ~np.isfinite(values)
    # A formula may fail on a point or a face, which carry no mass, but not throughout a piece.
    is_wide = (side > _WIDE_DOUBLES * np.spacing(np.abs(corner))).all(axis=1)
    broken = np.flatnonzero(is_wide & (undefined.mean(axis=1) > _MOST_UNDEFINED))
    if broken.size:
        point = (corner + side / 2)[broken[0]]
        density(list(point[:, None]))  # If f raises an error there, that says more than ours.
        raise ValueError(
            f"f is NaN or infinite around x = {describe_point(point)}. Define it there, or choose "
            "a domain that leaves the region out."
        )
    values[undefined] = 0
    fine, coarse = (values @ outer_weights([rule] * dimension) for rule in (_LOBATTO, _SIMPSON))
    return fine, np.abs(fine - coarse)
