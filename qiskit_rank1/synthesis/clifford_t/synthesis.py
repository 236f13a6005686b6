"""Synthesise a program for an unknown input: each distinct angle once, by how often it recurs."""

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
"""Each distinct angle takes a few milliseconds and a few kilobytes."""

_FINEST_ERROR = 1e-13
"""Angles are doubles, and so is the check of a word."""

_FEW_ANGLES = 500
"""Up to here both kinds of word are tried for each angle, which saves about one T gate."""


class Synthesis(NamedTuple):
    """A program of Clifford and T gates, and its error in the measure that was asked for."""

    program: Program
    error: float


def within_max_error(program: Program, max_error: float) -> Synthesis:
    """The program within a spectral distance of itself, global phase included, for any input.

    >>> from qiskit.circuit.library import CRYGate
    >>> from qiskit_rank1.circuits.resources import count_resources
    >>> program = Program()
    >>> program.apply(CRYGate(0.3), program.register(2))
    >>> finished, error = within_max_error(program, 1e-3)
    >>> error <= 1e-3, count_resources(finished).t < 80
    (True, True)
    """
    return _synthesise(lowered(program), max_error, exponent=1)


def within_mean_square(program: Program, budget: float) -> Synthesis:
    """The program, with about ``budget`` as the most squared distance that it moves a state.

    The errors of different words point in unrelated directions, so they add in squares. Those of a
    word that recurs are taken to align.
    """
    return _synthesise(lowered(program), budget, exponent=2)


def _synthesise(program: Program, budget: float, exponent: int) -> Synthesis:
    """Keep the sum of ``(uses * error) ** exponent`` over the distinct angles within ``budget``."""
    uses: Counter[float] = Counter()
    for angle, count in count_uses(program).items():
        uses[reduced(angle)] += count
    if len(uses) > MAX_ANGLES:
        raise OutOfReach(
            f'optimize="t" would synthesise {len(uses):,} different angles, and the limit is '
            f"{MAX_ANGLES:,}. Allow a larger error, or use a method with fewer rotations."
        )
    words: dict[float, Word] = {}
    spent, remaining = 0.0, uses.total()
    for angle, count in progress(sorted(uses.items()), "synthesising rotations"):
        # A word's length is logarithmic in its error, so the best shares are those of the uses.
        error = ((budget - spent) * count / remaining) ** (1 / exponent) / count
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
