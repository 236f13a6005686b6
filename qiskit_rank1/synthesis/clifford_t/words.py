"""Find *words*: sequences of H and T gates that are close to a rotation about Z.

In go an angle and an error, and out comes a :class:`Word`. The search is Qiskit's ``gridsynth_rz``
(Ross and Selinger, arXiv:1403.2975).
"""

from __future__ import annotations

import cmath
import math
import threading
from functools import lru_cache
from typing import NamedTuple

from qiskit.circuit import QuantumCircuit
from qiskit.converters import circuit_to_dag
from qiskit.synthesis import gridsynth_rz
from qiskit.transpiler.passes import SynthesizeRZRotations

EIGHTH = math.pi / 4
"""The angle of a T gate, which is an eighth of a turn."""

_DIGITS = 14
"""Angles that agree to so many decimals differ only by round-off, and share a word."""

_POWERS = {"t": 1, "s": 2, "z": 4, "sdg": 6, "tdg": 7, "id": 0}
"""Each phase gate as a power of T."""

_GRIDSYNTH_LOCK = threading.Lock()


class Word(NamedTuple):
    """A sequence of powers of T, with an H between each two.

    Attributes:
        powers: The exponents, from 0 to 7, in the order applied.
        a, b: The word's matrix is ``[[a, -b*], [b, a*]]``, up to a global phase.
    """

    powers: tuple[int, ...]
    a: complex
    b: complex

    @classmethod
    def of(cls, powers: tuple[int, ...]) -> Word:
        """Make the word of these powers, by multiplying out its matrix."""
        a, b = 1 + 0j, 0j
        for place, power in enumerate(powers):
            if place:
                a, b = 1j * (a + b), 1j * (a - b)
            a, b = a * _rz_phase(-power), b * _rz_phase(power)
        norm = math.hypot(abs(a), abs(b))
        return cls(powers, a / norm, b / norm)

    @property
    def t(self) -> int:
        """The T count. An even power of T is a Clifford gate, and an odd one takes one T gate."""
        return sum(power % 2 for power in self.powers)

    def distance(self, angle: float) -> float:
        """Return the spectral distance from ``RZ(angle)``, at the best global phase."""
        along = self.a * cmath.exp(0.5j * angle)
        return math.hypot(1 - abs(along.real), along.imag, abs(self.b))

    def aligned(self, angle: float) -> Word:
        """Return the word with whichever sign of its matrix is nearer to ``RZ(angle)``."""
        is_near = (self.a * cmath.exp(0.5j * angle)).real >= 0
        return self if is_near else Word(self.powers, -self.a, -self.b)

    def inverse(self) -> Word:
        """Return the word of the inverse matrix."""
        return Word(tuple(-power % 8 for power in self.powers[::-1]), self.a.conjugate(), -self.b)

    def transpose(self) -> Word:
        """Return the word in reverse order, whose matrix is the transpose."""
        return Word(self.powers[::-1], self.a, -self.b.conjugate())

    def between(self, before: int, after: int) -> Word:
        """Return the word with these further powers of T before and after it."""
        powers = list(self.powers)
        powers[0] = (powers[0] + before) % 8
        powers[-1] = (powers[-1] + after) % 8
        a, b = self.a * _rz_phase(-before - after), self.b * _rz_phase(after - before)
        return Word(tuple(powers), a, b)

    def moved_to(self, angle: float) -> Word:
        """Turn this word for ``reduced(angle)`` into an equally close word for ``angle``."""
        eighths = round(angle / EIGHTH)
        word = self if angle >= eighths * EIGHTH else self.inverse()
        either = word.between(eighths, 0), word.between(0, eighths)
        return min(either, key=lambda each: each.t).aligned(angle)

    def variants(self) -> list[Word]:
        """Return 16 words that are as close to the same rotation, but err in other directions."""
        return [word.between(k, -k) for word in (self, self.transpose()) for k in range(8)]


IDENTITY = Word((0,), 1, 0)


def _rz_phase(eighths: int) -> complex:
    """Return the phase that ``RZ(eighths * pi / 4)`` gives to ``|1>``."""
    return cmath.exp(0.5j * EIGHTH * eighths)


def reduced(angle: float) -> float:
    """Return the distance to the nearest multiple of pi/4. Angles that share it share a word."""
    return round(abs(math.remainder(angle, EIGHTH)), _DIGITS)


def approximate(angle: float, error: float, is_odd: bool = False) -> Word:
    """Return a short word within the spectral distance ``error`` of ``RZ(angle)``.

    Gridsynth searches only half of all words, those whose determinant is 1. With ``is_odd`` it
    searches the other half, which may hold a shorter one.

    >>> word = approximate(0.3, 1e-4)
    >>> word.distance(0.3) <= 1e-4, word.t < 45
    (True, True)
    """
    return _near_zero(reduced(angle), error, is_odd).moved_to(angle)


@lru_cache(maxsize=4096)
def _near_zero(angle: float, error: float, is_odd: bool) -> Word:
    """Implement :func:`approximate` for an angle from 0 to pi/8, and check the word's distance."""
    if IDENTITY.distance(angle) <= error:
        return IDENTITY
    # Gridsynth's epsilon is twice the distance that it keeps.
    for epsilon in (2 * error, error):
        powers = [0]
        for name in _gridsynth(angle + is_odd * EIGHTH, epsilon):
            if name in _POWERS:
                powers[-1] += _POWERS[name]
            else:
                powers += {"h": [0], "x": [4, 0]}[name]
        word = Word.of(simplified([*powers[:-1], powers[-1] - is_odd]))
        if word.distance(angle) <= error:
            return min(word.variants()[:2], key=lambda each: each.t)
    raise RuntimeError(f"gridsynth_rz({angle!r}, {error!r}) is not within its epsilon.")


def _gridsynth(angle: float, epsilon: float) -> list[str]:
    """Return the names of gridsynth's gates, which here depend on nothing but the arguments.

    Gridsynth keeps tables for the whole process, and earlier calls change a third of its answers
    through them. The one public way to empty the tables is to run Qiskit's pass, so that is run
    first on a trivial circuit. The lock keeps other threads from refilling them in between.
    """
    with _GRIDSYNTH_LOCK:
        trivial = QuantumCircuit(1)
        trivial.rz(0.1, 0)
        SynthesizeRZRotations(approximation_degree=0.0).run(circuit_to_dag(trivial))
        return [step.name for step in gridsynth_rz(angle, epsilon).data]


def simplified(powers: list[int]) -> tuple[int, ...]:
    """Return the same powers without any two neighbouring H gates, which cancel."""
    kept: list[int] = []
    for power in powers:
        if len(kept) > 1 and kept[-1] == 0:
            kept[-2:] = [(kept[-2] + power) % 8]
        else:
            kept.append(power % 8)
    return tuple(kept)
