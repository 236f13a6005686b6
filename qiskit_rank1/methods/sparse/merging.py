"""Plan a circuit without ancillas that merges entries in pairs, until one basis state is left.

The entries' index bits and amplitudes go in, and a :class:`MergeSequence` comes out, whose inverse
prepares them. The method is that of Gleinig and Hoefler (DAC 2021). CX gates make the indices of a
pair differ in one qubit only. A reflection of that qubit, controlled on enough others to single the
pair out, then moves both amplitudes into one.

The reflection may flip the other entries and change their phases, as long as they stay basis
states. That saves most of the CX of an exact controlled gate.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Values
from qiskit_rank1.functions.sparse_function import Bits
from qiskit_rank1.methods.sparse.reflections import (
    TargetGate,
    apply_steps,
    controlled_reflection,
    reflection_gates,
    rounding_loss,
)

_FEW_ENTRIES = 24
"""With at most this many entries, the distances between all pairs are compared."""

_PAIRS_AMONG_FEW = 12
"""How many of the nearest pairs are tried when there are few entries."""

_PAIRS_AMONG_MANY = 2
"""How many neighbours of one entry are tried otherwise, since each try reads every entry."""

_TARGETS_TRIED = 3
"""How many of the qubits in which a pair differs are tried as the target of its merge."""

_LATER_COST_RATIO = 0.4
"""The remaining merges hardly ever average less than this fraction of the mean cost so far."""


class PairMerge(NamedTuple):
    """One merge: a CX from ``target`` to each of ``aligned``, then ``steps`` on the target."""

    target: int
    aligned: list[int]
    steps: list[TargetGate]


class MergeSequence(NamedTuple):
    """All merges in order, and the bits and the phase of the basis state that they leave."""

    merges: list[PairMerge]
    last: Bits
    phase: float


class _MergeChoice(NamedTuple):
    """A possible merge: its estimated cost, the rows of its two entries, and its qubits."""

    price: float
    pair: tuple[int, int]
    target: int
    controls: list[int]


def merge_entries(
    bits: Bits, amplitudes: Values, tolerance: float, cost: CostModel
) -> MergeSequence | None:
    """Make the cheapest merge until one entry is left, or return None if that will cost too much.

    ``bits`` has one row for each entry. ``tolerance`` is the infidelity that the transpiler may add
    by rounding nearly special angles. A pair whose merge would risk more is first mixed by a random
    reflection, and is merged in a later round, when its angles are generic.
    """
    bits = bits.copy(order="F")  # Each step reads or writes a few qubits of all entries.
    amplitudes = amplitudes.astype(complex)
    rng = np.random.default_rng(0)
    merges: list[PairMerge] = []
    spent = 0.0
    while len(bits) > 1:
        price, pair, target, controls = _cheapest_merge(bits, cost)
        spent += price
        still_to_spend = _LATER_COST_RATIO * (len(bits) - 2) * spent / (len(merges) + 1)
        if spent + still_to_spend * (len(bits) > _FEW_ENTRIES) > cost.limit:
            return None
        zero, one = sorted(pair, key=lambda row: bool(bits[row, target]))
        difference = bits[zero] ^ bits[one]
        difference[target] = False
        bits[:, difference] ^= bits[:, [target]]
        condition = [(qubit, bool(bits[zero, qubit])) for qubit in controls]
        steps = controlled_reflection(condition, amplitudes[zero], amplitudes[one])
        if is_merged := (loss := rounding_loss(steps)) <= tolerance:
            tolerance -= loss
        else:
            steps = controlled_reflection(condition, 1, complex(*rng.normal(size=2)))
        merges.append(PairMerge(target, np.flatnonzero(difference).tolist(), steps))
        # Follow the target's state in every entry, since the gates may flip the others too.
        vectors = apply_steps(steps, np.eye(2)[bits[:, target] * 1] * amplitudes[:, None], bits)
        both = vectors[zero] + vectors[one]
        vectors[[zero, one]] = [both, both] if is_merged else np.diag(both)
        bits[:, target] = np.abs(vectors[:, 1]) > np.abs(vectors[:, 0])
        amplitudes = np.where(bits[:, target], vectors[:, 1], vectors[:, 0])
        if is_merged:
            bits, amplitudes = np.delete(bits, one, axis=0), np.delete(amplitudes, one)
    return MergeSequence(merges, bits[0], float(np.angle(amplitudes[0])))


def _cheapest_merge(bits: Bits, cost: CostModel) -> _MergeChoice:
    """Find the pair, target and controls with the fewest gates, among a few promising ones."""

    @cache
    def price(aligned: int, controls: int) -> float:
        return cost.estimate(Gates(cx=aligned)) + cost.estimate(reflection_gates(controls))

    best = _MergeChoice(math.inf, (0, 0), 0, [])
    ones = _count_ones(_packed(bits))
    for pair in _promising_pairs(bits, ones):
        differing = np.flatnonzero(bits[pair[0]] ^ bits[pair[1]])
        others = _packed(bits ^ bits[pair[0]])
        for target in differing[np.argsort(ones[differing], kind="stable")][
            :_TARGETS_TRIED
        ].tolist():
            if price(len(differing) - 1, min(len(bits) - 2, 1)) >= best.price:
                break
            # Find where each other entry differs from the pair after the aligning CX. Then add the
            # control that excludes the most of them, until none is left.
            unlike = others.copy()
            unlike[differing] ^= others[target]
            controls: list[int] = []
            while unlike.any() and price(len(differing) - 1, len(controls) + 1) < best.price:
                controls.append(int(_count_ones(unlike).argmax()))
                unlike &= ~unlike[controls[-1]]
            if not unlike.any():
                best = _MergeChoice(
                    price(len(differing) - 1, len(controls)), pair, target, controls
                )
    return best


def _promising_pairs(bits: Bits, ones: NDArray[np.intp]) -> Iterator[tuple[int, int]]:
    """Yield pairs of rows that few CX align, and last a pair that few controls single out.

    ``ones`` counts, for each qubit, the entries in which it is 1.
    """
    first, peers = _isolate(bits, np.arange(len(bits)), ones)
    peers = peers[peers != first]
    second = _isolate(bits, peers, bits[peers].sum(axis=0))[0]
    if len(bits) <= _FEW_ENTRIES:
        pairs = combinations(range(len(bits)), 2)
        distances = (bits[:, None] ^ bits).sum(axis=2)
        yield from sorted(pairs, key=distances.__getitem__)[:_PAIRS_AMONG_FEW]
    else:
        distances = (bits ^ bits[first]).sum(axis=1, dtype=np.uint16)
        nearest = np.argsort(distances, kind="stable")[1 : 1 + _PAIRS_AMONG_MANY]
        yield from ((first, row) for row in nearest.tolist())
    yield first, second


def _isolate(
    bits: Bits, rows: NDArray[np.intp], ones: NDArray[np.intp]
) -> tuple[int, NDArray[np.intp]]:
    """Narrow ``rows`` to one, by keeping each time those that have the rarest value of any qubit.

    Returns:
        That row, and the rows that were left before the last narrowing.
    """
    peers = rows
    while len(rows) > 1:
        rarer = np.minimum(ones, len(rows) - ones)
        qubit = np.argmin(np.where(rarer > 0, rarer, len(rows)))
        peers, rows = rows, rows[bits[rows, qubit] == (ones[qubit] == rarer[qubit])]
        ones = bits[rows].sum(axis=0)
    return int(rows[0]), peers


def _packed(bits: Bits) -> NDArray[np.uint64]:
    """One row for each qubit, in which each integer holds its values in 64 entries."""
    octets = np.zeros((bits.shape[1], 8 * math.ceil(len(bits) / 64)), np.uint8)
    octets[:, : math.ceil(len(bits) / 8)] = np.packbits(bits.T, axis=1)
    return octets.view(np.uint64)


def _count_ones(packed: NDArray[np.uint64]) -> NDArray[np.intp]:
    """For each qubit of :func:`_packed`, the number of entries in which it is 1."""
    return np.asarray(np.bitwise_count(packed).sum(axis=1, dtype=np.intp))
