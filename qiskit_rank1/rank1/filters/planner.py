"""Choose the oracle and the fewest steps of a filter."""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.rank1.filters.controlled_model import doubling_runs
from qiskit_rank1.rank1.filters.model import FilterModel, Mixture, state_of
from qiskit_rank1.rank1.planning.encoded import Encoded, StepCounter, StepOptions, encode
from qiskit_rank1.rank1.planning.pruning import Pairs, all_pairs, fewest_pairs
from qiskit_rank1.rank1.planning.schedule import Schedule
from qiskit_rank1.rank1.planning.search import least_steps

_logger = logging.getLogger(__name__)

SUCCESS_TOLERANCE = 0.02
"""How far, relatively, the steps may move the success probability from the overlap."""

_ORACLE_SHARES = (0.3, 0.7)
"""The oracle's parts of the budget that are tried. The steps get the rest."""

_FEW_QUBITS = 4
"""Up to here rotations cost about the least, and keep to what dense simulators hold."""

_UNMODELLED_SHARE = 0.05
"""The most by which pruning that is not modelled may change the infidelity."""

_MAX_EXACT_WORK = 2e7
"""Pruning is modelled exactly if a run on every distinct value takes about this many operations."""

_WAY_OUT = "Start from an initial state closer to f, narrow the domain, or allow more infidelity."


@dataclass(frozen=True, eq=False)
class ControlledRuns:
    """The controlled evolutions of one phase estimation. With one run it is a Hadamard test."""

    encoded: Encoded
    pairs: Pairs
    runs: tuple[Schedule, ...]

    @property
    def steps(self) -> int:
        return sum(run.steps for run in self.runs)


@dataclass(frozen=True, eq=False)
class FilterTask:
    """Take ``start`` to within ``infidelity`` of ``target``, by evolving under a real ``sampled``.

    Attributes:
        given: The oracle, if it is not the compiler's to choose.
    """

    sampled: SampledFunction
    given: ValueEncoding | None
    start: Mixture
    target: Values
    infidelity: float
    num_controls: int


def step_options(sampled: SampledFunction, oracle: str) -> StepOptions:
    """The options of a controlled step."""
    is_small = oracle == "auto" and sum(sampled.bits) <= _FEW_QUBITS
    return StepOptions("rotations" if is_small else oracle)


def first_guess(encoded: Encoded, time: float) -> int:
    """Steps that rotate the bulk of the state by about two radians each."""
    return max(1, int(time * (encoded.nodes.uniform**2 @ encoded.nodes.values**4) / 2))


def plan_filter(
    task: FilterTask, options: StepOptions, count_step: StepCounter
) -> tuple[ControlledRuns, Mixture]:
    """The cheapest filter, and the state that it lets through."""

    def with_share(share: float) -> tuple[ControlledRuns, Mixture]:
        budget = share * task.sampled.spendable(task.infidelity)
        return _Search(
            task, encode(task.sampled, budget, options, count_step, given=task.given)
        ).cheapest()

    plans = [with_share(_ORACLE_SHARES[0])]
    for share in _ORACLE_SHARES[1:] if task.given is None else ():
        with suppress(OutOfReach):
            plans.append(with_share(share))
    costs = [p.steps * options.cost.of(count_step(p.encoded, p.pairs)) for p, _ in plans]
    plan, passed = plans[int(np.argmin(costs))]
    _logger.info("%d steps, with the %s oracle", plan.steps, plan.encoded.encoding.oracle)
    return plan, passed


class _Search:
    def __init__(self, task: FilterTask, encoded: Encoded) -> None:
        self._task, self._encoded = task, encoded
        self._model = FilterModel(task.sampled, encoded)
        own = state_of(task.sampled, encoded.encoding.values)
        self._overlap = max(task.start.fidelity(own), 1e-300)
        self._floor = 0.98 * Mixture(own[:, None]).infidelity(task.target)
        self._budget = task.sampled.spendable(task.infidelity)

    def cheapest(self) -> tuple[ControlledRuns, Mixture]:
        task, encoded = self._task, self._encoded
        if self._floor >= 0.98 * self._budget:
            raise OutOfReach(f"The oracle alone misses infidelity {task.infidelity:g}.")

        def runs_of(steps: int) -> tuple[Schedule, ...]:
            return doubling_runs(2 * math.pi / 2**task.num_controls, task.num_controls, steps)

        def strain(steps: int) -> float:
            return self._strain(self._model.apply(task.start, runs_of(steps)))

        runs = runs_of(least_steps(strain, 1, "reflect", _WAY_OUT, first_guess(encoded, math.pi)))
        return self._pruned(ControlledRuns(encoded, all_pairs(encoded.encoding), runs))

    def _strain(self, passed: Mixture) -> float:
        """The larger share used of the two allowances: for infidelity, and for success."""
        excess = passed.infidelity(self._task.target) - self._floor
        shortfall = abs(passed.trace / self._task.start.trace / self._overlap - 1)
        return max(excess / (self._budget - self._floor), shortfall / SUCCESS_TOLERANCE)

    def _pruned(self, plan: ControlledRuns) -> tuple[ControlledRuns, Mixture]:
        start, encoded, runs = self._task.start, self._encoded, plan.runs
        if len(encoded.nodes) ** 3 * runs[0].steps * len(runs) <= _MAX_EXACT_WORK:
            pairs = fewest_pairs(
                encoded.encoding,
                lambda kept: self._strain(self._model.apply(start, runs, kept)) <= 1,
            )
            return replace(plan, pairs=pairs), self._model.apply(start, runs, pairs)

        # These pairs are not modelled, so they may change the error by a few per cent at most.
        passed = self._model.apply(start, runs)
        error = max(passed.infidelity(self._task.target), 1e-15)
        room = min(self._task.infidelity / error - 1, _UNMODELLED_SHARE)
        allowed = room / 2 * math.sqrt(error * self._overlap) / math.pi
        is_uniform = start.infidelity(np.sqrt(self._task.sampled.weights)) < 1e-9
        pairs = encoded.harmless_pairs(allowed, None if is_uniform else allowed**2)
        return replace(plan, pairs=pairs), passed
