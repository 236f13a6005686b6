"""Refit all the angles of a circuit together, and remove gates while the error budget allows.

The circuit is passed over in overlapping segments. Each is fitted to the infidelity of the whole.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Integers, Values
from qiskit_rank1.methods.mps.contraction import CZ_SIGNS, Segment, schedule
from qiskit_rank1.methods.mps.disentangler import (
    Disentangler,
    Gate,
    is_clifford,
    is_critical,
    rotations,
)
from qiskit_rank1.methods.mps.segment_fit import Mask, SegmentFit, Variants
from qiskit_rank1.methods.mps.tensor_train import TensorTrain, train_of_cores

_logger = logging.getLogger(__name__)

WORK = 2e8
"""What the search for gates to remove may spend, as segments count it: about half a second."""

_STRIDE = 20
"""A segment has twice this many steps, and shares half of them with the next."""

_LEAST_STEPS = 100
"""A search of fewer steps of one variant hardly ever removes a gate."""

_MAX_HEAD = 2**13
"""With more entries in the head, even one pass takes too long."""

_COARSENING = 1e4
"""The search uses a train made for this many times the budget, whose bonds are narrower."""

_ROUNDINGS = 3
"""How often angles are rounded and the others refitted, which may bring new ones near rounding."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A circuit that takes a state to 0 times ``exp(i phase)``, but for ``infidelity``."""

    circuit: Disentangler
    phase: float
    infidelity: float


def refit(
    circuit: Disentangler, train: TensorTrain, budget: float, cost: CostModel, work: float = WORK
) -> Fit | None:
    """The circuit with new angles and fewer gates, if it then meets ``budget``.

    Its qubits are numbered as the train's cores, and it need only be nearly right at the start.
    With no ``work`` only its angles change. A gate may join any two qubits. But as the cores are
    taken in order, each qubit that waits for a later one doubles the time, and beyond a limit the
    result is None.
    """
    if max(step.size for step in schedule(circuit.pairs, train.cores)) > _MAX_HEAD:
        return None
    coarse = train_of_cores(train.cores, _COARSENING * budget, train.error)
    search = _Search(circuit, coarse, budget)
    search.polish()
    if search.slack < 0:
        return None
    history, left = [search.circuit()], work
    # The budget goes first to the gates that hold up the others, if the depth is what counts.
    for only_critical in (*cost.shallow_variants(True), False):
        while left > 0:
            search = _Search(history[-1], coarse, budget)
            left -= search.remove_entanglers(left, only_critical)
            if search.is_present.all():
                break
            history.append(search.circuit())
    _logger.info("entanglers after each pass of the refit: %s", [each.cx for each in history])
    if work and cost.estimate(Gates(rotations=1)):
        search = _Search(history[-1], coarse, budget)
        search.remove_rotations(work)
        history.append(search.circuit())
    fits = (_rounded(each, train, budget) for each in reversed(history))
    return next(filter(None, fits), None)


def measure(circuit: Disentangler, train: TensorTrain) -> Fit:
    """The phase and the infidelity of a circuit as it stands."""
    whole = Segment(schedule(circuit.pairs, train.cores), np.ones(1), np.ones(1))
    kept, lost = whole.run(circuit.angles[whole.rows], np.tile(CZ_SIGNS, (circuit.cx, 1)))
    return Fit(circuit, float(np.angle(kept.item())), train.error + lost)


def _rounded(circuit: Disentangler, train: TensorTrain, budget: float) -> Fit | None:
    is_free = ~is_clifford(circuit.angles)
    for _ in range(_ROUNDINGS):
        fit = measure(circuit.rounded(), train)
        if fit.infidelity <= budget:
            return fit
        search = _Search(fit.circuit, train, budget)
        search.is_free = is_free = is_free & (fit.circuit.angles == circuit.angles)
        search.polish()
        circuit = search.circuit()
    return None


class _Search:
    """A circuit in which a CZ that was removed keeps its place, so that the schedule stands."""

    def __init__(self, circuit: Disentangler, train: TensorTrain, budget: float) -> None:
        self.pairs, self.angles = circuit.pairs, circuit.angles.copy()
        self._repeats = circuit.repeats()
        self.signs = np.tile(CZ_SIGNS, (circuit.cx, 1))
        self.is_free = np.ones(self.angles.shape, bool)
        self.slack = budget - measure(circuit, train).infidelity
        steps = schedule(circuit.pairs, train.cores)
        self._strides = [steps[start : start + _STRIDE] for start in range(0, len(steps), _STRIDE)]

    @property
    def is_present(self) -> Mask:
        """Which CZ have not been removed."""
        return np.asarray(self.signs.prod(axis=1) < 0)

    def polish(self) -> None:
        for _ in self._segments():
            pass

    def remove_entanglers(self, work: float, only_critical: bool) -> float:
        """Make one pass, with the work shared out evenly. Return what was spent."""
        spent = 0.0
        for fit, allowance, progress in self._segments():
            # What is too little for one segment is saved up for a later one.
            allowed = work * progress - spent
            is_going = allowed > _LEAST_STEPS * fit.step_work
            while is_going and len(choices := self._choices(fit, only_critical)):
                is_going = fit.remove_entanglers(choices, allowance, allowed)
            spent += fit.work
        return spent

    def remove_rotations(self, work: float) -> None:
        """Make one pass that pins angles to those of Clifford gates."""
        self.is_free, spent = ~is_clifford(self.angles), 0
        for fit, allowance, progress in self._segments():
            while spent + fit.work < work * progress and fit.remove_rotation(allowance):
                pass
            spent += fit.work

    def circuit(self) -> Disentangler:
        """The circuit without the CZ that were removed."""
        if self.is_present.all():
            return Disentangler(self.pairs, self.angles)
        matrices, gates = iter(rotations(self.angles)), list[Gate]()
        for pair, signs in zip(self.pairs.tolist(), self.signs, strict=True):
            gates += [(next(matrices), [qubit]) for qubit in pair]
            stand_in = [(np.diag(signs[::2]), pair[:1]), (np.diag(signs[:2]), pair[1:])]
            gates += [(None, pair)] if signs.prod() < 0 else stand_in
        last = [(matrix, [qubit]) for qubit, matrix in enumerate(matrices)]
        return Disentangler.of_gates(gates + last, len(last), self.angles.shape[1])

    def _choices(self, fit: SegmentFit, only_critical: bool) -> Integers:
        """The places in a segment of what is worth removing: one CZ, or two that may cancel."""
        self.signs[fit.segment.entanglers] = fit.setting.signs[0]
        is_wanted = self.is_present
        if only_critical:
            is_wanted[is_wanted.copy()] = is_critical(self.pairs[is_wanted].tolist())
        present = np.flatnonzero(is_wanted[fit.segment.entanglers])
        places = np.full(len(self.pairs), -1)
        places[fit.segment.entanglers[present]] = present
        choices = np.concatenate([places[self._repeats], np.column_stack([present, present])])
        return choices[(choices >= 0).all(axis=1)]

    def _segments(self) -> Iterator[tuple[SegmentFit, float, float]]:
        """Each segment, polished, with the loss that it may rise to, and the progress of the pass.

        Whatever the caller does to a segment is kept.
        """
        accepted: list[Values] = [np.ones(1)]
        for stride in self._strides[:1:-1]:
            part = Segment(stride, np.ones(1), accepted[-1])
            accepted.append(part.pull_back(self.angles[part.rows], self.signs[part.entanglers]))
        head: Values = np.ones(1)
        for done, rest in enumerate(accepted[::-1]):
            steps = [step for stride in self._strides[done : done + 2] for step in stride]
            segment = Segment(steps, head, rest)
            rows, entanglers = segment.rows, segment.entanglers
            setting = (
                self.angles[None, rows],
                self.signs[None, entanglers],
                self.is_free[None, rows],
            )
            fit = SegmentFit(segment, Variants(*setting))
            ceiling = self.slack + fit.first_loss
            # Few segments use all that they may, so each is offered more than its share.
            share = min(1, 2 / (len(accepted) - done))
            yield fit, fit.loss + share * (ceiling - fit.loss), min(1, (done + 2) / len(accepted))
            self.slack = ceiling - fit.loss
            self.angles[rows], self.signs[entanglers], self.is_free[rows] = (
                stack[0] for stack in fit.setting
            )
            part = Segment(self._strides[done], head, rest)
            head, _ = part.run(self.angles[part.rows], self.signs[part.entanglers])
