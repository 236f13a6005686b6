"""Choose the fewest steps for a circuit whose phase register is read, and not postselected.

An oracle and an allowed error go in, and the controlled runs come out. The caller sets that error
below the shot noise. The runs are predicted by ``rank1/planning/controlled_runs.py``.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.rank1.filters.planner import ControlledRuns, first_guess
from qiskit_rank1.rank1.planning.controlled_runs import doubling_runs, respond
from qiskit_rank1.rank1.planning.encoded import Encoded
from qiskit_rank1.rank1.planning.model import exact_evolutions
from qiskit_rank1.rank1.planning.pruning import all_pairs
from qiskit_rank1.rank1.planning.search import least_steps

_NODES = 12
"""The number of Gauss nodes on which the runs are modelled."""

_SINGLE_POINTS = 6
"""States on one grid point leak fastest, so they are modelled at this many values of f."""

_WAY_OUT = "Ask for less precision, or narrow the domain to where f lives."


def plan_estimation(
    encoded: Encoded, time: float, num_controls: int, distance: float, is_uniform: bool
) -> ControlledRuns:
    """Plan phase estimation whose final state is within ``distance`` of the exact one.

    That holds for the start ``|+>`` if ``is_uniform``, and otherwise for every start. The oracle's
    own error is not counted.
    """

    def squared_distance(actual: Values, ideal: Values, uniform: Values) -> float:
        agreement = np.mean(ideal.conj().mT @ actual, axis=0)
        twice = agreement + agreement.conj().T
        if is_uniform:
            return 2 - float((uniform @ twice @ uniform).real)
        return 2 - float(np.linalg.eigvalsh(twice)[0])

    return _fewest_steps(encoded, time, num_controls, squared_distance, distance**2)


def plan_test(encoded: Encoded, bias: float) -> ControlledRuns:
    """Plan the Hadamard test that measures any state's fidelity with the oracle's state.

    Its chance of reading 1 is within ``bias`` of that fidelity.
    """

    def worst_bias(actual: Values, ideal: Values, _: Values) -> float:
        difference = actual[1] - ideal[1]
        return float(np.abs(np.linalg.eigvalsh(difference + difference.conj().T)).max()) / 4

    return _fewest_steps(encoded, math.pi, 1, worst_bias, bias)


def _fewest_steps(
    encoded: Encoded,
    time: float,
    num_controls: int,
    measure: Callable[[Values, Values, Values], float],
    max_error: float,
) -> ControlledRuns:
    """Return the shortest runs whose error is at most ``max_error``.

    Args:
        measure: Gives that error from the runs' operators for each setting of the controls, the
            exact operators, and the state ``|+>``.
    """
    values = encoded.nodes.values
    single_points = np.linspace(values.min(), values.max(), _SINGLE_POINTS)
    nodes = encoded.nodes.compressed(_NODES).with_single_points(single_points)

    @cache
    def error(steps: int) -> float:
        response = respond(nodes, doubling_runs(time, num_controls, steps))
        ideal = exact_evolutions(nodes, response.times)
        return max(0.0, measure(response.matrices(nodes), ideal, nodes.uniform))

    guess = first_guess(encoded, time * 2 ** (num_controls - 1))
    steps = least_steps(error, max_error, "reflect", _WAY_OUT, guess)
    runs = doubling_runs(time, num_controls, steps)
    return ControlledRuns(encoded, all_pairs(encoded.encoding), runs)
