"""Fit piecewise polynomials to a function whose grid is too large to evaluate whole.

A checker of f and an error budget go in, and a :class:`Surrogate` comes out: a stand-in for f that
is quick to evaluate and far more accurate than the budget. The boxes of the fit are halved until it
believes that it is accurate. Then it is compared with f on the checker's points, to which it was
not fitted. Points that it misses become constraints, and the halving goes on.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.fitting.piecewise import Piecewise, local_coordinates
from qiskit_rank1.functions.fitting.refinement import Refinement
from qiskit_rank1.functions.fitting.segments import largest_errors
from qiskit_rank1.functions.sampled_function import SampledFunction, share_bits
from qiskit_rank1.functions.sampling.checker import BATCH_BITS, Batch, Box, Checker, Ranking
from qiskit_rank1.functions.sampling.limits import (
    MAX_CROSS_VARIABLES,
    MAX_FIT_VARIABLES,
    WHOLE_QUBITS,
)

MAX_FIT_SEGMENTS = 2**14
"""A function that needs more segments would give circuits of millions of gates."""

MAX_FIT_NODES = 2**22
"""The limit on the nodes of all segments together. It is the tighter one from four variables on."""

_MOST_MISFITS = 4096
"""One round adds at most this many missed points. Splitting for the worst mends most others."""

_MOST_PURSUITS = 4
"""The surroundings of missed points are searched in this many rounds."""

_PURSUED_POINTS = 16
"""The surroundings of this many of each batch's worst points are searched."""

_NEIGHBOURS = 128
"""The number of random points in the surroundings of each."""

_DEGREES = {1: 7, 2: 5, 3: 5, 4: 3}
"""The degree for each number of variables. It falls, as the nodes grow like degree**variables."""

_DEGREE_OF_MANY = 2
"""The degree for more variables than those."""

_FEW_VARIABLES = 2
"""Up to this many variables a fit is judged by its worst error, and beyond by its typical one."""

_ROUND_OFF = 1e-26
"""The least squared relative error that a fit in doubles can be asked for."""

_MISFIT_RATIO = 2
"""A point is missed if its error is this many times the largest that its segment knows of."""

_ROUGH_RATIO = 10
"""In a segment whose error is this many times the tolerance, f is evaluated in place of the fit."""

_OVERSHOOT = 4
"""Each round of splitting aims this far below the allowed error, which saves rounds."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A fast stand-in for a function: its fit, except on the segments that stayed rough."""

    fit: Piecewise
    is_rough: NDArray[np.bool_]
    source: Source

    def __call__(self, indices: Indices) -> Values:
        segments = self.fit.locate(indices)
        values = self.fit(indices, segments)
        rough = self.is_rough[segments]
        if rough.any():
            exact = self.source(indices[rough])
            values[rough] = exact if np.iscomplexobj(values) else exact.real
        return values


def fit_on_boxes(checker: Checker, budget: ErrorBudget) -> Surrogate:
    """Fit f to a small part of ``budget``, and check the fit on the scan and the checker's box.

    Raises:
        OutOfReach: If f has too many variables, or is too rough.
    """
    grid, source = checker.grid, checker.source
    dimension = len(grid.axes)
    if dimension > MAX_FIT_VARIABLES:
        raise _too_many_variables(dimension)
    seeds, *rounds = checker.scan()
    no_weights = np.zeros(len(seeds.values))
    start = SampledFunction(grid.bits, source, seeds.points, no_weights, seeds.values, False)
    refinement = Refinement(start, _DEGREES.get(dimension, _DEGREE_OF_MANY))
    is_few = dimension <= _FEW_VARIABLES
    share = shares.BOX_FIT.few_variables if is_few else shares.BOX_FIT.many_variables
    max_error = max(budget.part(share), _ROUND_OFF)
    most_segments = min(MAX_FIT_SEGMENTS, MAX_FIT_NODES // refinement.nodes_per_segment)
    # A scan that has every point of the grid leaves nothing for the box to add.
    box = checker.box if checker.scan_bits < grid.num_qubits else None
    in_box: Values | None = None
    pursuits = 0
    while True:
        rms = _refine(refinement, max_error, most_segments)
        fit = refinement.result()
        errors = refinement.worst if is_few else refinement.typical
        if errors.any() and not (rms and fit.volumes @ (errors / rms) ** 2 <= budget):
            raise _too_rough(dimension, most_segments)
        tolerance = rms * np.sqrt(max_error)
        allowed = _MISFIT_RATIO * fit.errors + tolerance
        misfits = [_misfits_in_batch(fit, allowed, batch) for batch in rounds]
        if box is not None and not any(len(found.points) for found in misfits):
            in_box = box.evaluate(source) if in_box is None else in_box
            misfits = [_misfits_in_box(fit, allowed, box, in_box)]
        misfits = [found for found in misfits if len(found.points)]
        if not misfits:
            return Surrogate(fit, fit.errors > _ROUGH_RATIO * tolerance, source)
        for found in misfits:
            refinement.add_checks(found.points, found.values)
        pursuits += 1
        if pursuits <= _MOST_PURSUITS:
            # The rest of a feature may lie in the next segment, which would never be split.
            centres = np.concatenate([found.points[:_PURSUED_POINTS] for found in misfits])
            rounds.append(checker.surroundings(centres, _NEIGHBOURS, seed=pursuits))


def _refine(refinement: Refinement, max_error: float, most_segments: int) -> float:
    """Split segments until the relative squared error meets ``max_error``, or no room is left.

    Returns:
        The root mean square of f.
    """
    while True:
        # In this unit the squares can neither overflow nor all underflow.
        unit = max(refinement.level.max(), refinement.worst.max())
        if unit == 0:
            return 0.0
        errors = refinement.volumes * (refinement.worst / unit) ** 2
        energy = max(refinement.volumes @ (refinement.level / unit) ** 2, 1e-300)
        room = most_segments - len(refinement)
        if errors.sum() <= max_error * energy or room == 0:
            return float(unit * np.sqrt(energy))
        refinement.split(largest_errors(errors, max_error * energy / _OVERSHOOT)[:room])


def _misfits_in_batch(fit: Piecewise, allowed: Reals, batch: Batch) -> Ranking:
    """The worst points of the batch, of those whose error is not ``allowed`` in their segment."""
    misfits = Ranking(len(fit.bits), _MOST_MISFITS)
    for piece in batch.pieces():
        segments = fit.locate(piece.points)
        errors = np.abs(piece.values - fit(piece.points, segments))
        misfits.add(piece, errors, above=allowed[segments])
    return misfits


def _misfits_in_box(fit: Piecewise, allowed: Reals, box: Box, values: Values) -> Ranking:
    """The same for all the points of a box, whose ``values`` come from :meth:`Box.evaluate`."""
    table = values.reshape(box.shape, order="F")
    misfits = Ranking(len(fit.bits), _MOST_MISFITS)
    for segment, corner, fitted in _tiles(fit, box):
        ends = np.add(corner, fitted.shape)
        exact = table[tuple(map(slice, corner, ends))]
        errors = np.abs(exact - fitted)
        if (is_missed := errors > allowed[segment]).any():
            offsets = (np.argwhere(is_missed) + corner).astype(np.uint64)
            points = offsets + np.array(box.first, np.uint64)
            misfits.add(Batch(points, exact[is_missed]), errors[is_missed])
    return misfits


def _tiles(fit: Piecewise, box: Box) -> Iterator[tuple[int, list[int], Values]]:
    """Evaluate the fit on the box, in tiles that each lie within one segment.

    A tile is a product of ranges, so Horner's rule along one variable at a time costs only a few
    operations a point.

    Yields:
        Each tile's segment, its lowest corner counted from that of the box, and its values.
    """
    tensor = np.zeros(fit.exponents.max(axis=0) + 1, fit.coefficients.dtype)
    for segment, (starts, sizes) in enumerate(np.stack([fit.starts, fit.sizes], 1, dtype=object)):
        tensor[tuple(fit.exponents.T)] = fit.coefficients[segment]
        ranges = [
            range(max(start, first), min(start + 2**size, first + length), 2**step)
            for start, size, first, length, step in zip(
                starts, sizes, box.first, box.shape, share_bits(sizes, BATCH_BITS), strict=True
            )
        ]
        if not all(ranges):
            continue
        for corner in itertools.product(*ranges):
            values = tensor
            for low, span, start, size in zip(corner, ranges, starts, sizes, strict=True):
                count = min(span.step, span.stop - low)
                offsets = np.arange(count, dtype=np.uint64) + np.uint64(low - start)
                values = polyval(local_coordinates(offsets, np.array(size)), values)
            yield segment, [low - at for low, at in zip(corner, box.first, strict=True)], values


def _too_many_variables(count: int) -> OutOfReach:
    """The refusal reaches every entry point, so it says for which each way out works."""
    message = (
        f"f has {count} variables, and on a grid this large the limit is {MAX_FIT_VARIABLES}. Use "
        f"{WHOLE_QUBITS} qubits or fewer in all."
    )
    if count <= MAX_CROSS_VARIABLES:
        message += ' If you only need the state, use StatePrep with method="mps".'
    return OutOfReach(message)


def _too_rough(dimension: int, most_segments: int) -> OutOfReach:
    if dimension < 4:
        cause = "looks like noise, or oscillates too fast"
    else:
        cause = "has too much detail for so many variables"
    return OutOfReach(
        f"f is too rough to fit within the limit of {most_segments:,} segments: it {cause}. Use 20 "
        "qubits or fewer, a lower accuracy, or your own circuit through "
        "FunctionOracle.from_circuit."
    )
