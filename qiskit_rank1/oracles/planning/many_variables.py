"""What keeps a design quick for a function of more variables than a fit on boxes is meant for.

The corners of the domain, the nodes of one segment and the cells along a kink all grow
exponentially with the variables. So here the points are drawn at random, and the work is counted.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.fitting.refinement import Refinement, _stencil
from qiskit_rank1.functions.fitting.segments import MAX_SEGMENTS, fit_max_error
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS, low_mask
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.budget import MAX_FIT_VARIABLES, WHOLE_QUBITS
from qiskit_rank1.functions.sampling.scanning import uniform_points

_MAX_LANDMARKS = 2**18
"""The usual scan starts with every combination of up to four values of each variable."""

_ROUND_BITS = (10, 12, 15, 18)
"""The sizes of the rounds of random points, as powers of two. Plans are made on the first two."""

_MAX_ROUND_COORDINATES = 2**23
"""One round then takes 64 MB, however many variables there are."""

_MAX_SEARCH_COORDINATES = 2**29
"""All the searches for cells together may compute so many coordinates, some seconds' work."""

_FEW_PATHS_SHARE = 1 / 4
"""With more variables than a grid that is listed has qubits, only a search that follows a few paths
can end, and it gets this part of them."""

_FREE_WORK = 2**25
"""A fit's work is the values that it takes, times the coordinates and terms of each. So much takes
about a second, and is spent whatever the prospects. It is more than any first segment takes."""

_MAX_WORK = 2**32
"""Beyond that, a fit must be on course to end within this much."""

_MAX_KEPT_NUMBERS = 2**26
"""A fit keeps two tables for each shape of segment. This holds them to about a gigabyte."""


def has_many_variables(bits: Sequence[int]) -> bool:
    """Whether the limits of this module apply to a grid of these sizes."""
    return len(bits) > MAX_FIT_VARIABLES


def has_too_many_landmarks(bits: Sequence[int]) -> bool:
    """Whether the usual scan would list too many points, so that ``random_rounds`` must serve."""
    return has_many_variables(bits) and math.prod(min(2**b, 4) for b in bits) > _MAX_LANDMARKS


def cell_evaluations(bits: Sequence[int]) -> float:
    """The values that all the searches for cells may take together, for one design."""
    if not has_many_variables(bits):
        return math.inf
    share = _FEW_PATHS_SHARE if len(bits) > MAX_DENSE_QUBITS else 1
    return share * _MAX_SEARCH_COORDINATES / len(bits)


def random_rounds(bits: Sequence[int], most_bits: int) -> list[Indices]:
    """Ever larger sets of at most ``2**most_bits`` points, half uniform and half lopsided."""
    rng = np.random.default_rng(0)
    most = min(2**most_bits, max(_MAX_ROUND_COORDINATES // len(bits), 2 ** _ROUND_BITS[0]))
    return [
        np.vstack([uniform_points(bits, count // 2, rng), _lopsided_points(bits, count // 2, rng)])
        for count in sorted({min(2**level, most) for level in _ROUND_BITS})
    ]


def _lopsided_points(bits: Sequence[int], count: int, rng: np.random.Generator) -> Indices:
    """Points that lie anywhere from the lowest corner of the grid to the highest, both included.

    At uniform points a sum of many variables is always near its mean, so they would miss a payoff
    that is out of the money.
    """
    last = low_mask(np.array(bits))
    lean = np.linspace(-1, 1, count)[:, None]
    is_at_end = rng.random((count, len(bits))) < np.abs(lean)
    ends = np.where(lean > 0, last, np.uint64(0))
    return np.where(is_at_end, ends, uniform_points(bits, count, rng))


def fit_within_work(
    sampled: SampledFunction, degree: int, tolerance: float, most_segments: int
) -> Piecewise:
    """Like ``fit_max_error``, but a long fit goes on only while its error falls fast enough."""
    if not has_many_variables(sampled.bits) or (sampled.is_whole and degree == 0):
        return fit_max_error(sampled, degree, tolerance, most_segments)
    numbers_per_value = len(sampled.bits) + math.comb(len(sampled.bits) + degree, degree)
    work = 0

    def evaluate(indices: Indices) -> Values:
        nonlocal work
        work += len(indices) * numbers_per_value
        return sampled.evaluate(indices)

    fit = Refinement(replace(sampled, evaluate=evaluate), degree, minimax=True)
    first_error, first_work, shapes = fit.worst.max(), work, set[bytes]()
    while (rough := np.flatnonzero(fit.worst > tolerance)).size:
        shapes.update(sizes.tobytes() for sizes in fit.sizes)
        is_affordable = len(fit) + len(rough) <= min(most_segments, MAX_SEGMENTS)
        if work > _FREE_WORK:
            # The error is taken to go on falling as the same power of the work.
            progress = math.log(first_error / fit.worst.max()) / math.log(work / first_work)
            in_reach = progress * math.log(_MAX_WORK / work)
            is_affordable &= progress > 0 and in_reach >= math.log(fit.worst.max() / tolerance)
            is_affordable &= len(shapes) * first_work <= _MAX_KEPT_NUMBERS
        if not is_affordable:
            raise too_many_variables(sampled.bits)
        fit.split(rough)
    return fit.result()


def forget_tables(bits: Sequence[int]) -> None:
    """Free the tables that fits share. In many variables, those of a few gates fill the memory."""
    if has_many_variables(bits):
        _stencil.cache_clear()


def too_many_variables(bits: Sequence[int], other_way_out: str = "") -> OutOfReach:
    """The refusal of a function of many variables that no design follows."""
    return OutOfReach(
        f"f has {len(bits)} variables on {sum(bits)} qubits, and no circuit that follows it at "
        f"every grid point was found within the limit of the search. {other_way_out}Use "
        f"{WHOLE_QUBITS} qubits or fewer in all, or give your own circuit through "
        "FunctionOracle.from_circuit."
    )
