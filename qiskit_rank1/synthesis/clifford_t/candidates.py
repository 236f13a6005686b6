"""The Clifford+T words that could replace one rotation, and what each would do to the state.

The sweeps of ``sweeps.py`` keep one :class:`WordCandidates` for each rotation of a circuit.
"""

from __future__ import annotations

import math

import numpy as np

from qiskit_rank1.circuits.resources.t_count import ANGLE_ROUND_OFF
from qiskit_rank1.core.cost_model import T_GATES_PER_HALVING
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.synthesis.clifford_t.dense import TO_AXIS, rotation
from qiskit_rank1.synthesis.clifford_t.words import EIGHTH, IDENTITY, Word, approximate, reduced

ERROR_AT_UNIT_PRICE = T_GATES_PER_HALVING / math.log(2)
"""The squared error that minimises a word's ``T count + price * error`` is this over the price."""

_WIDEST_REFIT = 30
"""The farthest that an angle is moved from its start, in units of a word's usual error."""

_LONGEST_MOVE = 0.5
"""The same limit in radians. Farther away, a multiple of pi/4 would do as well."""

_FINEST_TRIED = 0.8
"""The smallest error that gridsynth is asked for, in units of a word's usual error."""

_COARSEST_TRIED = 3.2
"""The largest. A coarse word is worth trying, since its error may hardly affect the state."""

_MAX_WORD_ERROR = 0.2
"""No word is asked for with a larger error, since a multiple of pi/4 is always this close."""


def word_matrices(axis: str, words: list[Word]) -> Values:
    """Return the matrix of each word, turned to this axis."""
    a, b = np.array([(word.a, word.b) for word in words]).T
    matrices = np.array([[a, -b.conj()], [b, a.conj()]]).transpose(2, 0, 1)
    return np.asarray(TO_AXIS[axis] @ matrices @ TO_AXIS[axis].conj().T)


class WordCandidates:
    """The words found so far for one rotation, and the one that is now chosen.

    The methods take ``products``, a 4 by 4 Gram matrix. Its vectors are the state and the residual
    just before this gate, each split into the halves where the gate's qubit is 0 and 1. That is all
    that is needed to find the infidelity for any replacement of the gate.

    Attributes:
        word: The chosen word.
        matrix: The matrix of that word, or of the exact rotation until a word is chosen.
        is_free: Whether the angle is not a multiple of pi/4, so that it needs a search.
    """

    def __init__(self, axis: str, angle: float) -> None:
        self._axis = axis
        self._angle = angle
        self.word = IDENTITY
        self.matrix = rotation(axis, angle)
        self.is_free = reduced(angle) > ANGLE_ROUND_OFF
        self._words: dict[tuple[int, ...], Word] = {}
        self._matrices = np.empty((0, 2, 2), complex)
        self._lengths = np.empty(0)
        # The nearest multiples of pi/4 are always candidates, and take at most one T gate.
        below = math.floor(angle / EIGHTH)
        self._add([IDENTITY.between(below + k, 0) for k in range(-1, 3)])

    def improve(
        self, products: Values, price: float, tries: int, room: float, rng: np.random.Generator
    ) -> float:
        """Search for ``tries`` new words, choose one, and return the infidelity that this adds."""
        if tries and self.is_free:
            self.search(products, math.sqrt(ERROR_AT_UNIT_PRICE / price), tries, rng)
        return self.choose(products, price, room)

    def search(self, products: Values, usual: float, tries: int, rng: np.random.Generator) -> None:
        """Call gridsynth ``tries`` times, near the angle that is best given all the other gates.

        The angles and errors are drawn at random, on the scale of ``usual``, a word's usual error.
        """
        centre, width = self._refit(products, usual)
        for shift, size, kind in rng.random((tries, 3)).tolist():
            error = usual * _FINEST_TRIED * (_COARSEST_TRIED / _FINEST_TRIED) ** size
            error = min(error, _MAX_WORD_ERROR)
            word = approximate(centre + (2 * shift - 1) * width, error, is_odd=kind < 0.5)
            if word.powers not in self._words:
                self._add(word.variants())

    def choose(self, products: Values, price: float, room: float) -> float:
        """Choose the word of least ``T count + price * infidelity``, and return what it adds.

        Words that would add more than ``room`` to the infidelity are left out.
        """
        added = self._added(products, self._matrices)
        best = int(np.argmin(np.where(added <= room, self._lengths + price * added, np.inf)))
        if added[best] > room:  # Only round-off can exclude the word that is in place.
            return 0.0
        self.word = list(self._words.values())[best]
        self.matrix = self._matrices[best]
        return float(added[best])

    def _refit(self, products: Values, usual: float) -> tuple[float, float]:
        """Return the best exact angle, and how far from it the state's error grows by ``usual``.

        Both come from a parabola through the infidelities at three angles.
        """
        radius = min(_WIDEST_REFIT * usual, _LONGEST_MOVE)
        phases = np.exp(0.5j * np.outer(self._angle + radius * np.arange(-1, 2), [-1, 1]))
        three = TO_AXIS[self._axis] * phases[:, None] @ TO_AXIS[self._axis].conj().T
        low, middle, high = self._added(products, three)
        curvature = max((low + high) / 2 - middle, usual**2)
        shift = np.clip((low - high) / (4 * curvature), -1, 1)
        return float(self._angle + radius * shift), radius * usual / math.sqrt(curvature)

    def _added(self, products: Values, matrices: Values) -> Reals:
        """Return the change in the infidelity if each of these matrices replaced the current gate.

        The infidelity is taken as ``|residual|**2 - |<state|residual>|**2``.
        """
        change = self.matrix.conj().T @ matrices - np.eye(2)
        own = products[:2, :2]  # The state with itself.
        mixed = products[2:, :2]  # The residual with the state.
        towards = np.einsum("kij,ij->k", change, mixed)
        size = np.einsum("kij,kil,jl->k", change.conj(), change, own).real
        before = np.trace(mixed).conj()
        after = before + np.einsum("kij,ij->k", change, own) + towards.conj() + size
        added: Reals = 2 * towards.real + size - np.abs(after) ** 2 + abs(before) ** 2
        return added

    def _add(self, words: list[Word]) -> None:
        """Add the words that are new, with their matrices and T counts."""
        new = {w.powers: w.aligned(self._angle) for w in words if w.powers not in self._words}
        matrices = word_matrices(self._axis, list(new.values()))
        self._words |= new
        self._matrices = np.append(self._matrices, matrices, 0)
        self._lengths = np.append(self._lengths, [word.t for word in new.values()])
