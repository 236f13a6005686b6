"""Choose the oracle and the fewest steps of a filter.

A :class:`FilterTask` goes in. The controlled runs come out, with the state that they let through.
The steps must keep both the infidelity and the chance of success close to those of an exact filter.
"""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget, Share
from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.rank1.filters.prediction import FilterModel, Mixture, state_of
from qiskit_rank1.rank1.planning.controlled_runs import doubling_runs
from qiskit_rank1.rank1.planning.encoded import Encoded, StepCounter, StepOptions, encode
from qiskit_rank1.rank1.planning.pruning import Pairs, all_pairs, fewest_pairs
from qiskit_rank1.rank1.planning.schedule import Schedule
from qiskit_rank1.rank1.planning.search import least_steps

_logger = logging.getLogger(__name__)

SUCCESS_TOLERANCE = 0.02
"""The chance of success may differ by this fraction from the start's fidelity with the target."""

_ERROR_FLOOR = 0.98
"""More steps bring the error down to about this fraction of the oracle's own, and no further."""

_HOPELESS_FLOOR = 0.98
"""A floor above this fraction of the budget leaves too little for any steps."""

_FEW_QUBITS = 4
"""On at most this many qubits the rotations oracle is about the cheapest, and by far the narrowest.
"""

_UNIFORM_TOLERANCE = 1e-9
"""A start within this infidelity of ``|+>`` counts as ``|+>``."""

_MAX_EXACT_WORK = 2e7
"""Pruning is modelled on every distinct value of f if that takes at most this many operations."""

_WAY_OUT = "Start from an initial state closer to f, narrow the domain, or allow more infidelity."


@dataclass(frozen=True, eq=False)
class ControlledRuns:
    """The plan of one phase estimation. With one run it is a Hadamard test.

    Attributes:
        encoded: The oracle.
        pairs: The products of its terms that a step keeps.
        runs: The schedule that each phase qubit controls, the longest first.
    """

    encoded: Encoded
    pairs: Pairs
    runs: tuple[Schedule, ...]

    @property
    def steps(self) -> int:
        return sum(run.steps for run in self.runs)


@dataclass(frozen=True, eq=False)
class FilterTask:
    """What one stage of a filter must do.

    Attributes:
        sampled: The real function under which it evolves.
        given: The user's oracle for that function or its formula's, if there is one.
        start: The state that goes in.
        target: The state that should come out.
        budget: The infidelity with ``target`` that is allowed.
        num_controls: The number of phase qubits.
    """

    sampled: SampledFunction
    given: ValueEncoding | None
    start: Mixture
    target: Values
    budget: ErrorBudget
    num_controls: int


def step_options(sampled: SampledFunction, oracle: str) -> StepOptions:
    """Return the options of a controlled step, given the user's argument ``oracle``."""
    is_small = oracle == "auto" and sum(sampled.bits) <= _FEW_QUBITS
    return StepOptions("rotations" if is_small else oracle)


def first_guess(encoded: Encoded, time: float) -> int:
    """Return the number of steps at which each rotates most of the state by about two radians."""
    return max(1, int(time * (encoded.nodes.uniform**2 @ encoded.nodes.values**4) / 2))


def plan_filter(
    task: FilterTask, options: StepOptions, count_step: StepCounter
) -> tuple[ControlledRuns, Mixture]:
    """Return the plan of the cheapest filter, and the state that it lets through."""

    def plan_with(oracle_share: Share) -> tuple[ControlledRuns, Mixture]:
        oracle_error = task.sampled.spendable(task.budget).part(oracle_share)
        encoded = encode(task.sampled, oracle_error, options, count_step, given=task.given)
        return _FilterSearch(task, encoded).cheapest()

    first, *others = shares.FILTER_ORACLE
    plans = [plan_with(first.oracle)]
    if task.given is None:
        for split in others:
            with suppress(OutOfReach):
                plans.append(plan_with(split.oracle))
    costs = [p.steps * options.cost.of(count_step(p.encoded, p.pairs)) for p, _ in plans]
    plan, passed = plans[int(np.argmin(costs))]
    _logger.info("%d steps, with the %s oracle", plan.steps, plan.encoded.encoding.oracle)
    return plan, passed


class _FilterSearch:
    """The search for the fewest steps and rotations with one oracle."""

    def __init__(self, task: FilterTask, encoded: Encoded) -> None:
        self._task = task
        self._encoded = encoded
        self._model = FilterModel(task.sampled, encoded)
        own = state_of(task.sampled, encoded.encoding.values)
        self._overlap = max(task.start.fidelity(own), 1e-300)
        self._floor = _ERROR_FLOOR * Mixture(own[:, None]).infidelity(task.target)
        self._budget = task.sampled.spendable(task.budget)

    def cheapest(self) -> tuple[ControlledRuns, Mixture]:
        """Return the cheapest plan with this oracle, and the state that it lets through."""
        task, encoded = self._task, self._encoded
        if self._floor >= _HOPELESS_FLOOR * self._budget:
            raise OutOfReach(f"The oracle alone misses infidelity {task.budget:g}.")

        def runs_of(steps: int) -> tuple[Schedule, ...]:
            return doubling_runs(2 * math.pi / 2**task.num_controls, task.num_controls, steps)

        def allowance_used(steps: int) -> float:
            return self._allowance_used(self._model.apply(task.start, runs_of(steps)))

        guess = first_guess(encoded, math.pi)
        runs = runs_of(least_steps(allowance_used, 1, "reflect", _WAY_OUT, guess))
        return self._pruned(ControlledRuns(encoded, all_pairs(encoded.encoding), runs))

    def _allowance_used(self, passed: Mixture) -> float:
        """Return the larger used fraction of two allowances: for infidelity, and for success."""
        excess = passed.infidelity(self._task.target) - self._floor
        shortfall = abs(passed.trace / self._task.start.trace / self._overlap - 1)
        return max(excess / (self._budget - self._floor), shortfall / SUCCESS_TOLERANCE)

    def _pruned(self, plan: ControlledRuns) -> tuple[ControlledRuns, Mixture]:
        """Drop the pairs of terms that the plan can spare, and predict what then passes."""
        start, encoded, runs = self._task.start, self._encoded, plan.runs
        if len(encoded.nodes) ** 3 * runs[0].steps * len(runs) <= _MAX_EXACT_WORK:
            pairs = fewest_pairs(
                encoded.encoding,
                lambda kept: self._allowance_used(self._model.apply(start, runs, kept)) <= 1,
            )
            return replace(plan, pairs=pairs), self._model.apply(start, runs, pairs)

        # These pairs are not modelled, so they may change the error by a few per cent at most.
        passed = self._model.apply(start, runs)
        error = max(passed.infidelity(self._task.target), 1e-15)
        room = min(self._task.budget / error - 1, shares.FILTER.unmodelled_pruning.fraction)
        allowed = room / 2 * math.sqrt(error * self._overlap) / math.pi
        is_uniform = start.infidelity(np.sqrt(self._task.sampled.weights)) < _UNIFORM_TOLERANCE
        pairs = encoded.harmless_pairs(allowed, None if is_uniform else allowed**2)
        return replace(plan, pairs=pairs), passed
