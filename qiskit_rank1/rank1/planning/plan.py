"""A finished plan, and the last saving on it: the pairs of terms that it can do without."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.rank1.planning.encoded import Encoded
from qiskit_rank1.rank1.planning.nodes import Nodes
from qiskit_rank1.rank1.planning.prediction import FINE_STAGES, Prediction, Predictor
from qiskit_rank1.rank1.planning.pruning import Pairs, fewest_pairs
from qiskit_rank1.rank1.planning.schedule import Schedule

_REAL_NODES, _COMPLEX_NODES = (14, 20, 40, 80, 160), (20, 32)
"""The sizes of model that are tried in turn."""

_SETTLED = 3e-3
"""The part by which a prediction may change with more nodes, and still count as settled."""

_MAX_EXACT_WORK = 1.5e6
"""The model holds every distinct value if a run then takes about this many operations or fewer."""

_STEP_OVERHEAD = 2000
"""What NumPy spends on a step of any size, in the same operations."""

_UNMODELLED_SHARE = 0.04
"""The most by which pruning that is not modelled may change the infidelity."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that the compiler chose for a run, and what it expects of it.

    Attributes:
        pairs: The products of terms that a step keeps, or None for all."""

    encoded: Encoded
    pairs: Pairs | None
    schedule: Schedule
    prediction: Prediction

    @classmethod
    def unpruned(cls, encoded: Encoded, schedule: Schedule) -> Plan:
        prediction = predict_settled(encoded.nodes, schedule)
        return cls(encoded, None, schedule, prediction)


def predict(nodes: Nodes, schedule: Schedule) -> Prediction:
    return Predictor(nodes, schedule).predict(schedule.steps, schedule.total_time)


def predict_settled(nodes: Nodes, schedule: Schedule) -> Prediction:
    """Predict on ever more nodes, until that makes no difference.

    Few suffice unless a step rotates the peak by over a radian. Then the error oscillates in the
    value of f, and two coarse models can agree by chance.
    """
    entry = np.abs(nodes.values).max() ** (1 if schedule.kind == "counterdiabatic" else 2)
    peak_angle = entry * abs(schedule.total_time) / max(schedule.steps, 1)
    is_wild = peak_angle > (4 if schedule.kind == "resonant" else 1)
    if np.iscomplexobj(nodes.values):
        return predict(nodes.compressed(_COMPLEX_NODES[bool(is_wild)]), schedule)
    last = math.inf
    for size in _REAL_NODES[2 * is_wild :]:
        if len(nodes) <= 2 * size:
            return predict(nodes, schedule)
        prediction = predict(nodes.compressed(size), schedule)
        if abs(prediction.infidelity - last) <= _SETTLED * prediction.infidelity + 1e-15:
            break
        last = prediction.infidelity
    return prediction


def prune(plan: Plan, budget: float, infidelity: float) -> Plan:
    """Drop pairs: all that ``budget`` allows where the model is exact, else only harmless ones.

    Args:
        infidelity: The request, which is ``budget`` plus a margin.
    """
    encoded, schedule, error = plan.encoded, plan.schedule, plan.prediction.infidelity
    if error > budget or schedule.steps == 0:
        return plan
    size, is_reset = len(encoded.nodes), schedule.ancillas == "reset"
    moves = (
        schedule.steps if schedule.ancillas == "reflect" else min(schedule.steps, 3 * FINE_STAGES)
    )
    if moves * (size**2 * (1 + is_reset * size / 8) + _STEP_OVERHEAD) <= _MAX_EXACT_WORK:

        def predict_with(pairs: Pairs) -> Prediction:
            return predict(encoded.pruned_nodes(pairs), schedule)

        pairs = fewest_pairs(encoded.encoding, lambda kept: predict_with(kept).infidelity <= budget)
        return Plan(encoded, pairs, schedule, predict_with(pairs))

    # These pairs are not modelled, so they may use half of the margin and a few per cent at most.
    room = min(((budget + infidelity) / 2 - error) / max(error, 1e-15), _UNMODELLED_SHARE)
    if is_reset and encoded.encoding.loader is None:
        # Their error is orthogonal to that of the missing Walsh terms, and the rest is incoherent.
        pairs = encoded.harmless_pairs(math.sqrt(room * error / 2), mass=room / 10)
    else:
        pairs = encoded.harmless_pairs(room / 2 * math.sqrt(error))
    return replace(plan, pairs=pairs)
