"""Choose each rotation's word by what it does to the one state that a circuit prepares.

With all other gates fixed, the infidelity is a known function of one gate. So each sweep through
the circuit gives every rotation the word of least T count plus a price times the infidelity. That
refits the angle to the errors of all the others, and favours errors that the state does not feel.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.synthesis.clifford_t.dense import Group, applied, widened
from qiskit_rank1.synthesis.clifford_t.pruning import pruned_angles
from qiskit_rank1.synthesis.clifford_t.slots import Slot
from qiskit_rank1.synthesis.clifford_t.words import Word

_ERROR_AT_UNIT_PRICE = 1.5 / math.log(2)
"""A word has 1.5 log2(1 / e) T gates for the squared error e, so the best e is this / price."""

_TRIES, _FEWEST_TRIES, _MOST_TRIES = 1900, 2, 12
"""Calls of gridsynth for a whole circuit, and for one rotation. Twice as many save under one T."""

_SEARCHES, _MOST_SWEEPS, _LAST_SWEEPS = 4, 30, 5
"""The first sweeps find words, the next get within the budget, and the last spend what is left."""

_PRICE_STEP = 1.2
"""By this the price rises until the budget is met, and then falls."""

_MOST_SAVED = 12
"""The T gates by which the sweeps at best shorten the average word, against gridsynth alone."""

_HOPELESS = 1.15
"""Further sweeps never shorten the words by more than this factor."""

_PRUNING_SHARE = 0.5
"""The most of the budget that rounding whole rotations away may take."""


class Choice(NamedTuple):
    """A word for each rotation, the infidelity that they add, and the phase that they add."""

    words: list[Word]
    added: float
    phase: float

    @property
    def t(self) -> int:
        return sum(word.t for word in self.words)


def choose_words(misses: Mapping[Group, Values], budget: float, limit: float) -> Choice | None:
    """Short words that add at most ``budget`` to the infidelity, if the sweeps find them.

    Args:
        misses: For each group with rotations, what it prepares minus what it should.
        limit: A T count to beat. The search gives up once that is hopeless.
    """
    order = np.argsort([number for group in misses for number in group.numbers])
    price = _ERROR_AT_UNIT_PRICE * len(order) / budget
    worth, most = 1.5 * math.log2(price) / price, _PRUNING_SHARE * budget / len(order)
    parts = [_Part(group, miss, worth, most * len(group.angles)) for group, miss in misses.items()]
    slots = [slot for part in parts for slot in part.slots]
    free, floor = sum(slot.is_free for slot in slots) or 1, sum(part.added for part in parts)
    price = _ERROR_AT_UNIT_PRICE * free / (budget - floor)
    if free * (1.5 * math.log2(price / _ERROR_AT_UNIT_PRICE) - _MOST_SAVED) > limit:
        return None
    tries = min(max(_TRIES // free, _FEWEST_TRIES), _MOST_TRIES)
    rng = np.random.default_rng(0)

    def sweep(price: float, tries: int, most: float = math.inf) -> Choice:
        for part in parts:
            part.sweep(price, tries, most - sum(each.added for each in parts), rng)
        added, phase = sum(part.added for part in parts), sum(part.phase for part in parts)
        return Choice([slots[k].word for k in order], added, phase)

    for count in range(_MOST_SWEEPS):
        is_searching = count < _SEARCHES
        share = (tries + _SEARCHES - 1 - count) // _SEARCHES
        choice = sweep(price, share if is_searching else int(count >= 2 * _SEARCHES))
        if choice.added <= budget and count + 1 >= _SEARCHES:
            break
        if choice.t > _HOPELESS * limit and choice.added > (budget + floor) / 2:
            return None
        # The error can be twice as steep in the price as it is on average, so steps are short.
        excess = min(max((choice.added - floor) / (budget - floor), 0.25), 16)
        price *= math.sqrt(excess) * (1 if count + 1 < _SEARCHES else _PRICE_STEP)
    else:
        return None
    for count in range(1, _LAST_SWEEPS + 1):
        choice = sweep(price / _PRICE_STEP**count, 0, budget)
    return choice


class _Part:
    """A group's state and its miss, which keeps the digits that an overlap near 1 would lose."""

    def __init__(self, group: Group, miss: Values, worth: float, most: float) -> None:
        state = group.state(group.angles)
        self.group, self._both, target = group, np.array([state, miss]), state - miss
        self._start = self._infidelity(), self._phase()
        angles = pruned_angles(group, target, worth, most)
        self.slots = list(map(Slot, group.axes, angles.tolist()))
        state = group.state(angles)
        self._both = np.array([state, state - target])

    @property
    def added(self) -> float:
        return self._infidelity() - self._start[0]

    @property
    def phase(self) -> float:
        return self._phase() - self._start[1]

    def sweep(self, price: float, tries: int, room: float, rng: np.random.Generator) -> None:
        """Carry the miss back to the start, and then forward with the state, choosing words."""
        miss, aside = self._both[1].copy(), {}
        for places, size, matrix, slot in reversed(self.group.steps):
            if size < len(miss):  # No earlier gate changes the part where a later qubit is 1.
                miss, aside[size] = miss[:size], miss[size:]
            matrix = matrix if slot is None else self.slots[slot].matrix
            miss = applied(None if matrix is None else matrix.conj().T, miss, places)
        both = np.array([widened(np.ones(1, complex), len(miss)), miss])
        for places, size, matrix, slot in self.group.steps:
            if (known := both.shape[1]) < size:
                both = widened(both, size)
                both[1, known:] = aside[known]
            if slot is None:
                both = applied(matrix, both, places)
                continue
            halves = both.reshape(2, -1, 2, 2 ** places[0]).swapaxes(1, 2)
            rows, gate = halves.reshape(4, -1), self.slots[slot]
            step = np.zeros((4, 4), complex)
            step[2:, 2:] = gate.matrix
            products = rows.conj() @ rows.T
            if tries and gate.is_free:
                gate.search(products, math.sqrt(_ERROR_AT_UNIT_PRICE / price), tries, rng)
            room -= gate.choose(products, price, room)
            step[:2, :2], step[2:, :2] = gate.matrix, gate.matrix - step[2:, 2:]
            both = (step @ rows).reshape(halves.shape).swapaxes(1, 2).reshape(2, -1)
        self._both = both

    def _infidelity(self) -> float:
        state, miss = self._both
        return float(np.vdot(miss, miss).real - abs(np.vdot(state, miss)) ** 2)

    def _phase(self) -> float:
        state, miss = self._both
        return float(np.angle(1 - np.vdot(miss, state)))
