"""Plan ``exp(-i t A / N)`` for any input state."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.rank1.planning.encoded import EXACT_BITS, StepCounter, StepOptions, encode
from qiskit_rank1.rank1.planning.model import run_model, step_matrices
from qiskit_rank1.rank1.planning.nodes import Nodes
from qiskit_rank1.rank1.planning.plan import Plan
from qiskit_rank1.rank1.planning.prediction import Prediction
from qiskit_rank1.rank1.planning.schedule import Schedule
from qiskit_rank1.rank1.planning.search import least_steps

_ORACLE_SHARE = {"reset": 0.08, "postselect": 0.08, "reflect": 0.3}
"""The oracle's part of the error norm. Worst cases can align, so norms add, not their squares."""

_PRUNING_SHARE = 0.03
"""The part of the error norm for dropped pairs of terms."""

_MATRIX_ERROR = 1.5
"""About the spectral error of ``A / N`` for each unit of root-mean-square error in f."""

_COARSEST_ORACLE = 0.01
"""Beyond this mean squared error the first-order estimates fail."""

SHORT_TIME = 1e-3
"""Shorter times get the precision of this one, so that no budget is infinite."""

_WAY_OUT = 'Use ancillas="reflect", a shorter time, or a larger infidelity.'


def plan_evolution(
    sampled: SampledFunction,
    time: float,
    ancillas: str,
    infidelity: float,
    steps: int | None,
    options: StepOptions,
    count_step: StepCounter,
    given: ValueEncoding | None = None,
) -> Plan:
    """Plan the evolution under a function of mean square 1.

    The predicted infidelity bounds the squared distance from the exact result, phase included, for
    every input. With ``steps`` given, ``infidelity`` only sets the precision of the oracle.
    """
    allowed = math.sqrt(sampled.spendable(infidelity))
    duration = max(abs(time), SHORT_TIME)
    budget = (_ORACLE_SHARE[ancillas] * allowed / (_MATRIX_ERROR * duration)) ** 2
    is_exact = steps is not None and sum(sampled.bits) <= EXACT_BITS
    encoded = encode(
        sampled,
        min(budget, _COARSEST_ORACLE),
        options,
        count_step,
        given=given,
        is_exact=is_exact,
        rescale=False,
    )
    pruning = 0 if is_exact or options.is_lemma else _PRUNING_SHARE * allowed
    pairs = encoded.harmless_pairs(pruning / duration)
    other_errors = abs(time) * _matrix_error(encoded.nodes) + pruning

    nodes = _with_lone_points(encoded.nodes)
    outline = Schedule("constant", ancillas, 0, -time)

    def step_error(count: int) -> float:
        return _worst_distance(nodes, replace(outline, steps=count)) ** 2

    if steps is None:
        if other_errors >= allowed:
            raise OutOfReach(
                f"With value_bits={options.value_bits} the oracle alone misses infidelity "
                f"{infidelity:g}. Use more value bits, or leave value_bits out."
            )
        guess = max(1, int(min(abs(time) * np.abs(nodes.values).max() ** 2, 1e9)))
        steps = least_steps(step_error, (allowed - other_errors) ** 2, ancillas, _WAY_OUT, guess)
    bound = min(1.0, (math.sqrt(step_error(steps)) + other_errors) ** 2)
    schedule = replace(outline, steps=steps)
    success = 1.0
    if ancillas == "postselect":
        success = float(np.linalg.svd(_kept_operator(nodes, schedule), compute_uv=False)[-1] ** 2)
    return Plan(encoded, pairs, schedule, Prediction(bound, success))


def _matrix_error(nodes: Nodes) -> float:
    """The spectral distance between the oracle's ``A / N`` and the true one."""
    state = nodes.uniform * nodes.values
    norm = float(np.vdot(state, state).real)
    overlap = float(abs(np.vdot(state, nodes.target))) ** 2
    return abs(norm - 1) / 2 + math.sqrt((norm - 1) ** 2 / 4 + max(norm - overlap, 0))


def _with_lone_points(nodes: Nodes) -> Nodes:
    """Few nodes, and some of no weight: a state on one grid point leaks fastest of all."""
    few = nodes.compressed(10)
    lone = np.abs(nodes.values).max() * np.linspace(0.25, 1, 4)
    values = np.concatenate([few.values, lone])
    uniform = np.pad(few.uniform, (0, len(lone)))
    return Nodes(values, uniform, uniform * values)


def _kept_operator(nodes: Nodes, schedule: Schedule) -> Values:
    """What the run does to the main register when the ancillas all come back to ``|+>``."""
    if schedule.ancillas == "reflect":
        times = np.array([schedule.total_time])
        return run_model(nodes, schedule, times, np.eye(len(nodes))).state.T
    entries = np.outer(nodes.values, nodes.values.conj())
    cosine, sine = step_matrices(entries, schedule.total_time / schedule.steps)
    one_step = np.diag(cosine @ nodes.uniform**2) + np.outer(nodes.uniform, nodes.uniform) * sine
    return np.linalg.matrix_power(one_step, schedule.steps)


def _worst_distance(nodes: Nodes, schedule: Schedule) -> float:
    state = nodes.target
    norm = float(np.vdot(state, state).real) or 1.0
    shift = np.exp(1j * schedule.total_time * norm) - 1
    exact = np.eye(len(nodes)) + shift * np.outer(state, state.conj()) / norm
    agreement = exact.conj().T @ _kept_operator(nodes, schedule)
    return math.sqrt(max(0.0, 2 - np.linalg.eigvalsh(agreement + agreement.conj().T)[0]))
