"""Choose each rotation's Clifford+T word by its effect on the one state that a circuit prepares.

In go the circuit's groups of qubits, each with its *residual*: the state that it prepares minus the
state that it should. Out comes a word for each rotation.

The algorithm is coordinate descent. With all other gates fixed, the infidelity is a known function
of one gate. A *sweep* goes through the circuit and gives each rotation the word of least ``T count
+ price * infidelity``. The price is adjusted between sweeps until the budget is met. So each word
makes up for the errors of the others, and errors that do not affect the state are free.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import T_GATES_PER_HALVING
from qiskit_rank1.core.types import Integers, Reals, Values
from qiskit_rank1.synthesis.clifford_t.candidates import ERROR_AT_UNIT_PRICE, WordCandidates
from qiskit_rank1.synthesis.clifford_t.dense import Group, applied, widened
from qiskit_rank1.synthesis.clifford_t.pruning import pruned_angles
from qiskit_rank1.synthesis.clifford_t.words import Word

_TOTAL_TRIES = 1900
"""The calls of gridsynth for a whole circuit. Twice as many would save under one T gate a word."""

_FEWEST_TRIES = 2
"""The fewest calls for one rotation, so that even in a long circuit it has a choice."""

_MOST_TRIES = 12
"""The most calls for one rotation. More seldom find a better word."""

_SEARCH_SWEEPS = 4
"""The first sweeps, over which those calls are spread."""

_MAX_SWEEPS = 30
"""The search fails if the error is not within the budget after this many sweeps."""

_LAST_SWEEPS = 5
"""The further sweeps at falling prices, which spend what is left of the budget on shorter words."""

_PRICE_STEP = 1.2
"""The factor by which the price rises in each sweep until the budget is met, and then falls."""

_LEAST_EXCESS = 0.25
"""The error over the budget counts as at least this, so one correction at most halves the price."""

_MOST_EXCESS = 16
"""That ratio counts as at most this, so one correction at most quadruples the price."""

_MOST_SAVED = 12
"""The T gates by which the sweeps at best shorten the average word, against gridsynth alone."""

_USUALLY_SAVED = 6
"""The T gates by which they usually do, counting the rotations that are rounded away."""

_HOPELESS_RATIO = 1.15
"""Give up at this multiple of the T count to beat. Further sweeps never save so much."""


class WordChoice(NamedTuple):
    """A word for each rotation, with the infidelity and the global phase that the words add."""

    words: list[Word]
    added: float
    phase: float

    @property
    def t(self) -> int:
        """The T count of all the words."""
        return sum(word.t for word in self.words)


class Sweeper(Protocol):
    """Holds some of a circuit's rotations, and knows what their words do to the state."""

    rotations: list[WordCandidates]

    @property
    def added(self) -> float: ...
    @property
    def phase(self) -> float: ...
    def sweep(self, price: float, tries: int, room: float, rng: np.random.Generator) -> None: ...


def choose_words(
    residuals: Mapping[Group, Values], budget: ErrorBudget, limit: float
) -> WordChoice | None:
    """Find short words that add at most ``budget`` to the infidelity.

    Args:
        residuals: For each group with rotations, the state that it prepares minus its target.
        budget: The infidelity that the words may add.
        limit: A T count to beat. The search gives up once that is hopeless.

    Returns:
        The words in the order of the program's rotations, or None if the search failed or gave up.
    """
    order = np.argsort([number for group in residuals for number in group.numbers])
    price = ERROR_AT_UNIT_PRICE * len(order) / budget
    # Rounding a rotation away saves a whole word, which is worth this much infidelity.
    worth = T_GATES_PER_HALVING * math.log2(price) / price
    pruning_each = budget.part(shares.CHOSEN_WORDS.pruning) / len(order)
    sweepers = [
        _GroupSweeper(group, residual, worth, pruning_each * len(group.angles))
        for group, residual in residuals.items()
    ]
    return descend_on_words(sweepers, order.tolist(), budget, limit)


def likely_t_gates(rotations: Integers, budget: float) -> Reals:
    """About the T gates of this many rotations, once sweeps have chosen words within ``budget``."""
    return rotations * (T_GATES_PER_HALVING * np.log2(rotations / budget) - _USUALLY_SAVED)


def descend_on_words(
    sweepers: Sequence[Sweeper], order: Sequence[int], budget: float, limit: float
) -> WordChoice | None:
    """Sweep at changing prices until the budget is just met. The rest is as in ``choose_words``.

    Args:
        order: For each rotation of the program, its place among those of all the sweepers.
    """
    rotations = [rotation for sweeper in sweepers for rotation in sweeper.rotations]
    free = sum(rotation.is_free for rotation in rotations) or 1
    floor = sum(sweeper.added for sweeper in sweepers)  # What pruning has already added.
    price = ERROR_AT_UNIT_PRICE * free / (budget - floor)
    word_length = T_GATES_PER_HALVING * math.log2(price / ERROR_AT_UNIT_PRICE)
    if free * (word_length - _MOST_SAVED) > limit:
        return None
    tries = min(max(_TOTAL_TRIES // free, _FEWEST_TRIES), _MOST_TRIES)
    rng = np.random.default_rng(0)

    def sweep(price: float, tries: int, most: float = math.inf) -> WordChoice:
        """Sweep every group once, while keeping the added infidelity within ``most``."""
        for sweeper in sweepers:
            sweeper.sweep(price, tries, most - sum(each.added for each in sweepers), rng)
        added = sum(sweeper.added for sweeper in sweepers)
        phase = sum(sweeper.phase for sweeper in sweepers)
        return WordChoice([rotations[k].word for k in order], added, phase)

    for count in range(_MAX_SWEEPS):
        if count < _SEARCH_SWEEPS:
            new_tries = (tries + _SEARCH_SWEEPS - 1 - count) // _SEARCH_SWEEPS
        else:
            # If the words found so far do not meet the budget soon, each sweep looks for one more.
            new_tries = int(count >= 2 * _SEARCH_SWEEPS)
        choice = sweep(price, new_tries)
        if choice.added <= budget and count + 1 >= _SEARCH_SWEEPS:
            break
        if choice.t > _HOPELESS_RATIO * limit and choice.added > (budget + floor) / 2:
            return None
        # The error usually falls as 1 / price, but can fall as its square. Hence the square root.
        excess = min(max((choice.added - floor) / (budget - floor), _LEAST_EXCESS), _MOST_EXCESS)
        price *= math.sqrt(excess) * (1 if count + 1 < _SEARCH_SWEEPS else _PRICE_STEP)
    else:
        return None
    for count in range(1, _LAST_SWEEPS + 1):
        choice = sweep(price / _PRICE_STEP**count, 0, budget)
    return choice


class _GroupSweeper:
    """Sweeps one group, and keeps its state and its residual up to date.

    The infidelity is computed from the residual, which keeps the digits that an overlap near 1
    would lose. At the start, rotations that the others can replace are rounded to multiples of
    pi/4.

    Args:
        group: The qubits and their gates.
        residual: The state that they prepare, minus the target.
        worth: The infidelity that may be added to save one word by that rounding.
        most: The infidelity that all such rounding may add.
    """

    def __init__(self, group: Group, residual: Values, worth: float, most: float) -> None:
        state = group.state(group.angles)
        target = state - residual
        self.group = group
        self._both = np.array([state, residual])
        self._start_infidelity = self._infidelity()
        self._start_phase = self._phase()
        angles = pruned_angles(group, target, worth, most)
        self.rotations = list(map(WordCandidates, group.axes, angles.tolist()))
        state = group.state(angles)
        self._both = np.array([state, state - target])

    @property
    def added(self) -> float:
        """The infidelity that the current gates add to that of the original ones."""
        return self._infidelity() - self._start_infidelity

    @property
    def phase(self) -> float:
        """The global phase that the current gates add."""
        return self._phase() - self._start_phase

    def sweep(self, price: float, tries: int, room: float, rng: np.random.Generator) -> None:
        """Choose every rotation's word again, adding at most ``room`` to the infidelity.

        The residual is first carried back to the start of the circuit. It then moves forward with
        the state, so that both are known just before each rotation. There, ``tries`` new words are
        searched for before one is chosen.
        """
        residual = self._both[1].copy()
        aside = {}
        for places, size, matrix, number in reversed(self.group.steps):
            if size < len(residual):
                # No earlier gate changes the amplitudes in which a later qubit is 1.
                residual, aside[size] = residual[:size], residual[size:]
            matrix = matrix if number is None else self.rotations[number].matrix
            residual = applied(None if matrix is None else matrix.conj().T, residual, places)
        both = np.array([widened(np.ones(1, complex), len(residual)), residual])
        for places, size, matrix, number in self.group.steps:
            if (known := both.shape[1]) < size:
                both = widened(both, size)
                both[1, known:] = aside[known]
            if number is None:
                both = applied(matrix, both, places)
                continue
            halves = both.reshape(2, -1, 2, 2 ** places[0]).swapaxes(1, 2)
            rows = halves.reshape(4, -1)
            gate = self.rotations[number]
            # The residual takes the old gate, plus what the change of gate does to the state.
            step = np.zeros((4, 4), complex)
            step[2:, 2:] = gate.matrix
            room -= gate.improve(rows.conj() @ rows.T, price, tries, room, rng)
            step[:2, :2], step[2:, :2] = gate.matrix, gate.matrix - step[2:, 2:]
            both = (step @ rows).reshape(halves.shape).swapaxes(1, 2).reshape(2, -1)
        self._both = both

    def _infidelity(self) -> float:
        state, residual = self._both
        return float(np.vdot(residual, residual).real - abs(np.vdot(state, residual)) ** 2)

    def _phase(self) -> float:
        state, residual = self._both
        return float(np.angle(1 - np.vdot(residual, state)))
