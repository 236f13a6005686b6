"""Limit the work of designing an oracle for a function of many variables.

The corners of the domain, the nodes of one segment and the cells along a kink all grow
exponentially in number with the variables. So for such a function the work is counted, and a design
that will not end in time is refused early.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.fitting.refinement import Refinement
from qiskit_rank1.functions.fitting.segments import MAX_SEGMENTS, fit_max_error
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.limits import MAX_FIT_VARIABLES, WHOLE_QUBITS

_MAX_SEARCH_COORDINATES = 2**29
"""All the searches for cells together may compute this many coordinates, some seconds' work."""

_FEW_PATHS_FRACTION = 1 / 4
"""With more than ``MAX_DENSE_QUBITS`` variables, not even one halving of each can be listed. Only a
search that follows a few paths can end then, so it gets just this fraction of those coordinates."""

_FREE_WORK = 2**25
"""A fit may do this much work, about a second's, whatever its prospects. It is more than any first
segment takes. *Work* is the number of values of f, times the coordinates and terms of each."""

_MAX_WORK = 2**32
"""Beyond its free work, a fit goes on only if it is on course to end within this much."""

_MAX_KEPT_NUMBERS = 2**26
"""A fit keeps two tables for each shape of segment. This limit holds them to about a gigabyte."""


def has_many_variables(bits: Sequence[int]) -> bool:
    """Whether the limits of this module apply to a grid of these sizes."""
    return len(bits) > MAX_FIT_VARIABLES


def cell_evaluations(bits: Sequence[int]) -> float:
    """How many values of f all the searches for cells may take together, for one design."""
    if not has_many_variables(bits):
        return math.inf
    fraction = _FEW_PATHS_FRACTION if len(bits) > MAX_DENSE_QUBITS else 1
    return fraction * _MAX_SEARCH_COORDINATES / len(bits)


def fit_within_work(
    sampled: SampledFunction, degree: int, tolerance: float, most_segments: int
) -> Piecewise:
    """Fit a piecewise polynomial within ``tolerance`` at every point, as ``fit_max_error`` does.

    Raises:
        OutOfReach: If that takes more than ``most_segments``, or if f has many variables and the
            error falls too slowly for the fit to end within the limit on its work.
    """
    if not has_many_variables(sampled.bits) or (sampled.is_whole and degree == 0):
        return fit_max_error(sampled, degree, tolerance, most_segments)
    numbers_per_value = len(sampled.bits) + math.comb(len(sampled.bits) + degree, degree)
    work = 0

    def evaluate(indices: Indices) -> Values:
        nonlocal work
        work += len(indices) * numbers_per_value
        return sampled.evaluate(indices)

    fit = Refinement(replace(sampled, evaluate=evaluate), degree, minimax=True)
    first_error = fit.worst.max()
    first_work = work
    shapes: set[bytes] = set()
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


def too_many_variables(bits: Sequence[int], other_way_out: str = "") -> OutOfReach:
    """The error to raise when no design is found for a function of many variables."""
    return OutOfReach(
        f"f has {len(bits)} variables on {sum(bits)} qubits, and no circuit that follows it at "
        f"every grid point was found within the limit of the search. {other_way_out}Use "
        f"{WHOLE_QUBITS} qubits or fewer in all, or give your own circuit through "
        "FunctionOracle.from_circuit."
    )
