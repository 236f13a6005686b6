"""Find the cheapest encoding of a sampled function within a tolerance.

Each kind of oracle has a *proposer*, which designs encodings of that kind. The proposers run in
turn, and each is told the cost above which it may give up. Encodings whose estimated cost is close
to the least are then built and counted. To add a kind, add its proposer to ``_PROPOSERS``.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from qiskit_rank1.core.cost_model import CostModel, Counts, Gates
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.oracles.planning.tolerances import MeanSquareError, Tolerance
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.oracles.planning.walsh.packets import packet_encoding
from qiskit_rank1.oracles.planning.walsh.truncation import MAX_TERMS, walsh_encoding

_logger = logging.getLogger(__name__)

_SEGMENT = Gates(cx=2, toffoli=2)
"""The least that one segment adds to a lookup."""

_TERM = Gates(cx=1, rotations=1)
"""The least that one Walsh term adds."""

_VALUE_QUBIT = Gates(cx=10)
"""About what one qubit of a value register costs in the gates that read it."""

_SPARE_SEGMENTS = 2
"""A fit may have this many segments beyond its limit, so that a low limit rules out no tiny fit."""

_SPARE_TERMS = 8
"""A series may have this many terms beyond its limit, since the first few are nearly free."""

_ESTIMATE_RATIO = 2
"""An estimated cost can be off by this factor, so a rival that close stays in the running."""

_ESTIMATE_SLACK = Gates(cx=40, toffoli=20)
"""The estimate for a small oracle can be off by these gates besides."""

_FEW_SEGMENTS = 8
"""With fewer segments the lookup is a small part of the cost, so a higher degree does not pay."""

_LEAST_COMPRESSION = 8
"""Arithmetic with fewer grid points than this in a segment loses to the plain table."""

_FEW_TERMS = 48
"""A shorter Walsh series is not divided into cells, as their indicators would cost as much."""

_ROOT_FACTOR = 4
"""A split lookup of N entries costs as much as a plain one of this many times sqrt(N)."""

_NO_LIMIT = 2.0**40
"""Stands for an infinite cost, so that limits can be converted to integers."""


@dataclass(frozen=True)
class _EncodingRequest:
    """What a proposer is told. The fields are the arguments of :func:`ranked_encodings`."""

    tolerance: Tolerance
    oracles: Sequence[str]
    cost: CostModel
    most_terms: int
    in_cells: bool

    def most_segments(self, ceiling: float) -> int:
        """The most segments that a lookup can have without costing more than ``ceiling``."""
        return int(ceiling / self.cost.estimate(_SEGMENT)) + _SPARE_SEGMENTS


def ranked_encodings(
    tolerance: Tolerance,
    oracles: Sequence[str],
    cost: CostModel,
    count: Callable[[ValueEncoding], Counts],
    most_terms: int = MAX_TERMS,
    in_cells: bool = False,
) -> list[tuple[float, ValueEncoding]]:
    """Design encodings of several kinds, and rank those that can compete by their counted cost.

    Args:
        tolerance: The function, and the error that its encoding may have.
        oracles: The kinds to try, in the order of :data:`ORACLES`.
        cost: What to minimise. It may rule out some kinds.
        count: Builds the gates in which the caller would use an encoding, and counts them.
        most_terms: The limit on the terms of the ``"rotations"`` oracle.
        in_cells: Whether that oracle may spend qubits on the indicators of cells.

    Returns:
        Pairs of a cost and an encoding, the cheapest first. An encoding that has no close rival is
        not counted, and its cost is given as 0.

    Raises:
        OutOfReach: If no kind meets the tolerance. The message is that of the first.
    """
    request = _EncodingRequest(
        tolerance, oracles, cost, most_terms, in_cells and cost.allows("cells")
    )
    found: list[ValueEncoding] = []
    failure = None
    for oracle in filter(cost.allows, oracles):
        rivals = [_ESTIMATE_RATIO * estimate for estimate in _register_estimates(found, cost)]
        try:
            found += _PROPOSERS[oracle](request, min([cost.limit, _NO_LIMIT, *rivals]))
        except OutOfReach as error:
            failure = failure or error
    if failure is not None and not found:
        raise failure

    # Counting means building, which is slow for a large table. So clear losers are dropped first.
    least = min(_register_estimates(found, cost), default=0)
    bar = _ESTIMATE_RATIO * least + cost.estimate(_ESTIMATE_SLACK)
    # The order is reversed so that the simpler kind wins a tie.
    close = [e for e in reversed(found) if e.loader is None or _estimate(e, cost) <= bar]
    costs = [cost.of(count(each)) if len(close) > 1 else 0 for each in close]
    _logger.debug("oracles: %s", {e.oracle: c for e, c in zip(close, costs, strict=True)})
    return sorted(zip(costs, close, strict=True), key=lambda pair: pair[0])


def _propose_arithmetic(request: _EncodingRequest, ceiling: float) -> list[ValueEncoding]:
    """Propose the piecewise polynomial of the best degree."""
    tolerance = request.tolerance
    most_segments = request.most_segments(ceiling)
    if tolerance.sampled.is_whole and "table" in request.oracles:
        worthwhile = len(tolerance.sampled.values) // _LEAST_COMPRESSION + _SPARE_SEGMENTS
        most_segments = min(most_segments, worthwhile)
    return [_best_degree(tolerance, tolerance.degrees, request.cost, most_segments)]


def _propose_table(request: _EncodingRequest, ceiling: float) -> list[ValueEncoding]:
    """Propose a piecewise constant, read by the cheapest kind of lookup."""
    most_segments = request.most_segments(ceiling)
    if request.cost.may_split_lookup():
        most_segments = max(most_segments, int(most_segments / _ROOT_FACTOR) ** 2)
    table = _best_degree(request.tolerance, [0], request.cost, min(most_segments, int(_NO_LIMIT)))
    return [replace(table, loader=table.loader.cheapest_lookup(request.cost))]


def _propose_series(request: _EncodingRequest, ceiling: float) -> list[ValueEncoding]:
    """Propose the Walsh series of the whole grid, and that of its best cells if it is shorter."""
    tolerance, cost = request.tolerance, request.cost
    # For an error at every point, ``angle_search`` finds the series.
    assert isinstance(tolerance, MeanSquareError)
    most_terms = min(int(ceiling / cost.estimate(_TERM)) + _SPARE_TERMS, request.most_terms)
    found = []
    try:
        found.append(walsh_encoding(tolerance.sampled, tolerance.fit_budget, most_terms))
    except OutOfReach as error:
        failure = error
    if request.in_cells and not (found and len(found[0].masks) < _FEW_TERMS):
        with suppress(OutOfReach):
            pieces = packet_encoding(tolerance.sampled, tolerance.fit_budget, cost)
            if len(pieces.masks) < (len(found[0].masks) if found else most_terms):
                found.append(pieces)
    if not found:
        raise failure
    return found


_PROPOSERS: dict[str, Callable[[_EncodingRequest, float], list[ValueEncoding]]] = {
    "arithmetic": _propose_arithmetic,
    "table": _propose_table,
    "rotations": _propose_series,
}
"""Each takes the request and the cost at which to give up. It returns encodings that meet the
tolerance, or raises :class:`OutOfReach`. A ``loader`` that they hold has ``estimated_gates()``."""

ORACLES = tuple(_PROPOSERS)
"""The kinds in the order tried. Arithmetic grows slowest, so its cost lets the others end early."""


def _estimate(encoding: ValueEncoding, cost: CostModel) -> float:
    """Estimate the cost of filling and reading an encoding's value register."""
    gates = encoding.loader.estimated_gates()
    return cost.estimate(gates) + encoding.width * cost.estimate(_VALUE_QUBIT)


def _register_estimates(encodings: list[ValueEncoding], cost: CostModel) -> list[float]:
    """The estimated costs of those encodings that have a value register."""
    return [_estimate(encoding, cost) for encoding in encodings if encoding.loader is not None]


def _best_degree(
    tolerance: Tolerance, degrees: Sequence[int], cost: CostModel, most_segments: int
) -> ValueEncoding:
    """The piecewise polynomial of least estimated cost. The degree rises only while that pays."""
    best = failure = None
    best_degree = 0
    for degree in degrees:
        if best is not None:
            segments = len(best.loader.fit)
            if degree > best_degree + 1 or (degree > best_degree and segments < _FEW_SEGMENTS):
                break
            # A higher degree must save segments to win. A lower one may take as many as it can pay
            # for, given that arithmetic looks its coefficients up twice.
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
