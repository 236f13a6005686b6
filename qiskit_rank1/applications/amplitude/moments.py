"""Bound the mean and the variance of a payoff classically, where that is cheap.

These bounds only decide how precise the circuit's parts must be. A loader's error moves the mean
in proportion to the payoff's standard deviation, which for an option is far below its range.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qiskit_rank1.applications.accuracy import MAX_READING_INFIDELITY
from qiskit_rank1.applications.amplitude.scale import PayoffScale
from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampling.limits import WHOLE_QUBITS
from qiskit_rank1.oracles.formula.design import facts_of
from qiskit_rank1.oracles.formula.facts import FormulaFacts
from qiskit_rank1.oracles.formula.payoff import likely_ranges
from qiskit_rank1.oracles.values import FunctionValues

_CELL_BITS = 8
"""A long variable is cut into 2**this cells, each of which has many points of its sample."""

_CELL_MASS_MARGIN = 1.1
"""A cell's mass comes from a quadrature sample, and is taken to be at most this times that."""

_TAILS = 10.0 ** -np.arange(1, 9)
"""For each of these probabilities, a range is found that the payoff leaves no more often."""


class PayoffMoments(NamedTuple):
    """Bounds on a payoff's mean and standard deviation. The defaults say nothing."""

    least_mean: float = -math.inf
    most_mean: float = math.inf
    deviation: float = math.inf

    def spread(self, scale: PayoffScale) -> float:
        """The largest standard deviation that any payoff within ``scale`` can have at this mean.

        It is also half the slope of the mean against the angle that amplitude estimation measures.
        So the calls that an estimate takes are in proportion to it.
        """
        middle = np.clip(scale.low / 2 + scale.high / 2, self.least_mean, self.most_mean)
        return math.sqrt(max(middle - scale.low, 0)) * math.sqrt(max(scale.high - middle, 0))


def probabilities(roots: GridFunction) -> Reals:
    """The probability of each point of a small grid, in the order of the basis states."""
    return np.abs(roots.amplitudes()) ** 2


def marginals_of(roots: GridFunction | None) -> list[Reals] | None:
    """The probabilities of each variable, if the variables are independent and short."""
    if roots is None or max(roots.grid.sizes) > WHOLE_QUBITS:
        return None
    factors = roots.factors or (roots,)
    return list(map(probabilities, factors)) if len(factors) == len(roots.grid.axes) else None


def payoff_moments(payoff: FunctionValues, roots: GridFunction | None) -> PayoffMoments:
    """Bound the moments of a real payoff under the distribution ``|roots|**2``."""
    if roots is None or payoff.oracle is not None:
        return PayoffMoments()
    if payoff.values.is_whole:
        values = payoff.values.rounds[0].values.real
        return _of_parts(probabilities(roots), values, values)
    if payoff.formula is not None:
        with suppress(OutOfReach):
            if len(roots.grid.axes) == 1:
                return _by_cells(payoff.formula, roots)
            if marginals := marginals_of(roots):
                return _by_tails(payoff.formula, marginals)
    return PayoffMoments()


def _by_tails(formula: Formula, marginals: list[Reals]) -> PayoffMoments:
    """The moments of a function of independent variables, from Chernoff's bounds on its sums."""
    facts = facts_of(formula)
    likely = [FormulaFacts(facts.formula, likely_ranges(facts, marginals, p)) for p in _TAILS]
    low, high = np.transpose([each.range_of(facts.formula.output) for each in [*likely, facts]])
    # The points that leave one range have at most its probability, and count in the next.
    return _of_parts(np.append(1, _TAILS), low, high)


def _by_cells(formula: Formula, roots: GridFunction) -> PayoffMoments:
    """The moments of a function of one long variable, from its bounds in each cell."""
    size = np.uint64(2 ** (roots.grid.bits[0] - _CELL_BITS))
    first = np.arange(2**_CELL_BITS, dtype=np.uint64)[:, None] * size
    low, high = formula.bounds(formula.output, first, first + (size - np.uint64(1)))
    densities = roots.sampled.mapped(lambda values: np.abs(values) ** 2).cell_means([_CELL_BITS])
    # The sample may have missed a little mass, and that may be anywhere.
    masses = np.append(_CELL_MASS_MARGIN * densities / densities.sum(), MAX_READING_INFIDELITY)
    return _of_parts(masses, np.append(low, low.min()), np.append(high, high.max()))


def _of_parts(masses: Reals, low: Reals, high: Reals) -> PayoffMoments:
    """The moments, given bounds on the mass and on the payoff in each part of the grid."""
    if not np.isfinite([low, high]).all():
        return PayoffMoments()
    least, most = float(low.min()), float(high.max())
    centre = np.average(low / 2 + high / 2, weights=masses)
    distances = np.maximum(centre - low, high - centre)
    return PayoffMoments(
        max(most - float(masses @ (most - low)), least),
        min(least + float(masses @ (high - least)), most),
        float(np.hypot.reduce(np.sqrt(masses) * distances)),
    )
