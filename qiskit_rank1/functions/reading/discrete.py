"""Read a discrete distribution, whose amplitudes are the roots of its probabilities.

The grid must be consecutive integers, and by default basis state j holds the value j. A
distribution with mass between the integers is refused, since that mass would be lost.
"""

from __future__ import annotations

from bisect import bisect_left
from typing import Any

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.encoding.sources import Pointwise, bounds
from qiskit_rank1.functions.evaluation import Evaluator
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS, Axis, Grid
from qiskit_rank1.functions.reading.distributions import DEFAULT_TAIL, likely_integers
from qiskit_rank1.functions.reading.kinds import has_method, is_kind
from qiskit_rank1.functions.sampled_function import share_bits
from qiskit_rank1.functions.sampling.checker import Box

_NEGLIGIBLE = 1e-13
"""Less mass than this is lost in the round-off of its sum."""

_GROWTH_BITS = 4
"""Each box that is tried has 2**this times the points of the last."""

_STRAY_MASS = 2 * DEFAULT_TAIL
"""This much mass may lie between the integers. It is as much as a default domain leaves out."""

_CHECKED_BITS = 16
"""The CDF of a class that does not list its values is checked on the first 2**this integers."""


def encode_discrete(distribution: Any, grid: Grid, *, is_cut_off: bool) -> Pointwise:
    """The source whose amplitudes are the roots of the probabilities of consecutive integers.

    With ``is_cut_off``, the user chose the domain, and what lies outside it does not matter.
    """
    is_integers = all(
        axis.grid_map is None and axis.spacing == 1 and axis.start % 1 == 0 for axis in grid.axes
    )
    first = grid.axes[0]
    _refuse_fractional_values(distribution, first if is_cut_off and is_integers else None)
    if not is_integers:
        raise ValueError(
            "f is a discrete distribution, so the grid must be consecutive integers, on at most "
            "64 qubits. Leave out domain and grid_map, or give domain=(a, a + 2**n) with an "
            "integer a, and no endpoint."
        )

    def mass(*x: Reals) -> Any:
        if len(x) == 1 and not is_kind(distribution, "multinomial_frozen"):
            return distribution.pmf(np.rint(x[0]))
        counts = list(np.rint(x))
        if len(getattr(distribution, "p", ())) == len(x) + 1:
            counts.append(distribution.n - sum(counts))
        stacked = np.stack(counts, axis=-1).astype(np.int64)
        if is_kind(distribution, "dirichlet_multinomial_frozen"):  # It refuses negative counts.
            return distribution.pmf(np.abs(stacked)) * (stacked >= 0).all(axis=-1)
        return np.nan_to_num(distribution.pmf(stacked))

    function = Evaluator(mass, bounds(grid), "The probability")
    is_classic = is_kind(distribution, "rv_discrete", "rv_frozen")
    if len(grid.axes) == 1 and not is_classic and has_method(distribution, "cdf"):
        _refuse_steps_between(distribution, function, first)
    return Pointwise(grid, function, is_density=True, is_discrete=True)


def lowest_values(source: Pointwise, infidelity: float) -> tuple[list[tuple[float, float]], float]:
    """A window from the start of the grid that holds the distribution, and the mass outside it.

    The window has one interval for each variable, and is no larger than a box that can be listed.
    """
    grid = source.grid
    most = min(grid.num_qubits, MAX_DENSE_QUBITS)
    for bits in [*range(_GROWTH_BITS, most, _GROWTH_BITS), most]:
        box = Box((0,) * len(grid.axes), tuple(2**size for size in share_bits(grid.bits, bits)))
        lost = 1 - sum(float(np.sum(batch.values**2)) for batch in box.batches(source))
        if lost <= max(_NEGLIGIBLE, ErrorBudget(infidelity).part(shares.RESOLUTION.discrete_tail)):
            break
    lengths = zip(grid.axes, box.shape, strict=True)
    return [(axis.start, axis.start + length) for axis, length in lengths], lost


def require_on_grid(
    distribution: Any, lost: float, lost_by_all: float, grid: Grid, infidelity: float
) -> None:
    """Refuse a distribution that has ``lost`` mass, if its list lacks more than ``infidelity``."""
    if lost_by_all <= infidelity or lost <= 2 * DEFAULT_TAIL:
        return
    is_listed = grid.num_qubits <= MAX_DENSE_QUBITS
    where = "off the grid" if is_listed else f"past the limit of 2**{MAX_DENSE_QUBITS} values"
    others = "" if lost > infidelity else f" The list lacks {lost_by_all:.3g} in all."
    way_out = (
        "Use more qubits, or give domain=(a, a + 2**n) and no endpoint, to load the values from a "
        "on and cut off the rest."
    )
    # More qubits only add larger values, so they cannot help a distribution with negative ones.
    has_cdf = len(grid.axes) == 1 and has_method(distribution, "cdf")
    if has_cdf and distribution.cdf(-1) > DEFAULT_TAIL:
        where = "off the grid"
        way_out = _domain_below_zero(distribution, grid.num_qubits)
    raise ValueError(
        f"f has {lost:.3g} of its mass {where}, where basis state j holds the value j.{others} "
        f"{way_out}"
    )


def _domain_below_zero(distribution: Any, size: int) -> str:
    """The advice for a distribution with negative values, on a register of ``size`` qubits."""
    domain = "domain=(a, a + 2**n), where a is the least,"
    if values := likely_integers(distribution):
        needed = max(size, (len(values) - 1).bit_length())
        domain = f"domain=({values.start}, {values.start + 2**needed})"
        if needed > size:
            domain = f"it {needed} qubits, {domain}"
    return (
        f"It has values below 0, so give {domain} and no endpoint. With a list of distributions, "
        "domain takes one pair for each variable, or None for its default."
    )


def _refuse_fractional_values(distribution: Any, within: Axis | None) -> None:
    """Refuse an ``rv_discrete`` whose listed values or ``loc`` put mass between the integers.

    If an axis is given, listed values count only ``within`` its domain.
    """
    if not is_kind(family := getattr(distribution, "dist", distribution), "rv_discrete"):
        return
    positional = getattr(distribution, "args", ())[family.numargs :]
    loc = getattr(distribution, "kwds", {}).get("loc", positional[0] if positional else 0)
    if hasattr(family, "xk"):
        values = family.xk + loc
        is_stray = values % 1 != 0
        if within is not None:
            is_stray &= (within.start < values) & (values < within.stop)
        if (masses := family.pk * is_stray).sum() > _STRAY_MASS:
            raise _not_an_integer(f"at the value {float(values[np.argmax(masses)])}")
    elif loc % 1:
        lowest = distribution.support()[0]
        value = lowest if np.isfinite(lowest) else distribution.median()
        raise _not_an_integer(f"at the value {np.asarray(value).item()}, as its loc is {loc}")


def _refuse_steps_between(distribution: Any, mass: Evaluator, axis: Axis) -> None:
    """Refuse a distribution whose CDF rises by more than the masses of the integers.

    Bisection finds the place of the first such step, for the error message.
    """
    count = 2 ** min(axis.bits, _CHECKED_BITS)
    integers = axis.start + np.arange(count + 1.0)
    masses = mass([integers[1:]], np.ones(count, bool)).real
    # What the CDF would be at each integer, if nothing lay between them.
    expected = distribution.cdf(axis.start) + np.append(0, np.cumsum(masses))

    def has_stray_mass(place: int) -> bool:
        return bool(distribution.cdf(integers[place]) - expected[place] > _STRAY_MASS)

    if not has_stray_mass(count):
        return
    place = bisect_left(range(count), True, lo=1, key=has_stray_mass)
    low, high = integers[place - 1 : place + 1].tolist()
    while low < (middle := (low + high) / 2) < high:
        is_past = distribution.cdf(middle) - expected[place - 1] > _STRAY_MASS
        low, high = (low, middle) if is_past else (middle, high)
    # SciPy's newer classes round the CDF's argument down, which hides where the step is.
    where = f"at the value {high}" if high % 1 else f"between {high - 1:.0f} and {high:.0f}"
    raise _not_an_integer(where)


def _not_an_integer(where: str) -> ValueError:
    return ValueError(
        f"f has mass {where}, but a discrete distribution is loaded on a grid of integers, and "
        "what lies between grid points would be lost. Shift or scale its values to integers. Or "
        'pass its probabilities as an array with encoding="integral", on a grid that has a point '
        "at each value."
    )
