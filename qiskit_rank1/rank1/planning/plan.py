"""The plan of one run: its oracle, its schedule, the rotations that it keeps, and its prediction.

A planner searches on a small model. :func:`predict_settled` then checks its choice on a larger one,
and :func:`prune` spends what is left of the error budget on dropping rotations.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.rank1.planning.encoded import Encoded
from qiskit_rank1.rank1.planning.model import MIN_STEPS_PER_STAGE
from qiskit_rank1.rank1.planning.nodes import Nodes
from qiskit_rank1.rank1.planning.prediction import FINE_STAGES, Prediction, Predictor
from qiskit_rank1.rank1.planning.pruning import Pairs, fewest_pairs
from qiskit_rank1.rank1.planning.schedule import Schedule

_REAL_NODES = (14, 20, 40, 80, 160)
"""The numbers of nodes that are tried in turn for a real function."""

_MIN_OSCILLATING_NODES = 40
"""The fewest of those to trust if the error oscillates with the value of f."""

_COMPLEX_SIZE = 20
"""The size of the model of a complex function, which is too slow to try at several sizes."""

_OSCILLATING_COMPLEX_SIZE = 32
"""The same if the error oscillates with the value of f."""

_SMOOTH_ANGLE = 1
"""The error does not oscillate if no step rotates by more than this many radians."""

_SMOOTH_RESONANT_ANGLE = 4
"""The same for a resonant run, whose ``s = 1/2`` quarters the largest entry."""

_SETTLED = 3e-3
"""A prediction has settled once more nodes change it by less than this fraction."""

_MAX_EXACT_WORK = 1.5e6
"""Pruning is modelled on every distinct value of f if a run takes at most this many operations."""

_STEP_OVERHEAD = 2000
"""NumPy's fixed cost for a step of any size, in the same operations."""

_MATMUL_SPEEDUP = 8
"""An operation inside a matrix product is about this many times as fast as any other."""

_MASS_PER_CHANGE = 0.1
"""With resets, the mean square of the dropped entries for each unit of relative change allowed."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that the compiler chose for a run, and what it expects of it.

    Attributes:
        encoded: The function's oracles.
        pairs: The products of terms that a step keeps, or None for all.
        schedule: The steps and their durations.
        prediction: The infidelity and the chance of success.
    """

    encoded: Encoded
    pairs: Pairs | None
    schedule: Schedule
    prediction: Prediction

    @classmethod
    def unpruned(cls, encoded: Encoded, schedule: Schedule) -> Plan:
        """Predict a run that keeps all its rotations, and return its plan."""
        prediction = predict_settled(encoded.nodes, schedule)
        return cls(encoded, None, schedule, prediction)


def predict(nodes: Nodes, schedule: Schedule) -> Prediction:
    """Predict the run on exactly these nodes."""
    return Predictor(nodes, schedule).predict(schedule.steps, schedule.total_time)


def predict_settled(nodes: Nodes, schedule: Schedule) -> Prediction:
    """Predict the run on more and more nodes, until the prediction stops changing.

    A few nodes suffice unless a step rotates the peak of f by over a radian. Then the error
    oscillates with the value of f, and two small models can agree by chance.
    """
    entry = np.abs(nodes.values).max() ** (1 if schedule.kind == "counterdiabatic" else 2)
    peak_angle = entry * abs(schedule.total_time) / max(schedule.steps, 1)
    smooth_angle = _SMOOTH_RESONANT_ANGLE if schedule.kind == "resonant" else _SMOOTH_ANGLE
    oscillates = peak_angle > smooth_angle
    if np.iscomplexobj(nodes.values):
        size = _OSCILLATING_COMPLEX_SIZE if oscillates else _COMPLEX_SIZE
        return predict(nodes.compressed(size), schedule)
    last = math.inf
    for size in _REAL_NODES:
        if oscillates and size < _MIN_OSCILLATING_NODES:
            continue
        if len(nodes) <= 2 * size:
            return predict(nodes, schedule)
        prediction = predict(nodes.compressed(size), schedule)
        if abs(prediction.infidelity - last) <= _SETTLED * prediction.infidelity + 1e-15:
            break
        last = prediction.infidelity
    return prediction


def prune(plan: Plan, goal: float, budget: ErrorBudget) -> Plan:
    """Drop as many pairs of terms from the steps as the error allows.

    If f has few distinct values, the model follows the pruned run exactly. Otherwise only pairs
    that are harmless by a bound are dropped, and the prediction stays as it is.

    Args:
        goal: The most infidelity that the model may predict.
        budget: The most that the circuit may have, which is ``goal`` plus a safety margin.
    """
    encoded, schedule = plan.encoded, plan.schedule
    error = plan.prediction.infidelity
    if error > goal or schedule.steps == 0:
        return plan
    if _model_work(len(encoded.nodes), schedule) <= _MAX_EXACT_WORK:

        def predict_with(pairs: Pairs) -> Prediction:
            return predict(encoded.pruned_nodes(pairs), schedule)

        pairs = fewest_pairs(encoded.encoding, lambda kept: predict_with(kept).infidelity <= goal)
        return Plan(encoded, pairs, schedule, predict_with(pairs))

    # These pairs are not modelled, so they may use half of the margin and a few per cent at most.
    room = ((goal + budget) / 2 - error) / max(error, 1e-15)
    change = min(room, shares.PRUNING.unmodelled.fraction)
    if schedule.ancillas == "reset" and encoded.encoding.loader is None:
        # Their error is orthogonal to that of the missing Walsh terms, and the rest is incoherent.
        pairs = encoded.harmless_pairs(math.sqrt(change * error / 2), _MASS_PER_CHANGE * change)
    else:
        pairs = encoded.harmless_pairs(change / 2 * math.sqrt(error))
    return replace(plan, pairs=pairs)


def _model_work(num_nodes: int, schedule: Schedule) -> float:
    """Estimate the operations that one prediction takes on this many nodes."""
    steps = schedule.steps
    if schedule.ancillas != "reflect":
        steps = min(steps, MIN_STEPS_PER_STAGE * FINE_STAGES)
    matrix_products = num_nodes**3 / _MATMUL_SPEEDUP if schedule.ancillas == "reset" else 0
    return steps * (num_nodes**2 + matrix_products + _STEP_OVERHEAD)
