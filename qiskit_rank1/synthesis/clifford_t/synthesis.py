"""Replace a program's rotations by Clifford+T words, for any input state.

Each distinct angle gets one word. An angle that is used more often gets a more precise one.
"""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.synthesis.clifford_t.lowering import count_uses, lowered, with_words
from qiskit_rank1.synthesis.clifford_t.words import Word, approximate, reduced

MAX_ANGLES = 200_000
"""The most distinct angles to synthesise. Each takes a few milliseconds and a few kilobytes."""

_FINEST_ERROR = 1e-13
"""The smallest error of a word. Its angle, and the check of its matrix, are in double precision."""

_FEW_ANGLES = 500
"""Up to this many angles, both even and odd words are tried, which saves about one T gate each."""


class Synthesis(NamedTuple):
    """A program of Clifford and T gates, and its error in the measure that was asked for."""

    program: Program
    error: float


def within_max_error(program: Program, max_error: float) -> Synthesis:
    """Synthesise the program to within a spectral distance, global phase included.

    >>> from qiskit.circuit.library import CRYGate
    >>> from qiskit_rank1.circuits.resources import count_resources
    >>> program = Program()
    >>> program.apply(CRYGate(0.3), program.register(2))
    >>> finished, error = within_max_error(program, 1e-3)
    >>> error <= 1e-3, count_resources(finished).t < 80
    (True, True)
    """
    return _synthesise(lowered(program), max_error, exponent=1)


def within_mean_square(program: Program, max_squared_error: float) -> Synthesis:
    """Synthesise the program so that a state moves by about ``max_squared_error``, in squared norm.

    This is an estimate and not a bound. The errors of different words point in unrelated
    directions, so they are added in squares. The errors of a word that recurs are taken to line up.
    """
    return _synthesise(lowered(program), max_squared_error, exponent=2)


def require_few_angles(count: int) -> None:
    """Raise :class:`OutOfReach` if this many different angles would take too long."""
    if count > MAX_ANGLES:
        raise OutOfReach(
            f'optimize="t" would synthesise {count:,} different angles, and the limit is '
            f"{MAX_ANGLES:,}. Allow a larger error, or use a method with fewer rotations."
        )


def _synthesise(program: Program, max_error: float, exponent: int) -> Synthesis:
    """Choose a word for each distinct angle, and put the words into the program.

    The sum of ``(uses * error) ** exponent`` over the angles stays within ``max_error``.
    """
    uses: Counter[float] = Counter()
    for angle, count in count_uses(program).items():
        uses[reduced(angle)] += count
    require_few_angles(len(uses))
    words: dict[float, Word] = {}
    spent = 0.0
    remaining = uses.total()
    for angle, count in progress(sorted(uses.items()), "synthesising rotations"):
        # A word's length is logarithmic in its error. So the total length is least if each angle
        # gets a part of the remaining error in proportion to its uses.
        error = ((max_error - spent) * count / remaining) ** (1 / exponent) / count
        if not error >= _FINEST_ERROR:
            raise OutOfReach(
                f'optimize="t" would need rotations to within {error:.1e}, and the limit is '
                f"{_FINEST_ERROR:g}. Allow a larger error."
            )
        kinds = (False, True) if len(uses) <= _FEW_ANGLES else (False,)
        words[angle] = min((approximate(angle, error, kind) for kind in kinds), key=lambda w: w.t)
        spent += math.pow(count * words[angle].distance(angle), exponent)
        remaining -= count
    finished = with_words(program, lambda at: words[reduced(at)].moved_to(at), is_shared=True)
    return Synthesis(finished, spent)
