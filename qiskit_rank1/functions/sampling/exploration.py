"""Learn a function whose grid is too large to evaluate whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.fitting.refinement import Refinement
from qiskit_rank1.functions.fitting.segments import largest_errors
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.budget import MAX_FIT_VARIABLES
from qiskit_rank1.functions.sampling.exhaustive import Box, misfits
from qiskit_rank1.functions.sampling.scanning import around, scan

MAX_FIT_SEGMENTS = 2**14
"""A function that needs more would give circuits of millions of gates."""

MAX_FIT_NODES = 2**22
"""From four variables on, the values that all the segments take are the tighter limit."""

_MOST_MISFITS = 4096
"""The missed points that one round adds. Splitting for the worst mends most of the others."""

_MOST_PURSUITS, _PURSUED, _NEIGHBOURS = 4, 16, 128
"""How often the surroundings of missed points are searched, of how many, and at how many points."""

_DEGREES = {1: 7, 2: 5, 3: 5, 4: 3}
"""By the number of variables, with which a segment's nodes grow as a power of the degree."""

_FIT_SHARES = {1: 1e-6, 2: 1e-6}
"""The fit's worst error as a part of the infidelity, so small that it cannot sway a prediction."""

_WIDE_FIT_SHARE = 1e-3
"""In more variables the worst error is in the corners, and far above the typical one."""

_ROUND_OFF = 1e-26
"""The least squared relative error that a fit in doubles can be asked for."""

_ROUGH = 10
"""Where the fit's error is this many tolerances, f itself is evaluated in its place."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A fast stand-in for a function: its fit, except on segments that stayed rough."""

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


def explore(
    source: Source,
    grid: Grid,
    infidelity: float,
    scan_bits: int,
    hints: Sequence[Indices],
    box: Box | None,
) -> Surrogate:
    """Fit ``source`` far better than ``infidelity``, and check the fit on points it has not seen.

    Those are a scan of ``2**scan_bits`` points, the ``hints``, and every point of ``box``.
    """
    if len(grid.axes) > MAX_FIT_VARIABLES:
        raise OutOfReach(
            f"f has {len(grid.axes)} variables, and on a grid this large the limit is "
            f'{MAX_FIT_VARIABLES}. Use StatePrep with method="mps", or 20 qubits or fewer. Any '
            "preparation also takes a product of one-variable functions."
        )
    rounds = list(scan(source, grid, scan_bits, hints))
    indices, values = rounds[0]
    start = SampledFunction(
        grid.bits, source, indices, np.zeros(len(values)), values, is_whole=False
    )
    refinement = Refinement(start, _DEGREES.get(len(grid.axes), 2))
    budget = max(infidelity * _FIT_SHARES.get(len(grid.axes), _WIDE_FIT_SHARE), _ROUND_OFF)
    limit = min(MAX_FIT_SEGMENTS, MAX_FIT_NODES // refinement.nodes_per_segment)
    pursuits, in_box = 0, None
    while True:
        rms = _refine(refinement, budget, limit)
        fit = refinement.result()
        errors = refinement.worst if len(grid.axes) in _FIT_SHARES else refinement.typical
        if errors.any() and not (rms and fit.volumes @ (errors / rms) ** 2 <= infidelity):
            cause = "looks like noise, or oscillates too fast"
            raise OutOfReach(
                f"f is too rough to fit within the limit of {limit:,} segments: it "
                f"{cause if len(grid.axes) < 4 else 'has too much detail for so many variables'}. "
                "Use 20 qubits or fewer, a lower accuracy, or your own circuit through "
                "FunctionOracle.from_circuit."
            )
        tolerance = rms * np.sqrt(budget)
        allowed = 2 * fit.errors + tolerance
        surprises = [_surprises(fit, allowed, *part) for part in rounds[1:]]
        if box is not None and not any(len(indices) for indices, _ in surprises):
            in_box = box.evaluate(source) if in_box is None else in_box
            surprises = [misfits(fit, box, in_box, allowed, _MOST_MISFITS)]
        surprises = [found for found in surprises if len(found[0])]
        if not surprises:
            return Surrogate(fit, fit.errors > _ROUGH * tolerance, source)
        for found in surprises:
            refinement.add_checks(*found)
        if (pursuits := pursuits + 1) <= _MOST_PURSUITS:
            # The rest of a feature may lie in the next segment, which would never be split.
            centres = np.concatenate([indices[:_PURSUED] for indices, _ in surprises])
            nearby = around(centres, grid, count=_NEIGHBOURS, seed=pursuits)
            rounds.append((nearby, source(nearby)))


def _refine(refinement: Refinement, budget: float, limit: int) -> float:
    """Split until the relative squared error meets ``budget``. Return the rms value."""
    while True:
        unit = max(refinement.level.max(), refinement.worst.max())
        if unit == 0:
            return 0.0
        errors = refinement.volumes * (refinement.worst / unit) ** 2
        energy = max(refinement.volumes @ (refinement.level / unit) ** 2, 1e-300)
        room = limit - len(refinement)
        if errors.sum() <= budget * energy or room == 0:
            return float(unit * np.sqrt(energy))
        refinement.split(largest_errors(errors, budget * energy / 4)[:room])


def _surprises(
    fit: Piecewise, allowed: Reals, indices: Indices, values: Values
) -> tuple[Indices, Values]:
    """The scanned points where the fit is clearly worse than it believes, the worst first."""
    segments = fit.locate(indices)
    miss = np.abs(values - fit(indices, segments))
    found = np.flatnonzero(miss > allowed[segments])
    found = found[np.argsort(-miss[found])[:_MOST_MISFITS]]
    return indices[found], values[found]
