"""Turn f, in whichever form the user wrote it, into a :class:`GridFunction`.

Every public entry point that prepares a state reads its f and its grid through
:func:`read_function`, so all accept the same forms and give the same errors.
"""

from __future__ import annotations

import numbers
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict, cast

from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.types import Domain, GridMap
from qiskit_rank1.core.validation import check_choice, check_flag, check_infidelity
from qiskit_rank1.functions.encoding.sources import (
    ENCODINGS,
    IndependentVariables,
    Samples,
    Source,
    encode_callable,
)
from qiskit_rank1.functions.grid import (
    INDEX_BITS,
    MAX_DENSE_QUBITS,
    Grid,
    amend_grid,
    make_grid,
    read_intervals,
    read_sizes,
)
from qiskit_rank1.functions.grid_function import DistributionHints, GridFunction
from qiskit_rank1.functions.reading import distributions
from qiskit_rank1.functions.reading.arrays import (
    is_dictionary,
    is_sparse,
    read_entries,
    read_samples,
)
from qiskit_rank1.functions.reading.discrete import encode_discrete, lowest_values
from qiskit_rank1.functions.reading.kinds import is_oracle
from qiskit_rank1.functions.sampling.analysis import analyse_samples
from qiskit_rank1.functions.sampling.limits import limit_for
from qiskit_rank1.functions.sparse_function import SparseFunction
from qiskit_rank1.functions.vectorisation import Bounds

_DRAW_BITS = 13
"""A distribution gives 2**this samples, which show every mode with a thousandth of its mass."""

_DRAW_MARGIN_BITS = 4
"""f is evaluated at the samples in every round, so they take only 2**-this of its limit."""


class _DefaultFalse(int):
    """A False that can be told apart from one that the user passed."""

    def __repr__(self) -> str:
        return "False"


DEFAULT_ENDPOINT = cast(bool, _DefaultFalse(0))
"""The default of every public ``endpoint``. It equals and prints as False, but unlike the user's
own False it leaves the choice to an oracle's grid."""


class GridOptions(TypedDict):
    """The keywords that every public entry point takes to say how f is put on its grid."""

    domain: Domain | None
    encoding: str
    endpoint: bool
    grid_map: GridMap | None
    pad: bool


def grid_options(
    domain: Domain | None, encoding: str, endpoint: bool, grid_map: GridMap | None, pad: bool
) -> GridOptions:
    """Gather the keywords that describe the grid, to hand them on to :func:`read_function`."""
    return GridOptions(
        domain=domain, encoding=encoding, endpoint=endpoint, grid_map=grid_map, pad=pad
    )


def is_listed(f: object) -> bool:
    """Whether f is given by its values, as an array is, so that ``pad`` can apply to it."""
    is_rule = callable(f) or is_oracle(f) or distributions.is_distribution(f)
    return not (is_rule or isinstance(f, numbers.Number))


def warn_if_pad_is_unused(pad: object, *functions: object) -> None:
    """Check the argument ``pad``, and warn if it is set but none of the functions is an array."""
    if check_flag("pad", pad) and not any(map(is_listed, functions)):
        warn("pad=True has no effect: it fills up a short array, and no array was given.")


def read_function(
    f: Any,
    num_state_qubits: Any,
    *,
    infidelity: float,
    domain: Any = None,
    encoding: str = "pointwise",
    endpoint: bool | None = DEFAULT_ENDPOINT,
    grid_map: Any = None,
    window: Any = None,
    pad: bool = False,
    defaults: Grid | None = None,
) -> GridFunction:
    """Check the user's f, grid and encoding, and return the function on its grid.

    Grid arguments that are None are taken from the grid that an oracle was built on or, failing
    that, from ``defaults``, provided that grid has the same sizes. ``pad`` fills a short array with
    zeros along each axis.
    """
    if isinstance(f, GridFunction):
        return f
    sizes, pad = read_sizes(num_state_qubits), check_flag("pad", pad)
    check_choice("encoding", encoding, ENCODINGS)
    if is_distribution := distributions.is_distribution(f):
        f = distributions.read_distribution(f, len(sizes))
    grid = _read_grid(f, sizes, domain, endpoint, grid_map, defaults)
    ends = None if window is None else read_intervals("window", window, len(sizes))
    warn_if_pad_is_unused(pad, f)
    if is_oracle(f):
        if encoding != "pointwise" or ends is not None:
            raise ValueError("An oracle is loaded as it is: leave out encoding and window.")
        function: GridFunction = f._as_grid_function(grid, infidelity)
        return replace(function, given=f)
    infidelity = check_infidelity(infidelity)
    if distributions.is_discrete(f):
        masses = encode_discrete(f, grid, is_cut_off=domain is not None)
        # A domain of the user's own cuts the distribution off on purpose.
        lowest = lowest_values(masses, infidelity) if domain is None else None
        if grid.num_qubits > MAX_DENSE_QUBITS:
            ends = ends or lowest
        function = _with_samples(_of_source(masses, grid, infidelity, ends, encoding), f)
    elif is_distribution:
        function = _of_distribution(f, grid, infidelity, ends, encoding)
    elif callable(f):
        source = encode_callable(f, grid, encoding, ends)
        function = _of_source(source, grid, infidelity, ends, encoding)
    else:
        entries = read_entries(f, grid, encoding, pad) if is_dictionary(f) or is_sparse(f) else None
        if entries and not entries.is_worth_listing:
            if ends is not None:
                raise ValueError("A sparse vector says itself where f lives: leave out window.")
            return SparseFunction.of(entries, grid, infidelity, encoding)
        values = entries.listed if entries else read_samples(f, grid, encoding, pad)
        samples = Samples(grid.bits, values)
        known = analyse_samples(grid.bits, samples.values)
        function = GridFunction(grid, samples, infidelity, ends, known, encoding=encoding)
    if function.known is None:
        function = replace(function, given=f)
    # Building the window now refuses a wrong one, even for a method that has no use for it.
    function.window  # noqa: B018
    return function


def read_grid(f: Any, num_state_qubits: Any, domain: Any, endpoint: bool, grid_map: Any) -> Grid:
    """Check the grid of f, without evaluating f."""
    sizes = read_sizes(num_state_qubits)
    if distributions.is_distribution(f):
        f = distributions.read_distribution(f, len(sizes))
    return _read_grid(f, sizes, domain, endpoint, grid_map, None)


def _read_grid(
    f: Any,
    sizes: tuple[int, ...],
    domain: Any,
    endpoint: bool | None,
    grid_map: Any,
    defaults: Grid | None,
) -> Grid:
    """Build the grid, taking what the user left out from f itself or from ``defaults``."""
    if isinstance(endpoint, _DefaultFalse):
        endpoint = None
    closed = endpoint is not None and check_flag("endpoint", endpoint)
    own = getattr(f, "_oracle_grid", None) if is_oracle(f) else None
    if own is not None and own.sizes == sizes:
        grid = amend_grid(own, domain, closed or None, grid_map)
        _warn_of_conflict(own, grid, endpoint, grid_map)
        return grid
    if own is None and defaults is not None and defaults.sizes == sizes:
        return amend_grid(defaults, domain, endpoint, grid_map)
    if domain is None and distributions.is_discrete(f):
        domain = [(0, 2.0 ** min(size, INDEX_BITS) - closed) for size in sizes]
    elif domain is None and grid_map is None and distributions.is_distribution(f):
        domain = distributions.default_domain(f)
    return make_grid(sizes, domain, closed, grid_map)


def _warn_of_conflict(own: Grid, grid: Grid, endpoint: bool | None, grid_map: Any) -> None:
    """Warn of grid arguments that differ from an oracle's ``own``, which fixed its values."""
    pairs = list(zip(own.axes, grid.axes, strict=True))
    conflicts = {
        f"endpoint={endpoint}": endpoint is not None and endpoint != own.axes[0].endpoint,
        "domain": any((a.start, a.stop) != (b.start, b.stop) for a, b in pairs),
        "grid_map": grid_map is not None and not all(a.has_map_of(b) for a, b in pairs),
    }
    if names := [name for name, differs in conflicts.items() if differs]:
        warn(
            f"f is an oracle that was built on another grid, so {' and '.join(names)} cannot "
            "change its values. Leave that out, or build the oracle on the grid that you want."
        )


def _of_source(
    source: Source, grid: Grid, infidelity: float, ends: Bounds | None, encoding: str
) -> GridFunction:
    """The function of a source, with the limit on evaluations that suits how it is called."""
    limit = limit_for(source, grid)
    return GridFunction(grid, source, infidelity, ends, encoding=encoding, limit=limit)


def _of_distribution(
    f: Any, grid: Grid, infidelity: float, ends: Bounds | None, encoding: str
) -> GridFunction:
    """The function of a continuous distribution, whose amplitudes are the roots of its density."""
    marginals = tuple(
        distributions.encode_distribution(
            marginal, Grid((grid.axes[variable],)), encoding, ends and [ends[variable]]
        )
        for variable, marginal in enumerate(distributions.independent_marginals(f))
    )
    if marginals and encoding == "integral":
        source: Source = IndependentVariables(
            marginals
        )  # Their CDFs need no quadrature in many variables.
    else:
        source = distributions.encode_distribution(f, grid, encoding, ends)
    function = _of_source(source, grid, infidelity, ends, encoding)
    limit = distributions.within_cost(f, replace(function.limit, is_density=True))
    return _with_samples(replace(function, limit=limit), f, marginals)


def _with_samples(
    function: GridFunction, distribution: Any, marginals: tuple[Source, ...] = ()
) -> GridFunction:
    """The function with the hints of its distribution: a way to draw samples, and its marginals."""
    count = 2 ** min(_DRAW_BITS, function.limit.bits - _DRAW_MARGIN_BITS)
    draw = partial(distributions.draw_points, distribution, function.grid, count)
    return replace(function, distribution=DistributionHints(marginals, draw))
