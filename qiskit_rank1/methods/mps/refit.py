"""Refit all the angles of a circuit together, and remove gates while the error budget allows.

A disentangler and a tensor train go in, and a disentangler with no more gates comes out. A *pass*
visits the circuit in overlapping segments, and fits each to the infidelity of the whole circuit.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Integers, Values
from qiskit_rank1.methods.mps.tensor_train import train_of_cores
from qiskit_rank1.numerics.least_squares import Mask
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain
from qiskit_rank1.synthesis.angle_fitting.contraction import CZ_SIGNS, CircuitSegment, schedule
from qiskit_rank1.synthesis.angle_fitting.disentangler import (
    Disentangler,
    PlacedGate,
    is_clifford,
    is_critical,
    rotations,
)
from qiskit_rank1.synthesis.angle_fitting.segment_fit import SegmentFit, SegmentVariants

_logger = logging.getLogger(__name__)

WORK = 2e8
"""The most that a search for gates to remove may spend, as ``SegmentFit`` counts work."""

_TRIAL_WORK = 3e7
"""What one attempt to remove a CZ may spend. The likeliest gates are tried first, and nearly every
attempt that succeeds does so early. A small circuit has all its gates tried within this."""

_TRIAL_STEPS_PER_CZ = 3
"""An attempt may also take this many steps of one variant for each CZ of the whole circuit, if that
is more. A long circuit has many more gates to spare, so patience pays there."""

_LEAST_STEPS = 100
"""A segment is skipped unless the work that is left pays for this many steps of one variant."""

_STRIDE = 20
"""A segment has twice this many contraction steps, and shares half of them with the next."""

_OVERBOOKING = 2
"""Few segments use all the error that they may, so each is offered this many times its share."""

_MAX_HEAD = 2**13
"""The most entries of the contraction's head. With more, even one pass takes too long."""

_COARSENING = 1e4
"""The search uses a train made for this many times the budget, whose bonds are narrower."""

_ROUNDINGS = 3
"""How often angles are rounded and the others refitted, which may bring new ones near rounding."""


@dataclass(frozen=True, eq=False)
class MeasuredCircuit:
    """A circuit that takes a state to ``exp(i phase) |0>``, up to ``infidelity``."""

    circuit: Disentangler
    phase: float
    infidelity: float


def refit(
    circuit: Disentangler,
    train: TensorTrain,
    max_error: float,
    cost: CostModel,
    work: float = WORK,
) -> MeasuredCircuit | None:
    """The circuit with new angles and fewer gates, or None if it cannot meet ``max_error``.

    Its qubits are numbered as the train's cores, and it need only be nearly right at the start.
    With no ``work`` no gate is removed, and the angles change only if they must.

    A gate may join any two qubits. But the cores are taken in order, so each qubit that waits for a
    later one doubles the time. Beyond a limit the result is None.
    """
    if max(step.size for step in schedule(circuit.pairs, train.cores)) > _MAX_HEAD:
        return None
    if not work and (unchanged := measure(circuit.rounded(), train)).infidelity <= max_error:
        return unchanged
    coarse = train_of_cores(train.cores, _COARSENING * max_error, train.error)
    polishing = _RefitPass(circuit, coarse, max_error)
    polishing.polish()
    if polishing.slack < 0:
        return None
    history = [polishing.circuit()]
    work_left = work
    # If depth is what counts, the spare error goes first to the gates on a critical path.
    for only_critical in (True, False) if cost.counts_depth() else (False,):
        while work_left > 0:
            removal = _RefitPass(history[-1], coarse, max_error)
            work_left -= removal.remove_entanglers(work_left, only_critical)
            if removal.is_present.all():
                break
            history.append(removal.circuit())
    _logger.info("entanglers after each pass of the refit: %s", [each.cx for each in history])
    if work and cost.estimate(Gates(rotations=1)):
        # Removing CZ gates spends error and spare angles, so the longer circuit may end with fewer
        # free rotations. Each gets a pass.
        pinned = []
        for start in dict.fromkeys([history[-1], history[0]]):
            removal = _RefitPass(start, coarse, max_error)
            removal.remove_rotations(work)
            pinned.append((np.count_nonzero(removal.is_free), -removal.slack, removal.circuit()))
        history.append(min(pinned, key=itemgetter(0, 1))[2])
    # Rounding can push a circuit over the limit, and then the one before it is taken.
    rounded = (_rounded(each, train, max_error) for each in reversed(history))
    return next(filter(None, rounded), None)


def measure(circuit: Disentangler, train: TensorTrain) -> MeasuredCircuit:
    """Find the global phase and the infidelity of a circuit as it stands."""
    whole = CircuitSegment(schedule(circuit.pairs, train.cores), np.ones(1), np.ones(1))
    kept, lost = whole.run(circuit.angles[whole.rows], np.tile(CZ_SIGNS, (circuit.cx, 1)))
    return MeasuredCircuit(circuit, float(np.angle(kept.item())), train.error + lost)


def _rounded(circuit: Disentangler, train: TensorTrain, max_error: float) -> MeasuredCircuit | None:
    """Round the angles as the transpiler might, and refit the others if that loses too much."""
    is_free = ~is_clifford(circuit.angles)
    for _ in range(_ROUNDINGS):
        measured = measure(circuit.rounded(), train)
        if measured.infidelity <= max_error:
            return measured
        is_free = is_free & (measured.circuit.angles == circuit.angles)
        polishing = _RefitPass(measured.circuit, train, max_error)
        polishing.is_free = is_free
        polishing.polish()
        circuit = polishing.circuit()
    return None


class _SegmentVisit(NamedTuple):
    """A polished segment, the loss that it may rise to, and the fraction of the pass up to it."""

    fit: SegmentFit
    max_loss: float
    progress: float


class _RefitPass:
    """One pass over a circuit. A CZ that is removed keeps its place, so that the schedule stands.

    Attributes:
        signs: The diagonal of each CZ, or of the one-qubit gates that have taken its place.
        is_free: Which angles may move.
        slack: By how much the infidelity is below its limit.
    """

    def __init__(self, circuit: Disentangler, train: TensorTrain, max_error: float) -> None:
        self.pairs = circuit.pairs
        self.angles = circuit.angles.copy()
        self.signs = np.tile(CZ_SIGNS, (circuit.cx, 1))
        self.is_free = np.ones(self.angles.shape, bool)
        self.slack = max_error - measure(circuit, train).infidelity
        self._repeats = circuit.repeats()
        steps = schedule(circuit.pairs, train.cores)
        self._strides = [steps[start : start + _STRIDE] for start in range(0, len(steps), _STRIDE)]

    @property
    def is_present(self) -> Mask:
        """Which CZ gates have not been removed."""
        return np.asarray(self.signs.prod(axis=1) < 0)

    def polish(self) -> None:
        """Refit the angles, and remove nothing."""
        for _ in self._visit_segments():
            pass

    def remove_entanglers(self, work: float, only_critical: bool) -> float:
        """Remove CZ gates, with ``work`` shared evenly among the segments. Return what it took."""
        spent = 0.0
        for fit, max_loss, progress in self._visit_segments():
            # Work that is too little for one segment is saved up for a later one.
            allowed = work * progress - spent
            per_attempt = max(_TRIAL_WORK, _TRIAL_STEPS_PER_CZ * len(self.pairs) * fit.step_work)
            is_going = allowed > _LEAST_STEPS * fit.step_work
            while is_going and len(choices := self._choices(fit, only_critical)):
                max_work = min(allowed, fit.work + per_attempt)
                is_going = fit.remove_entanglers(choices, max_loss, max_work)
            spent += fit.work
        return spent

    def remove_rotations(self, work: float) -> None:
        """Pin angles to those of Clifford gates, with ``work`` shared evenly among the segments."""
        self.is_free = ~is_clifford(self.angles)
        spent = 0
        for fit, max_loss, progress in self._visit_segments():
            while spent + fit.work < work * progress and fit.remove_rotation(max_loss):
                pass
            spent += fit.work

    def circuit(self) -> Disentangler:
        """The circuit as it stands, without the CZ gates that were removed."""
        if self.is_present.all():
            return Disentangler(self.pairs, self.angles)
        matrices = iter(rotations(self.angles))
        gates: list[PlacedGate] = []
        for pair, signs in zip(self.pairs.tolist(), self.signs, strict=True):
            gates += [(next(matrices), [qubit]) for qubit in pair]
            stand_in = [(np.diag(signs[::2]), pair[:1]), (np.diag(signs[:2]), pair[1:])]
            gates += [(None, pair)] if signs.prod() < 0 else stand_in
        last = [(matrix, [qubit]) for qubit, matrix in enumerate(matrices)]
        return Disentangler.of_gates(gates + last, len(last), self.angles.shape[1])

    def _choices(self, fit: SegmentFit, only_critical: bool) -> Integers:
        """The places in a segment of what is worth removing: one CZ, or two that may cancel."""
        self.signs[fit.segment.entanglers] = fit.current.signs[0]
        is_wanted = self.is_present
        if only_critical:
            is_wanted[is_wanted.copy()] = is_critical(self.pairs[is_wanted].tolist())
        present = np.flatnonzero(is_wanted[fit.segment.entanglers])
        places = np.full(len(self.pairs), -1)
        places[fit.segment.entanglers[present]] = present
        choices = np.concatenate([places[self._repeats], np.column_stack([present, present])])
        return choices[(choices >= 0).all(axis=1)]

    def _visit_segments(self) -> Iterator[_SegmentVisit]:
        """Polish each segment in turn, and keep whatever the caller then does to it."""
        accepted: list[Values] = [np.ones(1)]
        for stride in self._strides[:1:-1]:
            part = CircuitSegment(stride, np.ones(1), accepted[-1])
            accepted.append(part.pull_back(self.angles[part.rows], self.signs[part.entanglers]))
        head: Values = np.ones(1)
        for done, rest in enumerate(accepted[::-1]):
            if done:
                part = CircuitSegment(self._strides[done - 1], head, rest)
                head, _ = part.run(self.angles[part.rows], self.signs[part.entanglers])
            steps = [step for stride in self._strides[done : done + 2] for step in stride]
            segment = CircuitSegment(steps, head, rest)
            rows, entanglers = segment.rows, segment.entanglers
            current = SegmentVariants(
                self.angles[None, rows], self.signs[None, entanglers], self.is_free[None, rows]
            )
            fit = SegmentFit(segment, current)
            ceiling = self.slack + fit.first_loss
            share = min(1, _OVERBOOKING / (len(accepted) - done))
            progress = min(1, (done + 2) / len(accepted))
            yield _SegmentVisit(fit, fit.loss + share * (ceiling - fit.loss), progress)
            self.slack = ceiling - fit.loss
            self.angles[rows] = fit.current.angles[0]
            self.signs[entanglers] = fit.current.signs[0]
            self.is_free[rows] = fit.current.is_free[0]
