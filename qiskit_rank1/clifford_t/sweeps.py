"""Choose each rotation's word by what it does to the one state that a circuit prepares.

With all other gates fixed, the infidelity is a known function of one gate. So each sweep through
the circuit gives every rotation the word of least T count plus a price times the infidelity. That
refits the angle to the errors of all the others, and favours errors that the state does not feel.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_rank1.clifford_t.dense import Group, applied, transformed
from qiskit_rank1.clifford_t.gates import ROTATIONS
from qiskit_rank1.clifford_t.words import EIGHTH, IDENTITY, Word, approximate
from qiskit_rank1.functions.grid import Values

_ERROR_AT_UNIT_PRICE = 1.5 / math.log(2)
"""A word has 1.5 log2(1 / e) T gates for the squared error e, so the best e is this / price."""

_TRIES, _MOST_TRIES_A_SWEEP = 800, 3
"""Calls of gridsynth for a whole circuit, and for one rotation in one sweep."""

_SWEEPS, _FEWEST_SWEEPS, _WORK = 24, 5, 2**27
"""Large states get fewer sweeps, so that gates times amplitudes stay near the last number."""

_WIDEST_REFIT = 30
"""How far, in units of a word's usual error, an angle that hardly matters is moved."""

_TO_AXIS = {
    "rx": np.array([[1, 1], [1, -1]]) / math.sqrt(2),
    "ry": np.array([[1, 1], [1j, -1j]]) / math.sqrt(2),
    "rz": np.eye(2),
}


class Choice(NamedTuple):
    """A word for each rotation, the infidelity that they add, and the phase that they add."""

    words: list[Word]
    added: float
    phase: float

    @property
    def t(self) -> int:
        return sum(word.t for word in self.words)


def choose_words(
    groups: Sequence[Group], states: Sequence[Values], misses: Sequence[Values], budget: float
) -> Choice | None:
    """Short words that add at most ``budget`` to the infidelity, if the sweeps find them.

    Args:
        states: What each group prepares with exact rotations.
        misses: Each of those minus what it should be.
    """
    parts = [_Part(*each) for each in zip(groups, states, misses, strict=True) if each[0].rotations]
    order = np.argsort([number for part in parts for number in part.group.rotations])
    sweeps = min(max(_WORK // sum(part.group.work for part in parts), _FEWEST_SWEEPS), _SWEEPS)
    tries = max(_TRIES // len(order), 2)
    price, best = _ERROR_AT_UNIT_PRICE * len(order) / budget, None
    rng = np.random.default_rng(0)
    for sweep in range(2 * _SWEEPS):
        now = min(tries, max(_MOST_TRIES_A_SWEEP, tries // (sweeps - 2)))
        tries -= now
        for part in parts:
            part.sweep(price, now if sweep < sweeps or best else 1, rng)
        added = sum(part.added for part in parts)
        words = [slot.word for part in parts for slot in part.slots]
        choice = Choice([words[k] for k in order], added, sum(part.phase for part in parts))
        if added <= budget and (best is None or choice.t < best.t):
            best = choice
        if best is not None and sweep + 1 >= sweeps:
            break
        change = min(max(added / budget, 0.5), 4)
        price *= change * (1.1 if best is None and sweep + 2 >= sweeps else 1)
    return best


class _Slot:
    """One rotation: the words found for it so far, and the gate that stands in its place."""

    def __init__(self, axis: str, angle: float) -> None:
        self._basis, self._angle = _TO_AXIS[axis], angle
        self.word, self.matrix = IDENTITY, ROTATIONS[axis](angle).to_matrix()
        self._words: dict[tuple[int, ...], Word] = {}
        self._matrices, self._lengths = np.empty((0, 2, 2), complex), np.empty(0)
        below = math.floor(angle / EIGHTH)
        self._add([IDENTITY.between(below + k, 0) for k in range(-1, 3)])

    def choose(self, pair: Values, price: float, tries: int, rng: np.random.Generator) -> None:
        """Take the best word, given the state and its miss just before this gate.

        Args:
            pair: The 4 by 4 inner products of their halves, in which this qubit is 0 and 1.
        """
        usual = math.sqrt(_ERROR_AT_UNIT_PRICE / price)
        centre, width = self._refit(pair, usual)
        for _ in range(tries):
            shift, size, kind = rng.random(3)
            angle = centre + (2 * shift - 1) * width
            word = approximate(angle, min(usual * 2 ** (2 * size - 0.3), 0.2), bool(kind < 0.5))
            if word.powers not in self._words:
                self._add(word.variants())
        best = int(np.argmin(self._lengths + price * self._losses(pair, self._matrices)))
        self.word, self.matrix = list(self._words.values())[best], self._matrices[best]

    def _refit(self, pair: Values, usual: float) -> tuple[float, float]:
        """The best exact angle, and how far from it the usual error is reached."""
        reach = min(_WIDEST_REFIT * usual, 0.5)
        phases = np.exp(0.5j * np.outer(self._angle + reach * np.arange(-1, 2), [-1, 1]))
        low, middle, high = self._losses(pair, self._basis * phases[:, None] @ self._basis.conj().T)
        curvature = max((low + high) / 2 - middle, usual**2)
        shift = np.clip((low - high) / (4 * curvature), -1, 1)
        return float(self._angle + reach * shift), reach * usual / math.sqrt(curvature)

    def _losses(self, pair: Values, matrices: Values) -> Values:
        """The infidelity with each of these in place of the gate, but for a constant."""
        change = self.matrix.conj().T @ matrices - np.eye(2)
        own, mixed = pair[:2, :2], pair[2:, :2]
        towards = np.einsum("kij,ij->k", change, mixed)
        size = np.einsum("kij,kil,jl->k", change.conj(), change, own).real
        along = np.trace(mixed).conj() + np.einsum("kij,ij->k", change, own) + towards.conj() + size
        losses: Values = 2 * towards.real + size - np.abs(along) ** 2
        return losses

    def _add(self, words: list[Word]) -> None:
        new = list({w.powers: w for w in words if w.powers not in self._words}.values())
        a, b = np.array([(word.a, word.b) for word in new]).T
        signs = np.where((a * np.exp(0.5j * self._angle)).real < 0, -1, 1)
        matrices = (signs * np.array([[a, -b.conj()], [b, a.conj()]])).transpose(2, 0, 1)
        self._words |= {word.powers: word for word in new}
        self._matrices = np.append(self._matrices, self._basis @ matrices @ self._basis.conj().T, 0)
        self._lengths = np.append(self._lengths, [word.t for word in new])


class _Part:
    """A group's state and its miss, which keeps the digits that an overlap near 1 would lose."""

    def __init__(self, group: Group, state: Values, miss: Values) -> None:
        self.group, self._both = group, np.array([state, miss])
        self._gates = [
            (_Slot(gate.name, gate.params[0]) if gate.name in ROTATIONS else gate, places)
            for gate, places in group.gates
        ]
        self.slots = [gate for gate, _ in self._gates if isinstance(gate, _Slot)]
        self._start = self._infidelity(), self._phase()

    @property
    def added(self) -> float:
        return self._infidelity() - self._start[0]

    @property
    def phase(self) -> float:
        return self._phase() - self._start[1]

    def sweep(self, price: float, tries: int, rng: np.random.Generator) -> None:
        miss = self._both[1].copy()
        for gate, places in reversed(self._gates):
            if isinstance(gate, _Slot):
                miss = transformed(gate.matrix.conj().T, miss, places)
            else:
                miss = applied(gate, miss, places, inverse=True)
        both = np.array([np.arange(len(miss)) == 0, miss])
        for gate, places in self._gates:
            if not isinstance(gate, _Slot):
                both = applied(gate, both, places)
                continue
            halves = both.reshape(2, -1, 2, 2 ** places[0]).swapaxes(1, 2)
            rows, old = halves.reshape(4, -1), gate.matrix
            gate.choose(rows.conj() @ rows.T, price, tries, rng)
            step = np.kron(np.eye(2), old) + np.kron([[1, 0], [1, 0]], gate.matrix - old)
            both = (step @ rows).reshape(halves.shape).swapaxes(1, 2).reshape(2, -1)
        self._both = both

    def _infidelity(self) -> float:
        state, miss = self._both
        return float(np.vdot(miss, miss).real - abs(np.vdot(state, miss)) ** 2)

    def _phase(self) -> float:
        state, miss = self._both
        return float(np.angle(1 - np.vdot(miss, state)))
