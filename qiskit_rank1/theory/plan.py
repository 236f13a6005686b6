"""A finished plan, and the last saving on it: the pairs of terms that it can do without."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from qiskit_rank1.theory.encoded import Encoded
from qiskit_rank1.theory.nodes import Nodes
from qiskit_rank1.theory.prediction import FINE_STAGES, Prediction, Predictor
from qiskit_rank1.theory.pruning import Pairs, all_pairs, fewest_pairs
from qiskit_rank1.theory.request import Request
from qiskit_rank1.theory.schedule import Schedule

FINAL_NODES = 20

_MAX_EXACT_WORK = 1.5e6
"""The model holds every distinct value if a run then takes about this many operations or fewer."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that the compiler chose for a run, and what it expects of it."""

    encoded: Encoded
    pairs: Pairs
    schedule: Schedule
    prediction: Prediction

    @classmethod
    def unpruned(cls, encoded: Encoded, schedule: Schedule) -> Plan:
        prediction = predict(encoded.nodes.compressed(FINAL_NODES), schedule)
        return cls(encoded, all_pairs(encoded.readout), schedule, prediction)


def predict(nodes: Nodes, schedule: Schedule) -> Prediction:
    return Predictor(nodes, schedule).predict(schedule.steps, schedule.total_time)


def prune(plan: Plan, budget: float, request: Request) -> Plan:
    """Drop pairs: all that ``budget`` allows where the model is exact, else only harmless ones."""
    encoded, schedule, error = plan.encoded, plan.schedule, plan.prediction.infidelity
    if request.step.is_lemma or error > budget or schedule.steps == 0:
        return plan
    size, is_reset = len(encoded.nodes), schedule.ancillas == "reset"
    moves = (
        schedule.steps if schedule.ancillas == "reflect" else min(schedule.steps, 3 * FINE_STAGES)
    )
    if moves * (size**2 * (1 + is_reset * size / 8) + 2000) <= _MAX_EXACT_WORK:

        def predict_with(pairs: Pairs) -> Prediction:
            return predict(encoded.pruned_nodes(pairs), schedule)

        pairs = fewest_pairs(encoded.readout, lambda kept: predict_with(kept).infidelity <= budget)
        return Plan(encoded, pairs, schedule, predict_with(pairs))

    # These pairs are not modelled, so they may use half of the margin and a few per cent at most.
    room = min(((budget + request.infidelity) / 2 - error) / max(error, 1e-15), 0.04)
    if is_reset and encoded.readout.loader is None:
        # Their error is orthogonal to that of the missing Walsh terms, and the rest is incoherent.
        pairs = encoded.harmless_pairs(math.sqrt(room * error / 2), mass=room / 10)
    else:
        pairs = encoded.harmless_pairs(room / 2 * math.sqrt(error))
    return replace(plan, pairs=pairs)
