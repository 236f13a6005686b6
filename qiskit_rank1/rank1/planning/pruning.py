"""Choose which rotations of the tuned step to leave out.

The oracle writes f as a constant plus a sum of *terms*, each a coefficient times the sign of a
parity of bits. The product ``f_j * f_k`` then takes one rotation for each pair of terms. *Pruning*
drops the pairs with the smallest products, for as long as the error allows.
"""

from __future__ import annotations

import bisect
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Reals
from qiskit_rank1.oracles.planning.value_encoding import Arguments, ValueEncoding
from qiskit_rank1.rank1.planning.nodes import Nodes

Pairs = NDArray[np.bool_]
"""A symmetric matrix that says whether the product of terms ``p`` and ``q`` gets a rotation."""

_MAX_THRESHOLDS = 63
"""The most thresholds to bisect among. A finer choice would save too few gates to be worth it."""

_CHUNK_NODES = 2048
"""The terms' signs are listed for this many nodes at a time, to bound the memory."""


def all_pairs(encoding: ValueEncoding) -> Pairs:
    """Return the choice that drops nothing."""
    return np.ones((len(encoding.masks),) * 2, bool)


def fewest_pairs(encoding: ValueEncoding, is_acceptable: Callable[[Pairs], bool]) -> Pairs:
    """Return the pairs above the highest threshold on their product that is still acceptable."""
    size = np.abs(np.outer(encoding.coefficients, encoding.coefficients))
    levels = np.unique(size)
    picked = np.unique(np.linspace(0, len(levels) - 1, _MAX_THRESHOLDS).astype(int))
    cuts = levels[picked] if levels.size else []
    first_bad = bisect.bisect_left(cuts, True, key=lambda cut: not is_acceptable(size > cut))
    return size > cuts[first_bad - 1] if first_bad else all_pairs(encoding)


def dropped_entries(encoding: ValueEncoding, register_values: Arguments, pairs: Pairs) -> Reals:
    """Return what the dropped pairs would add to ``f_j * f_k``, for each two register values."""
    signs = encoding.signs(register_values)
    entries: Reals = signs @ _dropped(encoding, pairs) @ signs.T
    return entries


def harmless_pairs(
    encoding: ValueEncoding, nodes: Nodes, register_values: Arguments, allowed: float, mass: float
) -> Pairs:
    """Return the fewest pairs that are safe by a first-order bound, without modelling the run.

    The state stays near the plane of ``|+>`` and f, so what counts most is how the dropped part of
    the matrix acts on that plane.

    Args:
        allowed: The norm by which the dropped part may move the state.
        mass: The most that the mean square of the dropped part's entries may be.
    """
    gram, plane = term_moments(encoding, nodes, register_values)

    def is_acceptable(pairs: Pairs) -> bool:
        missing = _dropped(encoding, pairs)
        action = missing @ plane
        whole = missing @ gram
        drift = 2 * np.sqrt(max(np.sum(action * (gram @ action)), 0))
        # The missing part also leaks into the ancillas, in proportion to its whole mass.
        return bool(drift <= allowed and np.sum(whole * whole.T) <= mass)

    return fewest_pairs(encoding, is_acceptable)


def term_moments(
    encoding: ValueEncoding, nodes: Nodes, register_values: Arguments
) -> tuple[Reals, Reals]:
    """Return the Gram matrix of the terms' signs, and their overlaps with ``|+>`` and with f."""
    gram = np.zeros((len(encoding.masks),) * 2)
    plane = np.zeros((len(encoding.masks), 2))
    for part in np.array_split(
        np.arange(len(register_values)), 1 + len(register_values) // _CHUNK_NODES
    ):
        root = nodes.uniform[part]
        terms = encoding.signs(register_values[part]) * root[:, None]
        gram += terms.T @ terms
        plane += terms.T @ np.column_stack([root, root * nodes.values[part]])
    return gram, plane


def _dropped(encoding: ValueEncoding, pairs: Pairs) -> Reals:
    """Return the product of the two coefficients for each dropped pair, and 0 for the others."""
    return np.where(pairs, 0, np.outer(encoding.coefficients, encoding.coefficients))
