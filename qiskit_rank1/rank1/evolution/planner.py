"""Choose the oracle and the number of steps of ``exp(-i t A / N)``, for the worst input state.

The paper bounds the error of a step in Lemmas 7 to 9. We compute it on the model of ``planning/``
instead. The errors of the oracle, of pruning and of the steps can line up in the worst case, so
their norms are added, and not their squares.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.rank1.planning.encoded import (
    EXACT_BITS,
    GivenParts,
    StepCounter,
    StepOptions,
    encode,
)
from qiskit_rank1.rank1.planning.model import exact_evolutions, kept_operator
from qiskit_rank1.rank1.planning.nodes import Nodes
from qiskit_rank1.rank1.planning.plan import Plan
from qiskit_rank1.rank1.planning.prediction import Prediction
from qiskit_rank1.rank1.planning.schedule import Schedule
from qiskit_rank1.rank1.planning.search import least_steps

_MATRIX_ERROR = 1.5
"""About the spectral error of ``A / N`` for each unit of root-mean-square error in f."""

_COARSEST_ORACLE = 0.01
"""The oracle's largest mean squared error, beyond which the first-order estimates fail."""

_NODES = 10
"""The number of Gauss nodes on which the steps are modelled."""

_SINGLE_POINTS = np.linspace(0.25, 1, 4)
"""States on one grid point leak fastest, so they are modelled at these fractions of ``max|f|``."""

_MAX_GUESS = 1e9
"""A cap on the first guess of the steps, far above any limit, that keeps it finite."""

SHORT_TIME = 1e-3
"""Shorter times get the precision of this one, so that no budget is infinite."""

_WAY_OUT = 'Use ancillas="reflect", a shorter time, or a larger infidelity.'


def plan_evolution(
    sampled: SampledFunction,
    time: float,
    ancillas: str,
    budget: ErrorBudget,
    steps: int | None,
    options: StepOptions,
    count_step: StepCounter,
    given: GivenParts | None = None,
) -> Plan:
    """Plan the evolution under a function of mean square 1.

    The predicted infidelity bounds the squared distance from the exact result, phase included, for
    every input. With ``steps`` given, ``budget`` only sets the precision of the oracle.
    """
    allowed = ErrorBudget(math.sqrt(sampled.spendable(budget)))
    split = shares.EVOLUTION_STEPS[ancillas]
    duration = max(abs(time), SHORT_TIME)
    is_exact = steps is not None and sum(sampled.bits) <= EXACT_BITS
    encoded = encode(
        sampled,
        oracle_allowance(allowed, time, ancillas),
        options,
        count_step,
        given=given,
        is_exact=is_exact,
        rescale=False,
    )
    pruning = 0 if is_exact or options.is_lemma else allowed.part(split.pruning)
    pairs = encoded.harmless_pairs(pruning / duration)
    other_errors = abs(time) * _matrix_error(encoded.nodes) + pruning

    peak = np.abs(encoded.nodes.values).max()
    nodes = encoded.nodes.compressed(_NODES).with_single_points(peak * _SINGLE_POINTS)
    outline = Schedule("constant", ancillas, 0, -time)

    def step_error(count: int) -> float:
        return _worst_distance(nodes, replace(outline, steps=count)) ** 2

    if steps is None:
        if other_errors >= allowed:
            raise OutOfReach(
                f"With value_bits={options.value_bits} the oracle alone misses infidelity "
                f"{budget:g}. Use more value bits, or leave value_bits out."
            )
        guess = max(1, int(min(abs(time) * np.abs(nodes.values).max() ** 2, _MAX_GUESS)))
        steps = least_steps(step_error, (allowed - other_errors) ** 2, ancillas, _WAY_OUT, guess)
    bound = min(1.0, (math.sqrt(step_error(steps)) + other_errors) ** 2)
    schedule = replace(outline, steps=steps)
    success = 1.0
    if ancillas == "postselect":
        success = float(np.linalg.svd(kept_operator(nodes, schedule), compute_uv=False)[-1] ** 2)
    return Plan(encoded, pairs, schedule, Prediction(bound, success))


def oracle_allowance(distance: ErrorBudget, time: float, ancillas: str) -> float:
    """Return the oracle's mean squared error, for a run that may be this far from exact."""
    share = distance.part(shares.EVOLUTION_STEPS[ancillas].oracle)
    return min((share / (_MATRIX_ERROR * max(abs(time), SHORT_TIME))) ** 2, _COARSEST_ORACLE)


def _matrix_error(nodes: Nodes) -> float:
    """Return the spectral distance between the oracle's ``A / N`` and the true one."""
    state = nodes.uniform * nodes.values
    norm = float(np.vdot(state, state).real)
    overlap = float(abs(np.vdot(state, nodes.target))) ** 2
    return abs(norm - 1) / 2 + math.sqrt((norm - 1) ** 2 / 4 + max(norm - overlap, 0))


def _worst_distance(nodes: Nodes, schedule: Schedule) -> float:
    """Return the distance between the run's result and the exact one, for the worst input."""
    (exact,) = exact_evolutions(nodes, np.array([schedule.total_time]))
    agreement = exact.conj().T @ kept_operator(nodes, schedule)
    return math.sqrt(max(0.0, 2 - np.linalg.eigvalsh(agreement + agreement.conj().T)[0]))
