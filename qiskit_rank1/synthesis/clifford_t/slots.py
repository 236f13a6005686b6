"""The words that could stand for one rotation, and what each would do to the prepared state."""

from __future__ import annotations

import math

import numpy as np

from qiskit_rank1.circuits.resources.t_count import ANGLE_ROUND_OFF
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.synthesis.clifford_t.dense import TO_AXIS, rotation
from qiskit_rank1.synthesis.clifford_t.words import EIGHTH, IDENTITY, Word, approximate, reduced

_WIDEST_REFIT = 30
"""How far, in units of a word's usual error, an angle that hardly matters is moved."""

_TRIED_ERRORS = 0.8, 3.2
"""In the same units. A coarse word is worth a try, since the state may not feel its error."""

_COARSEST_ERROR, _LONGEST_MOVE = 0.2, 0.5
"""Beyond these, a multiple of pi/4 is as good."""


class Slot:
    """One rotation: the words found for it so far, and the gate that stands in its place.

    Its methods take ``products``, the 4 by 4 inner products of the state and of its miss just
    before this gate, each in the two halves where this qubit is 0 and 1.
    """

    def __init__(self, axis: str, angle: float) -> None:
        self._basis, self._angle = TO_AXIS[axis], angle
        self.word, self.matrix = IDENTITY, rotation(axis, angle)
        self.is_free = reduced(angle) > ANGLE_ROUND_OFF
        self._words: dict[tuple[int, ...], Word] = {}
        self._matrices, self._lengths = np.empty((0, 2, 2), complex), np.empty(0)
        below = math.floor(angle / EIGHTH)
        self._add([IDENTITY.between(below + k, 0) for k in range(-1, 3)])

    def search(self, products: Values, usual: float, tries: int, rng: np.random.Generator) -> None:
        """Find more words, near the angle that is best given all the other gates."""
        centre, width = self._refit(products, usual)
        finest, coarsest = _TRIED_ERRORS
        for shift, size, kind in rng.random((tries, 3)).tolist():
            error = min(usual * finest * (coarsest / finest) ** size, _COARSEST_ERROR)
            word = approximate(centre + (2 * shift - 1) * width, error, kind < 0.5)
            if word.powers not in self._words:
                self._add(word.variants())

    def choose(self, products: Values, price: float, room: float) -> float:
        """Take the best word of those that add at most ``room``, and return what it adds."""
        added = self._added(products, self._matrices)
        best = int(np.argmin(np.where(added <= room, self._lengths + price * added, np.inf)))
        if added[best] > room:  # Only round-off can exclude the word that is in place.
            return 0.0
        self.word, self.matrix = list(self._words.values())[best], self._matrices[best]
        return float(added[best])

    def _refit(self, products: Values, usual: float) -> tuple[float, float]:
        """The best exact angle, and how far from it the usual error is reached."""
        radius = min(_WIDEST_REFIT * usual, _LONGEST_MOVE)
        phases = np.exp(0.5j * np.outer(self._angle + radius * np.arange(-1, 2), [-1, 1]))
        three = self._basis * phases[:, None] @ self._basis.conj().T
        low, middle, high = self._added(products, three)
        curvature = max((low + high) / 2 - middle, usual**2)
        shift = np.clip((low - high) / (4 * curvature), -1, 1)
        return float(self._angle + radius * shift), radius * usual / math.sqrt(curvature)

    def _added(self, products: Values, matrices: Values) -> Reals:
        """The change in ``|miss|**2 - |<state|miss>|**2`` with each of these for the gate."""
        change = self.matrix.conj().T @ matrices - np.eye(2)
        own, mixed = products[:2, :2], products[2:, :2]
        towards = np.einsum("kij,ij->k", change, mixed)
        size = np.einsum("kij,kil,jl->k", change.conj(), change, own).real
        before = np.trace(mixed).conj()
        after = before + np.einsum("kij,ij->k", change, own) + towards.conj() + size
        added: Reals = 2 * towards.real + size - np.abs(after) ** 2 + abs(before) ** 2
        return added

    def _add(self, words: list[Word]) -> None:
        new = {w.powers: w.aligned(self._angle) for w in words if w.powers not in self._words}
        a, b = np.array([(word.a, word.b) for word in new.values()]).T
        matrices = np.array([[a, -b.conj()], [b, a.conj()]]).transpose(2, 0, 1)
        self._words |= new
        self._matrices = np.append(self._matrices, self._basis @ matrices @ self._basis.conj().T, 0)
        self._lengths = np.append(self._lengths, [word.t for word in new.values()])
