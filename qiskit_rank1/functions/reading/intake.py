"""Turn f, in whichever form the user wrote it, into a :class:`GridFunction`.

Every public entry point that prepares a state reads its f and its grid through
:func:`read_function`, so all accept the same forms and give the same errors.
"""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypedDict, cast

from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.types import Domain, GridMap
from qiskit_rank1.core.validation import check_choice, check_flag, check_infidelity
from qiskit_rank1.functions.encoding.sources import ENCODINGS, Samples, encode_callable
from qiskit_rank1.functions.grid import Grid, amend_grid, make_grid, read_intervals, read_sizes
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading import distributions
from qiskit_rank1.functions.reading.amplitudes import function_of_members, function_of_source
from qiskit_rank1.functions.reading.arrays import (
    is_dictionary,
    is_sparse,
    read_entries,
    read_samples,
)
from qiskit_rank1.functions.reading.independent import (
    Member,
    given_domains,
    member_domain,
    read_members,
)
from qiskit_rank1.functions.reading.kinds import is_oracle
from qiskit_rank1.functions.reading.matrix_product_state import is_matrix_product_state, read_train
from qiskit_rank1.functions.sampling.analysis import analyse_samples
from qiskit_rank1.functions.sparse_function import SparseFunction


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
    return not (is_rule or isinstance(f, numbers.Number) or is_matrix_product_state(f))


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
    members = _members_of(f, sizes)
    grid = _read_grid(f, members, sizes, domain, endpoint, grid_map, defaults)
    ends = None if window is None else read_intervals("window", window, len(sizes))
    warn_if_pad_is_unused(pad, f)
    if is_oracle(f):
        if encoding != "pointwise" or ends is not None:
            raise ValueError("An oracle is loaded as it is: leave out encoding and window.")
        function: GridFunction = f._as_grid_function(grid, infidelity)
        return replace(function, given=f)
    infidelity = check_infidelity(infidelity)
    if is_matrix_product_state(f):
        if ends is not None:
            raise ValueError("A matrix product state says itself where f lives: leave out window.")
        return read_train(f, grid, encoding, infidelity)
    if members:
        domains = given_domains(domain, len(sizes))
        function = function_of_members(members, grid, infidelity, ends, encoding, domains)
    elif callable(f):
        source = encode_callable(f, grid, encoding, ends)
        function = function_of_source(source, grid, infidelity, ends, encoding)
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
    return _read_grid(f, _members_of(f, sizes), sizes, domain, endpoint, grid_map, None)


def _members_of(f: Any, sizes: tuple[int, ...]) -> list[Member]:
    """The independent distributions of which f consists. Any other f has none."""
    return read_members(f, len(sizes)) if distributions.is_distribution(f) else []


def _read_grid(
    f: Any,
    members: Sequence[Member],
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
        if members:
            pairs = zip(given_domains(domain, len(sizes)), defaults.axes, strict=True)
            domain = [(axis.start, axis.stop) if pair is None else pair for pair, axis in pairs]
        return amend_grid(defaults, domain, endpoint, grid_map)
    if members:
        given = given_domains(domain, len(sizes))
        domain = [
            pair for each in members for pair in member_domain(each, given, sizes, closed, grid_map)
        ]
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
