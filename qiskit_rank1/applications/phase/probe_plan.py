"""Choose the fewest steps for circuits that measure: their error must stay below the shot noise."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.rank1.filters.controlled_model import doubling_runs, respond, with_weightless
from qiskit_rank1.rank1.filters.planner import ControlledRuns, first_guess
from qiskit_rank1.rank1.planning.encoded import Encoded
from qiskit_rank1.rank1.planning.pruning import all_pairs
from qiskit_rank1.rank1.planning.search import least_steps

_NODES, _LONE_POINTS = 12, 6
_WAY_OUT = "Ask for less precision, or narrow the domain to where f lives."


def plan_estimation(
    encoded: Encoded, time: float, num_controls: int, distance: float, is_uniform: bool
) -> ControlledRuns:
    """Phase estimation whose final state is within ``distance`` of the ideal one for its oracle.

    That holds for the start ``|+>`` if ``is_uniform``, and otherwise for every start.
    """

    def squared_distance(actual: Values, ideal: Values, uniform: Values) -> float:
        agreement = np.mean(ideal.conj().mT @ actual, axis=0)
        twice = agreement + agreement.conj().T
        return 2 - float(
            (uniform @ twice @ uniform).real if is_uniform else np.linalg.eigvalsh(twice)[0]
        )

    return _fewest_steps(encoded, time, num_controls, squared_distance, distance**2)


def plan_test(encoded: Encoded, bias: float) -> ControlledRuns:
    """The Hadamard test that reads 1 as often as the fidelity with its oracle, to ``bias``."""

    def worst_bias(actual: Values, ideal: Values, _: Values) -> float:
        difference = actual[1] - ideal[1]
        return float(np.abs(np.linalg.eigvalsh(difference + difference.conj().T)).max()) / 4

    return _fewest_steps(encoded, math.pi, 1, worst_bias, bias)


def _fewest_steps(
    encoded: Encoded,
    time: float,
    num_controls: int,
    measure: Callable[[Values, Values, Values], float],
    budget: float,
) -> ControlledRuns:
    values = encoded.nodes.values
    lone = np.linspace(values.min(), values.max(), _LONE_POINTS)
    nodes = with_weightless(encoded.nodes.compressed(_NODES), lone)
    state = nodes.uniform * nodes.values
    norm = float(state @ state)

    @cache
    def error(steps: int) -> float:
        response = respond(nodes, doubling_runs(time, num_controls, steps))
        shifts = np.exp(1j * norm * response.times)[:, None, None] - 1
        ideal = np.eye(len(nodes)) + shifts * np.outer(state, state) / norm
        return max(0.0, measure(response.matrices(nodes), ideal, nodes.uniform))

    guess = first_guess(encoded, time * 2 ** (num_controls - 1))
    steps = least_steps(error, budget, "reflect", _WAY_OUT, guess)
    runs = doubling_runs(time, num_controls, steps)
    return ControlledRuns(encoded, all_pairs(encoded.encoding), runs)
