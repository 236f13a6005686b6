"""Refuse a peak too sharp for a fit of a large grid to vouch for."""

from __future__ import annotations

import numpy as np

from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.sampled_function import SampledFunction

MIN_FILLING_RATIO = 1e-9
"""On a grid that is not evaluated whole, a narrower f could as well hide other spikes."""


def refuse_spike(grid: Grid, sampled: SampledFunction) -> None:
    """Refuse a filling ratio below the limit."""
    ratio = float(sampled.mean(np.abs(sampled.values))) / sampled.peak
    if ratio < MIN_FILLING_RATIO:
        peak = grid.points(sampled.indices[[np.argmax(np.abs(sampled.values))]])
        raise ValueError(
            f"f is a spike or has a pole near x = {', '.join(f'{x[0]:.12g}' for x in peak)}: its "
            f"filling ratio is {ratio:.1e}, below the limit of {MIN_FILLING_RATIO:g}. Narrow the "
            "domain, or give window=(a, b) to StatePrep or AdiabaticStatePrep."
        )


def refuse_unresolved_pole(grid: Grid, sampled: SampledFunction, infidelity: float) -> None:
    """Cells only a few thousand doubles wide cannot share out the mass of a strong pole."""
    masses = sampled.weights * sampled.values**2
    for axis, x in zip(grid.axes, grid.points(sampled.indices), strict=True):
        pole = x[np.argmax(sampled.values)]
        blur = abs(pole) * 2.0**-37
        is_near = np.abs(x - pole) < blur
        is_pole = sampled.peak > 2 * sampled.values[~is_near].max(initial=0) > 0
        if axis.spacing < blur and is_pole and masses[is_near].sum() > 10 * infidelity:
            raise ValueError(
                f"f has so much mass at x = {pole:.12g} that a double cannot divide it among cells "
                "this narrow. Use fewer qubits, or shift x so that the point is 0."
            )
