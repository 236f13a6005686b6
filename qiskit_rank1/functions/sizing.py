"""Decide whether a grid is small enough to evaluate whole."""

from __future__ import annotations

import time

import numpy as np

from qiskit_rank1.functions.encodings import Integral, Pointwise
from qiskit_rank1.functions.exploration import Source
from qiskit_rank1.functions.grid import Grid, Values, all_indices

WHOLE_QUBITS = 16
"""Grids up to this size are evaluated whole, so that predictions for them are exact."""

ALWAYS_WHOLE_QUBITS = 12
WHOLE_SECONDS = 10.0
"""Above ``ALWAYS_WHOLE_QUBITS``, a function that would take longer than this is fitted instead."""


def evaluate_whole(source: Source, grid: Grid) -> Values | None:
    """All the values, or None if there are too many."""
    is_local = not isinstance(source, Pointwise) or source.function.is_local
    if isinstance(source, Integral) and not source.density.is_local:
        raise _not_a_function()
    if grid.num_qubits > WHOLE_QUBITS:
        if not is_local:
            raise _not_a_function()
        return None
    indices = all_indices(grid.bits)
    if grid.num_qubits > ALWAYS_WHOLE_QUBITS and is_local:
        trial = indices[np.linspace(0, len(indices) - 1, 256).astype(int)]
        started = time.thread_time()
        source(trial)
        if (time.thread_time() - started) * len(indices) / len(trial) > WHOLE_SECONDS:
            return None
    return source(indices)


def _not_a_function() -> ValueError:
    return ValueError(
        "f gives different values at the same x: it is random noise, or it depends on the whole "
        "array of points. No fit can follow it. Make it a function of x alone (it needs no "
        "normalising), or pass an array of samples."
    )
