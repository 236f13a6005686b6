"""Read the distributions of ``scipy.stats``, without importing it."""

from __future__ import annotations

from statistics import NormalDist
from typing import Any

import numpy as np

from qiskit_rank1.functions.calling import Bounds
from qiskit_rank1.functions.encodings import Integral, Pointwise, encode_density
from qiskit_rank1.functions.grid import Grid

DEFAULT_TAIL = 1e-7
"""The probability that a default domain leaves out on each side of each variable."""


def is_distribution(f: Any) -> bool:
    """Whether ``f`` has a density or a mass function."""
    return hasattr(f, "pdf") or hasattr(f, "pmf")


def check_distribution(distribution: Any, num_variables: int) -> None:
    """Refuse a distribution that has no density in this many variables."""
    kinds = (kind.__name__ for kind in type(distribution).__mro__)
    if not hasattr(distribution, "pdf") or "DiscreteDistribution" in kinds:
        raise TypeError(
            "f is a discrete distribution, which has no density. Pass its amplitudes as an array: "
            "np.sqrt(f.pmf(np.arange(2**n)))."
        )
    if getattr(distribution, "numargs", 0):
        raise TypeError("f is a family of distributions; freeze it by giving its parameters.")
    dimension = getattr(distribution, "dim", 1)
    if dimension != num_variables:
        raise ValueError(
            f"f is read as a distribution of {dimension} variable(s), but num_state_qubits has "
            f"{num_variables} size(s). Give one size for each variable, or pass a callable for the "
            "root of the density."
        )


def default_domain(distribution: Any) -> list[tuple[float, float]]:
    """A domain that holds all but a negligible tail."""
    if _is_multivariate(distribution):
        if not hasattr(distribution, "cov"):
            raise ValueError("This distribution has no default domain; give domain=.")
        reach = -NormalDist().inv_cdf(DEFAULT_TAIL) * np.sqrt(np.diag(distribution.cov))
        return list(zip(distribution.mean - reach, distribution.mean + reach, strict=True))
    quantile = _method(distribution, "ppf", "icdf")
    if quantile is None:
        raise ValueError("This distribution has no quantile function; give domain=.")
    from_above = _method(distribution, "isf", "iccdf") or (lambda tail: quantile(1 - tail))
    try:
        ends = [float(side(tail)) for side in (quantile, from_above) for tail in (0, DEFAULT_TAIL)]
    except Exception as error:
        raise ValueError(
            f"The distribution's quantiles failed with {type(error).__name__}: {error}. Give it "
            "one number for each parameter, or give domain=."
        ) from error
    if np.isnan(ends).any():
        raise ValueError("The distribution's parameters are not valid: its quantiles are NaN.")
    least, low, most, high = ends
    # Where the support ends close by, its own edge makes the rounder grid.
    near = 0.05 * (high - low)
    return [(least if low - least < near else low, most if most - high < near else high)]


def encode_distribution(
    distribution: Any, grid: Grid, encoding: str, window: Bounds | None
) -> Pointwise | Integral:
    """The amplitudes whose measurement follows ``distribution``."""
    if _is_multivariate(distribution):
        return encode_density(
            grid, encoding, window, lambda *x: distribution.pdf(np.stack(x, axis=-1))
        )
    cdf, survival = _method(distribution, "cdf"), _method(distribution, "sf", "ccdf")
    return encode_density(grid, encoding, window, distribution.pdf, cdf, survival)


def _is_multivariate(distribution: Any) -> bool:
    return hasattr(distribution, "dim")


def _method(distribution: Any, *names: str) -> Any:
    """The first of these methods that exists. SciPy's two interfaces name them differently."""
    return next(
        (getattr(distribution, name) for name in names if hasattr(distribution, name)), None
    )
