"""Make the :class:`GridFunction` of a source of amplitudes, or of distributions on their grid."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Indices
from qiskit_rank1.functions.derived import values_at
from qiskit_rank1.functions.encoding.sources import IndependentVariables, Source, bounds
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS, Grid
from qiskit_rank1.functions.grid_function import DistributionHints, GridFunction
from qiskit_rank1.functions.proposals import product_proposal
from qiskit_rank1.functions.reading import distributions
from qiskit_rank1.functions.reading.discrete import encode_discrete, lowest_values, require_on_grid
from qiskit_rank1.functions.reading.independent import Member, blaming
from qiskit_rank1.functions.sampling.limits import EvaluationLimit, limit_for
from qiskit_rank1.functions.vectorisation import Bounds

_DRAW_BITS = 13
"""A distribution gives 2**this samples, which show every mode with a thousandth of its mass."""

_DRAW_MARGIN_BITS = 4
"""f is evaluated at the samples in every round, so they take only 2**-this of its limit."""


def function_of_source(
    source: Source, grid: Grid, infidelity: float, ends: Bounds | None, encoding: str
) -> GridFunction:
    """The function of a source, with the limit on evaluations that suits how it is called."""
    limit = limit_for(source, grid)
    return GridFunction(grid, source, infidelity, ends, encoding=encoding, limit=limit)


def function_of_members(
    members: Sequence[Member],
    grid: Grid,
    infidelity: float,
    ends: Bounds | None,
    encoding: str,
    domains: Sequence[Any],
) -> GridFunction:
    """The function of independent distributions. Those that repeat share one function.

    ``domains`` has the user's interval for each variable, or None. The grid must hold a discrete
    member that has none, whereas the user's own interval cuts it off on purpose.
    """
    read: dict[Hashable, tuple[GridFunction, float]] = {}
    found = []
    for distribution, variables, name in members:
        own, window = Grid(grid.axes[variables]), ends and tuple(ends[variables])
        is_cut_off = any(pair is not None for pair in domains[variables])
        if (key := (id(distribution), own, window, is_cut_off)) not in read:
            share = infidelity * (len(own.axes) / len(grid.axes))
            with blaming(name):
                if distributions.is_discrete(distribution):
                    read[key] = _of_discrete(distribution, own, share, window, encoding, is_cut_off)
                else:
                    read[key] = _of_density(distribution, own, share, window, encoding), 0.0
        found.append(read[key])
    marginals, lost = zip(*found, strict=True)
    worst = int(np.argmax(lost))
    with blaming(members[worst].name):
        distribution, own = members[worst].distribution, marginals[worst].grid
        require_on_grid(distribution, lost[worst], sum(lost), own, infidelity)
    return marginals[0] if len(marginals) == 1 else _product(members, marginals, grid, infidelity)


def _product(
    members: Sequence[Member], marginals: Sequence[GridFunction], grid: Grid, infidelity: float
) -> GridFunction:
    """The product of the members' functions, which knows them as its factors."""
    factors: list[tuple[Source, slice]] = []
    for member, each in zip(members, marginals, strict=True):
        with blaming(member.name):  # A small member is sampled here, and then only looked up.
            is_listed = each.fits.has_all_values
        factors.append((partial(values_at, each) if is_listed else each.source, member.variables))
    source = IndependentVariables(tuple(factors))
    unlisted = (each.limit.bits for each in marginals if not each.fits.has_all_values)
    limit = replace(
        limit_for(source, grid).at_most(min(unlisted, default=MAX_DENSE_QUBITS)),
        is_density=all(each.limit.is_density for each in marginals),
    )
    ends, encoding = None, marginals[0].encoding
    if any(each.window_ends for each in marginals):
        ends = [pair for each in marginals for pair in each.window_ends or bounds(each.grid)]

    def draw() -> Indices:
        return product_proposal(marginals).draw(_num_draws(limit), np.random.default_rng(0))

    hints = DistributionHints(tuple(marginals), draw)
    return GridFunction(
        grid, source, infidelity, ends, encoding=encoding, limit=limit, distribution=hints
    )


def _of_discrete(
    f: Any, grid: Grid, infidelity: float, ends: Bounds | None, encoding: str, is_cut_off: bool
) -> tuple[GridFunction, float]:
    """The function of a discrete distribution, and the mass that it loses unless ``is_cut_off``."""
    masses = encode_discrete(f, grid, is_cut_off=is_cut_off)
    lowest, lost = (None, 0.0) if is_cut_off else lowest_values(masses, infidelity)
    if grid.num_qubits > MAX_DENSE_QUBITS:
        ends = ends or lowest
    return _with_samples(function_of_source(masses, grid, infidelity, ends, encoding), f), lost


def _of_density(
    f: Any, grid: Grid, infidelity: float, ends: Bounds | None, encoding: str
) -> GridFunction:
    """The function of a continuous distribution, whose amplitudes are the roots of its density."""
    share = ErrorBudget(infidelity).equal_part(len(grid.axes))
    marginals = tuple(
        _of_density(marginal, Grid((grid.axes[v],)), share, ends and [ends[v]], encoding)
        for v, marginal in enumerate(distributions.independent_marginals(f))
    )
    if marginals and encoding == "integral":  # Their CDFs need no quadrature in many variables.
        factors = ((each.source, slice(v, v + 1)) for v, each in enumerate(marginals))
        source: Source = IndependentVariables(tuple(factors))
    else:
        source = distributions.encode_distribution(f, grid, encoding, ends)
    function = function_of_source(source, grid, infidelity, ends, encoding)
    limit = distributions.within_cost(f, replace(function.limit, is_density=True))
    return _with_samples(replace(function, limit=limit), f, marginals)


def _with_samples(
    function: GridFunction, distribution: Any, marginals: tuple[GridFunction, ...] = ()
) -> GridFunction:
    """The function with the hints of its distribution: a way to draw samples, and its marginals."""
    count = _num_draws(function.limit)
    draw = partial(distributions.draw_points, distribution, function.grid, count)
    return replace(function, distribution=DistributionHints(marginals, draw))


def _num_draws(limit: EvaluationLimit) -> int:
    """How many samples of a distribution are drawn to show its modes."""
    return 1 << min(_DRAW_BITS, limit.bits - _DRAW_MARGIN_BITS)
