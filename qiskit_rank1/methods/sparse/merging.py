"""Merge the entries two at a time until one is left. In reverse, that prepares them.

That is the method of Gleinig and Hoefler (DAC 2021). CX gates make a pair differ in one qubit, and
a reflection of it, controlled on enough others to single the pair out, gathers its amplitude. The
other entries may be moved and get phases, as long as they stay basis states, which saves most of
the CX of an exact controlled gate.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Values
from qiskit_rank1.functions.sparse_function import Bits
from qiskit_rank1.methods.sparse.reflections import (
    Step,
    apply_steps,
    controlled_reflection,
    reflection_gates,
    rounding_loss,
)

_FEW_ENTRIES = 24
"""With no more entries than this, the nearest neighbours of every one are tried."""

_PAIRS, _TARGETS = 12, 3
"""How many of the nearest pairs are tried, and how many of the qubits in which each differs."""

_LATER_MERGES = 0.4
"""The merges that remain hardly ever cost less on average than this part of those so far."""


class Merge(NamedTuple):
    """A CX from ``target`` to each of ``aligned``, and then gates on ``target``."""

    target: int
    aligned: list[int]
    steps: list[Step]


class Merging(NamedTuple):
    """The merges, and the one entry that they leave."""

    merges: list[Merge]
    last: Bits
    phase: float


class _Choice(NamedTuple):
    price: float
    pair: tuple[int, int]
    target: int
    controls: list[int]


def merge_entries(
    bits: Bits, amplitudes: Values, tolerance: float, cost: CostModel
) -> Merging | None:
    """Take the cheapest merge each time, or give up once the cost is bound to pass its limit.

    The transpiler may add ``tolerance``. A pair for which it could add more is first mixed by a
    reflection at random, after which its angles are no longer nearly special.
    """
    bits, amplitudes, rng = bits.copy(), amplitudes.astype(complex), np.random.default_rng(0)
    merges: list[Merge] = []
    spent = 0.0
    while len(bits) > 1:
        price, pair, target, controls = _choose(bits, cost)
        spent += price
        ahead = _LATER_MERGES * (len(bits) - 2) * spent / (len(merges) + 1)
        if spent + ahead * (len(bits) > _FEW_ENTRIES) > cost.limit:
            return None
        zero, one = sorted(pair, key=lambda row: bool(bits[row, target]))
        difference = bits[zero] ^ bits[one]
        difference[target] = False
        bits[bits[:, target]] ^= difference
        condition = [(qubit, bool(bits[zero, qubit])) for qubit in controls]
        steps = controlled_reflection(condition, amplitudes[zero], amplitudes[one])
        if is_merged := (loss := rounding_loss(steps)) <= tolerance:
            tolerance -= loss
        else:
            steps = controlled_reflection(condition, 1, complex(*rng.normal(size=2)))
        merges.append(Merge(target, np.flatnonzero(difference).tolist(), steps))
        vectors = apply_steps(steps, np.eye(2)[bits[:, target] * 1] * amplitudes[:, None], bits)
        both = vectors[zero] + vectors[one]
        vectors[[zero, one]] = [both, both] if is_merged else np.diag(both)
        bits[:, target] = np.abs(vectors[:, 1]) > np.abs(vectors[:, 0])
        amplitudes = np.where(bits[:, target], vectors[:, 1], vectors[:, 0])
        if is_merged:
            bits, amplitudes = np.delete(bits, one, axis=0), np.delete(amplitudes, one)
    return Merging(merges, bits[0], float(np.angle(amplitudes[0])))


def _choose(bits: Bits, cost: CostModel) -> _Choice:
    @cache
    def price(aligned: int, controls: int) -> float:
        return cost.estimate(Gates(cx=aligned)) + cost.estimate(reflection_gates(controls))

    best, ones = _Choice(math.inf, (0, 0), 0, []), bits.sum(axis=0)
    for pair in _pairs(bits, ones):
        differing = np.flatnonzero(bits[pair[0]] ^ bits[pair[1]])
        others = np.delete(bits, pair, axis=0) ^ bits[pair[0]]
        for target in differing[np.argsort(ones[differing], kind="stable")][:_TARGETS].tolist():
            if price(len(differing) - 1, min(len(others), 1)) >= best.price:
                break
            # Where each other entry differs from the pair, once that is aligned.
            unlike = others.copy()
            unlike[:, differing] ^= others[:, [target]]
            controls: list[int] = []
            while len(unlike) and price(len(differing) - 1, len(controls) + 1) < best.price:
                controls.append(int(np.argmax(unlike.sum(axis=0))))
                unlike = unlike[~unlike[:, controls[-1]]]
            if not len(unlike):
                best = _Choice(price(len(differing) - 1, len(controls)), pair, target, controls)
    return best


def _pairs(bits: Bits, ones: NDArray[np.intp]) -> Iterator[tuple[int, int]]:
    """Pairs that few CX align, and one that few controls single out."""
    first, peers = _isolate(bits, np.arange(len(bits)), ones)
    peers = peers[peers != first]
    second = _isolate(bits, peers, bits[peers].sum(axis=0))[0]
    is_few = len(bits) <= _FEW_ENTRIES
    anchors: Sequence[int] = range(len(bits)) if is_few else [first]
    near = sorted(
        (distance, anchor, row)
        for anchor in anchors
        for row, distance in enumerate((bits ^ bits[anchor]).sum(axis=1).tolist())
        if (row > anchor if is_few else row != anchor)
    )
    yield from ((anchor, row) for _, anchor, row in near[: _PAIRS if is_few else 2])
    yield first, second


def _isolate(
    bits: Bits, rows: NDArray[np.intp], ones: NDArray[np.intp]
) -> tuple[int, NDArray[np.intp]]:
    """Follow the rarest bits down to one row. Return it, and the rows before the last step."""
    peers = rows
    while len(rows) > 1:
        rarer = np.minimum(ones, len(rows) - ones)
        qubit = np.argmin(np.where(rarer > 0, rarer, len(rows)))
        peers, rows = rows, rows[bits[rows, qubit] == (ones[qubit] == rarer[qubit])]
        ones = bits[rows].sum(axis=0)
    return int(rows[0]), peers
