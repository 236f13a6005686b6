"""Read a list of independent distributions: check each member, and give it its variables.

The first member has the first variables, which are on the lowest qubits. A distribution that is
given alone is read as a list of one.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from qiskit_rank1.functions.grid import INDEX_BITS, is_sequence, read_intervals
from qiskit_rank1.functions.reading import distributions
from qiskit_rank1.functions.reading.kinds import is_kind
from qiskit_rank1.functions.reading.naming import named


class Member(NamedTuple):
    """One of the distributions.

    Attributes:
        variables: Which of the variables of f are its own.
        name: What errors call it, such as ``f[2]``.
    """

    distribution: Any
    variables: slice
    name: str


def listed_distributions(f: Any) -> list[Any]:
    """The distributions that make up ``f``, for which ``is_distribution`` must hold."""
    if not is_sequence(f):
        return [f]
    refuse_mixed_list(f)
    return list(f)


def refuse_mixed_list(f: Any) -> None:
    """Refuse a list that holds both distributions and anything else."""
    if not any(map(distributions.is_distribution, f)):
        return
    for place, entry in enumerate(f):
        if is_sequence(entry) or not distributions.is_distribution(entry):
            raise TypeError(
                f"f is a list with distributions, but f[{place}] is {entry!r:.60}. Give a flat "
                "list of distributions alone. A list of probabilities p becomes one by "
                "scipy.stats.rv_discrete(values=(range(len(p)), p))."
            )


def read_members(f: Any, count: int) -> list[Member]:
    """Check the distributions of ``f``, which must have ``count`` variables in all."""
    if not is_sequence(f):
        return [Member(distributions.read_distribution(f, count), slice(0, count), "f")]
    checked = []
    for place, entry in enumerate(listed_distributions(f)):
        with blaming(f"f[{place}]"):
            checked.append(distributions.read_distribution(entry))
    widths = list(map(distributions.num_variables, checked))
    # The last component of a multinomial distribution may have a register too.
    is_multinomial = [is_kind(each, "multinomial_frozen") for each in checked]
    if count == sum(widths) + sum(is_multinomial):
        widths = [width + extra for width, extra in zip(widths, is_multinomial, strict=True)]
    if count != sum(widths):
        raise ValueError(
            f"f is a list of {len(f)} distribution(s) with {sum(widths)} variable(s) in all, but "
            f"num_state_qubits has {count} size(s). Give one size for each variable, in one flat "
            f"tuple such as (3,) * {sum(widths)}."
        )
    members, start = [], 0
    for place, (distribution, width) in enumerate(zip(checked, widths, strict=True)):
        members.append(Member(distribution, slice(start, start + width), f"f[{place}]"))
        start += width
    return members


def given_domains(domain: Any, count: int) -> list[Any]:
    """The user's interval for each of ``count`` variables, or None where they gave none."""
    if domain is None:
        return [None] * count
    if not is_sequence(domain) or not all(pair is None or is_sequence(pair) for pair in domain):
        return read_intervals("domain", domain, count)
    if len(domain) != count:
        raise ValueError(f"domain={domain!r} has {len(domain)} pairs for {count} variable(s).")
    return list(domain)


def member_domain(
    member: Member, given: list[Any], sizes: tuple[int, ...], endpoint: bool, grid_map: Any
) -> list[Any]:
    """The interval of each of a member's variables: the ``given`` one, or else its default."""
    given = given[member.variables]
    if all(pair is not None for pair in given):
        return given
    if distributions.is_discrete(member.distribution) and any(pair is not None for pair in given):
        raise ValueError(
            f"{member.name} is one discrete distribution of {len(given)} variables, so domain must "
            "have a pair for each of them, or None for each."
        )
    defaults = _own_domain(member, sizes, endpoint, grid_map)
    return [own if pair is None else pair for pair, own in zip(given, defaults, strict=True)]


def _own_domain(
    member: Member, sizes: tuple[int, ...], endpoint: bool, grid_map: Any
) -> list[tuple[float, float]]:
    """The default interval of each of a member's variables."""
    own = sizes[member.variables]
    if distributions.is_discrete(member.distribution):
        return [(0, 2.0 ** min(size, INDEX_BITS) - endpoint) for size in own]
    maps = grid_map[member.variables] if is_sequence(grid_map) else [grid_map]
    if any(each is not None for each in maps):
        return [(0.0, 1.0)] * len(own)
    with blaming(member.name):
        return distributions.default_domain(member.distribution)


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Make a ``TypeError`` or a ``ValueError`` say which member of the list it is about."""
    try:
        with named(name):
            yield
    except (TypeError, ValueError) as error:
        if name != "f" and name not in str(error):
            error.args = (f"In {name}: {error}",)
        raise
