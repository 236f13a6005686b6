"""Leave out the pairs of terms in ``f_j * f_k`` that the error budget can spare."""

from __future__ import annotations

import bisect
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Reals
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding, Words
from qiskit_rank1.rank1.planning.nodes import Nodes

Pairs = NDArray[np.bool_]
"""Whether the product of terms ``p`` and ``q`` gets a rotation. It is symmetric."""


def all_pairs(encoding: ValueEncoding) -> Pairs:
    return np.ones((len(encoding.masks),) * 2, bool)


def fewest_pairs(encoding: ValueEncoding, is_acceptable: Callable[[Pairs], bool]) -> Pairs:
    """Drop the smallest products for as long as the rest is acceptable."""
    size = np.abs(np.outer(encoding.coefficients, encoding.coefficients))
    levels = np.unique(size)
    # Beyond some dozens of cuts, the gates saved are not worth the search.
    cuts = levels[np.unique(np.linspace(0, len(levels) - 1, 63).astype(int))] if levels.size else []
    first_bad = bisect.bisect_left(cuts, True, key=lambda cut: not is_acceptable(size > cut))
    return size > cuts[first_bad - 1] if first_bad else all_pairs(encoding)


def dropped_entries(encoding: ValueEncoding, words: Words, pairs: Pairs) -> Reals:
    """What the missing pairs would add to ``f_j * f_k``, between each two ``words``."""
    signs = encoding.signs(words)
    entries: Reals = signs @ _dropped(encoding, pairs) @ signs.T
    return entries


def harmless_pairs(
    encoding: ValueEncoding, nodes: Nodes, words: Words, allowed: float, mass: float
) -> Pairs:
    """The fewest pairs that, to first order, move the state by at most the norm ``allowed``.

    The state stays near the plane of ``|+>`` and f, so only the missing part's action there counts.
    """
    gram, plane = term_moments(encoding, nodes, words)

    def is_acceptable(pairs: Pairs) -> bool:
        missing = _dropped(encoding, pairs)
        action, whole = missing @ plane, missing @ gram
        drift = 2 * np.sqrt(max(np.sum(action * (gram @ action)), 0))
        # The missing part also leaks into the ancillas, in proportion to its whole mass.
        return bool(drift <= allowed and np.sum(whole * whole.T) <= mass)

    return fewest_pairs(encoding, is_acceptable)


def term_moments(encoding: ValueEncoding, nodes: Nodes, words: Words) -> tuple[Reals, Reals]:
    """The terms' overlaps with each other, and with ``|+>`` and f."""
    gram, plane = np.zeros((len(encoding.masks),) * 2), np.zeros((len(encoding.masks), 2))
    for part in np.array_split(np.arange(len(words)), 1 + len(words) // 2048):
        root = nodes.uniform[part]
        terms = encoding.signs(words[part]) * root[:, None]
        gram += terms.T @ terms
        plane += terms.T @ np.column_stack([root, root * nodes.values[part]])
    return gram, plane


def _dropped(encoding: ValueEncoding, pairs: Pairs) -> Reals:
    return np.where(pairs, 0, np.outer(encoding.coefficients, encoding.coefficients))
