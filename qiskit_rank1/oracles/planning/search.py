"""Find the cheapest way to encode a function's values within a tolerance."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from qiskit_rank1.core.cost_model import CostModel, Counts, Gates
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.oracles.planning.tolerances import MeanSquareError, Tolerance
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.oracles.planning.walsh_encoding import MAX_TERMS, walsh_encoding
from qiskit_rank1.oracles.planning.walsh_packets import packet_encoding

_logger = logging.getLogger(__name__)

ORACLES = ("arithmetic", "table", "rotations")
"""In the order tried. Arithmetic grows slowest, so its cost lets the others give up early."""

_SEGMENT = Gates(cx=2, toffoli=2)
"""The least that a segment adds to a lookup."""

_TERM = Gates(cx=1, rotations=1)
"""The least that a Walsh term adds."""

_VALUE_QUBIT = Gates(cx=10)
"""About what a value qubit costs those who use it."""

_ESTIMATE_RATIO, _ESTIMATE_SLACK = 2, Gates(cx=40, toffoli=20)
"""An estimate can be off by this factor and these gates, so any oracle that close is counted."""

_FEW_SEGMENTS = 8
"""With fewer, the table is a small part of the cost, and a higher degree does not pay."""

_LEAST_COMPRESSION = 8
"""Arithmetic with fewer grid points in a segment loses to the plain table."""

_FEW_TERMS = 48
"""A shorter Walsh series costs no more than the indicators of a few cells."""

_ROOT_FACTOR = 4
"""Through held products, N entries cost as much as this many times sqrt(N) do without them."""

_NO_LIMIT = 2.0**40


def ranked_encodings(
    tolerance: Tolerance,
    oracles: Sequence[str],
    cost: CostModel,
    count: Callable[[ValueEncoding], Counts],
    most_terms: int = MAX_TERMS,
    in_cells: bool = False,
) -> list[tuple[float, ValueEncoding]]:
    """Each of ``oracles`` that can compete, with its cost, the cheapest first.

    Args:
        count: Builds the gates that use an encoding, and counts them.
        most_terms: The limit for the ``"rotations"`` oracle.
        in_cells: Whether that oracle may spend qubits on indicating cells.
    """
    found: list[ValueEncoding] = []
    failure, sampled = None, tolerance.sampled
    in_cells = in_cells and cost.allows("cells")
    for oracle in filter(cost.allows, oracles):
        rivals = (_ESTIMATE_RATIO * _estimate(encoding, cost) for encoding in found)
        ceiling = min([cost.limit, _NO_LIMIT, *rivals])
        most_segments = int(ceiling / cost.estimate(_SEGMENT)) + 2
        try:
            if oracle == "rotations":
                assert isinstance(tolerance, MeanSquareError)
                terms = min(int(ceiling / cost.estimate(_TERM)) + 8, most_terms)
                found += _series(tolerance, terms, cost, in_cells)
            elif oracle == "table":
                if cost.may_split_lookup():  # Its cost then grows as the root of the segments.
                    most_segments = max(most_segments, int(most_segments / _ROOT_FACTOR) ** 2)
                table = _best_degree(tolerance, [0], cost, min(most_segments, int(_NO_LIMIT)))
                found.append(replace(table, loader=table.loader.cheapest_lookup(cost)))
            else:
                if sampled.is_whole and "table" in oracles:
                    most_segments = min(
                        most_segments, len(sampled.values) // _LEAST_COMPRESSION + 2
                    )
                found.append(_best_degree(tolerance, tolerance.degrees, cost, most_segments))
        except OutOfReach as error:
            failure = failure or error
    if failure is not None and not found:
        raise failure
    # Counting means building, which is slow for a large table.
    least = min((_estimate(each, cost) for each in found if each.loader is not None), default=0)
    bar = _ESTIMATE_RATIO * least + cost.estimate(_ESTIMATE_SLACK)
    close = [e for e in reversed(found) if e.loader is None or _estimate(e, cost) <= bar]
    costs = [cost.of(count(each)) if len(close) > 1 else 0 for each in close]
    _logger.debug("oracles: %s", {e.oracle: c for e, c in zip(close, costs, strict=True)})
    return sorted(zip(costs, close, strict=True), key=lambda pair: pair[0])


def _series(
    tolerance: MeanSquareError, most_terms: int, cost: CostModel, in_cells: bool
) -> list[ValueEncoding]:
    """The Walsh series of the whole domain and of its best cells, if they are short enough."""
    sampled, budget, found = tolerance.sampled, tolerance.fit_budget, []
    try:
        found.append(walsh_encoding(sampled, budget, most_terms))
    except OutOfReach as error:
        failure = error
    if in_cells and not (found and len(found[0].masks) < _FEW_TERMS):
        with suppress(OutOfReach):
            pieces = packet_encoding(sampled, budget, cost)
            if len(pieces.masks) < (len(found[0].masks) if found else most_terms):
                found.append(pieces)
    if not found:
        raise failure
    return found


def _estimate(encoding: ValueEncoding, cost: CostModel) -> float:
    gates = encoding.loader.estimated_gates()
    return cost.estimate(gates) + encoding.width * cost.estimate(_VALUE_QUBIT)


def _best_degree(
    tolerance: Tolerance, degrees: Sequence[int], cost: CostModel, most_segments: int
) -> ValueEncoding:
    """The encoding of least estimated cost. The degree rises only while that pays."""
    best, best_degree, failure = None, 0, None
    for degree in degrees:
        if best is not None:
            segments = len(best.loader.fit)
            if degree > best_degree + 1 or (degree > best_degree and segments < _FEW_SEGMENTS):
                break
            # Arithmetic looks its coefficients up twice.
            affordable = int(_estimate(best, cost) / cost.estimate(_SEGMENT) / 2) + 1
            most_segments = segments if degree > best_degree else affordable
        try:
            for encoding in tolerance.encodings(degree, most_segments):
                if best is None or _estimate(encoding, cost) < _estimate(best, cost):
                    best, best_degree = encoding, degree
        except OutOfReach as error:
            failure = failure or error
    if best is None:
        assert failure is not None
        raise failure
    return best
