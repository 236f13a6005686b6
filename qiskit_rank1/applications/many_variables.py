"""Refuse early a function of too many variables for an application, and name a way out.

Without these checks the compiler or the default sampler would work for minutes and then fail, with
advice about arguments that an application does not have.
"""

from __future__ import annotations

import math

import numpy as np

from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampling.limits import MAX_FIT_VARIABLES
from qiskit_rank1.functions.sampling.scanning import uniform_points
from qiskit_rank1.oracles.planning.grid_values import GridValues

MAX_SIMULATED_QUBITS = 20
"""With more qubits entangled, the default sampler takes minutes to run out of memory."""

MAX_PAYOFF_QUBITS = 16
"""The most qubits that a payoff gate may read on the default sampler. It has about one rotation for
each of their values, and simulating each rotation touches all of those values."""

_COARSEST_ERROR = 2e-3
"""However loose the tolerance is, a payoff gate is within about this part of the payoff's range."""

_PROBED_POINTS = 32
"""Each index qubit is flipped at this many random points, to see whether a function depends on
it."""


def require_fit(function: GridFunction, other_way: str) -> None:
    """Refuse a function of too many variables for the oracle of a rank-1 evolution.

    Args:
        other_way: A sentence that names a further way out.
    """
    if (count := len(function.grid.axes)) <= MAX_FIT_VARIABLES:
        return
    try:
        function.sampled  # noqa: B018  The fit is made on first use, and kept.
    except OutOfReach:
        raise OutOfReach(
            f"f has {count} variables on {function.grid.num_qubits} qubits, and on a grid this "
            f"large the rank-1 evolution takes at most {MAX_FIT_VARIABLES}. Use fewer variables or "
            "qubits: up to 20 qubits in all are compiled, and the default sampler holds about 10. "
            + other_way
        ) from None


def may_be_too_wide(grid: Grid) -> bool:
    """Whether the grid has so many variables and qubits that it may be too large to simulate.

    The leading qubits of every variable matter, so the entangled qubits grow with the variables.
    """
    return len(grid.axes) > MAX_FIT_VARIABLES and grid.num_qubits > MAX_SIMULATED_QUBITS


def require_simulable(entangled: int, limit: int = MAX_SIMULATED_QUBITS) -> None:
    """Refuse amplitude estimation on the default sampler if it entangles too many qubits."""
    if entangled > limit:
        raise OutOfReach(
            f"Amplitude estimation would entangle about {entangled} qubits of the grid, and "
            f"the default sampler's limit is {limit}. Use fewer variables or "
            "qubits, or estimate each term of a sum on its own variables. A sampler that you "
            "pass, ExactSampler() too, is not held to this limit, and expectation_circuit builds "
            "a circuit without running it."
        )


def least_entangled(payoff: GridValues, roots: GridFunction | None) -> int:
    """Roughly the fewest qubits that a payoff of a few long variables entangles, and otherwise 0.

    A distribution that fills only half of its grid spares a simulator one qubit.
    """
    if len(payoff.grid.axes) == 1 or payoff.grid.num_qubits <= MAX_SIMULATED_QUBITS:
        return 0
    least, most = payoff.extremes()
    read = len(qubits_that_matter(payoff, _COARSEST_ERROR * (most - least)))
    if roots is None or read <= MAX_SIMULATED_QUBITS:
        return read
    try:
        return round(read - sum(2 * math.log2(f.sampled.peak) for f in roots.factors or [roots]))
    except OutOfReach:
        return 0  # Without a sample of the distribution, there is no telling how narrow it is.


def qubits_that_matter(angle: GridValues, max_error: float) -> set[int]:
    """The index qubits that a rotation must read to be within ``max_error`` of ``angle``.

    Qubits are ranked by how much flipping them changes the angle. The weakest may be ignored while
    their changes add up to at most ``2 * max_error`` at every probed point. That is exact where the
    angle is linear in those qubits.
    """
    points = uniform_points(angle.grid.bits, _PROBED_POINTS, np.random.default_rng(0))
    values = angle.source(points)
    changes = {}
    for variable, register in enumerate(angle.grid.registers):
        for place, qubit in enumerate(register):
            flipped = points.copy()
            flipped[:, variable] ^= np.uint64(1 << place)
            changes[qubit] = np.abs(angle.source(flipped) - values)
    ranked = sorted(changes, key=lambda qubit: changes[qubit].max())
    totals = np.cumsum([changes[qubit] for qubit in ranked], axis=0).max(axis=1)
    return set(ranked[np.searchsorted(totals, 2 * max_error, "right") :])
