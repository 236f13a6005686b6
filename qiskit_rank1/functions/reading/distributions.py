"""Read the distributions of ``scipy.stats``, and objects that have the same methods.

This module tells how many variables a distribution has, chooses its default domain, and turns its
density into amplitudes. It recognises SciPy's classes by name, since ``scipy.stats`` is slow to
import and no other f needs it.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.encoding.sources import Integral, Pointwise, encode_density
from qiskit_rank1.functions.grid import Grid, is_sequence
from qiskit_rank1.functions.reading.kinds import has_method, is_kind
from qiskit_rank1.functions.sampling.limits import LEAST_BITS, EvaluationLimit
from qiskit_rank1.functions.vectorisation import Bounds

DEFAULT_TAIL = 1e-7
"""The probability that a default domain leaves out on each side of each variable."""

_NEAR_EDGE = 0.05
"""A default domain is extended to the end of the support if that is within this part of its
width."""

_NUMERICAL_CDF = {"genhyperbolic", "geninvgauss"}
"""SciPy finds the CDF of these families by one integral for each point, so our own is quicker."""

_NUMERICAL_PDF = {"kstwo", "levy_stable", "studentized_range"}
"""Smooth families that cost SciPy an integral or a long series at each point."""

_KERNEL_BITS = 26
"""One pass over a kernel density estimate evaluates at most 2**this kernels."""

_OF_MATRICES = tuple(
    f"{family}_frozen"
    for family in (
        "invwishart",
        "matrix_normal",
        "matrix_t",
        "ortho_group",
        "random_correlation",
        "random_table",
        "special_ortho_group",
        "unitary_group",
        "wishart",
    )
)
"""SciPy's classes whose values are matrices, and so name no variables in any order."""

_OF_DIRECTIONS = ("uniform_direction_frozen", "vonmises_fisher_frozen")
"""SciPy's classes whose values lie on a sphere, which the points of a grid miss."""

_NEWER_CLASSES = ("ContinuousDistribution", "DiscreteDistribution")
"""The base classes of SciPy's newer interface, such as that of ``stats.Normal``."""

_WHAT_A_CALLABLE_GIVES = (
    "It must return the density where a distribution is asked for, as in expectation, and the "
    "root of the density where amplitudes are, as in StatePrep."
)
"""Each entry point reads a distribution alike, but not the callable that replaces it."""


def is_distribution(f: Any) -> bool:
    """Whether ``f`` has a density or a mass function, or is a multivariate class of SciPy.

    A list of such is one too. Only its first entry is looked at, since an array may be long.
    """
    if is_sequence(f):
        return len(f) > 0 and is_distribution(f[0])
    is_multivariate = is_kind(f, "multi_rv_frozen", "multi_rv_generic")
    return is_multivariate or has_method(f, "pdf") or has_method(f, "pmf")


def is_discrete(f: Any) -> bool:
    """Whether ``f`` is a distribution of integers. SciPy's newer classes have both methods."""
    return has_method(f, "pmf") and (not has_method(f, "pdf") or is_kind(f, "DiscreteDistribution"))


def num_variables(distribution: Any) -> int:
    """How many variables the distribution has. A component that the others fix is none."""
    if is_kind(distribution, "gaussian_kde"):
        return int(distribution.d)
    if is_kind(distribution, "dirichlet_frozen"):
        return len(distribution.alpha) - 1
    if is_kind(distribution, "normal_inverse_gamma_frozen"):
        return 2
    if is_kind(distribution, "multinomial_frozen"):
        return len(distribution.p) - 1
    if is_kind(distribution, "multi_rv_frozen") and is_discrete(distribution):
        return int(np.size(distribution.mean()))
    return int(getattr(distribution, "dim", 1))


def read_distribution(distribution: Any, count: int | None = None) -> Any:
    """Check that this is one frozen distribution, of any given ``count`` of variables."""
    is_family = isinstance(distribution, type) or is_kind(distribution, "multi_rv_generic")
    if is_family or getattr(distribution, "numargs", None):
        raise TypeError("f is a family of distributions; freeze it by giving its parameters.")
    distribution = _without_matrices(distribution)
    _require_one_on_a_box(distribution)
    dimension = num_variables(distribution)
    if count not in (None, dimension, dimension + is_kind(distribution, "multinomial_frozen")):
        fixed = " (the others fix its last component)" * is_kind(distribution, "dirichlet_frozen")
        raise ValueError(
            f"f is read as a distribution of {dimension} variable(s){fixed}, but num_state_qubits "
            f"has {count} size(s). Give one size for each variable. For independent variables, "
            "give a list of distributions, one for each."
        )
    return distribution


def default_domain(distribution: Any) -> list[tuple[float, float]]:
    """One interval for each variable, which leaves out about ``DEFAULT_TAIL`` on each side."""
    deviations = -NormalDist().inv_cdf(DEFAULT_TAIL)
    if is_kind(distribution, "gaussian_kde"):
        margin, data = deviations * np.sqrt(np.diag(distribution.covariance)), distribution.dataset
        return list(zip(data.min(axis=1) - margin, data.max(axis=1) + margin, strict=True))
    if is_kind(distribution, "dirichlet_frozen"):
        return [(0.0, 1.0)] * num_variables(distribution)
    if is_kind(distribution, "normal_inverse_gamma_frozen"):
        return list(map(_between_quantiles, _normal_inverse_gamma_marginals(distribution)))
    if hasattr(distribution, "dim"):
        if not hasattr(distribution, "cov"):
            raise ValueError("This distribution has no default domain; give domain=.")
        margin = deviations * np.sqrt(np.diag(distribution.cov))
        return list(zip(distribution.mean - margin, distribution.mean + margin, strict=True))
    return [_between_quantiles(distribution)]


def likely_integers(distribution: Any) -> range | None:
    """The values of a discrete distribution between its tails, or None if they are not known."""
    quantile = _method(distribution, "ppf", "icdf")
    if quantile is None:
        return None
    low, high = float(quantile(DEFAULT_TAIL)), float(quantile(1 - DEFAULT_TAIL))
    return range(int(low), int(high) + 1) if math.isfinite(high - low) else None


def encode_distribution(
    distribution: Any, grid: Grid, encoding: str, window: Bounds | None
) -> Pointwise | Integral:
    """The source of the amplitudes whose measurement follows a continuous ``distribution``."""
    if (joint := _joint_density(distribution)) is not None:
        return encode_density(grid, encoding, window, joint)
    cdf, survival = _method(distribution, "cdf"), _method(distribution, "sf", "ccdf")
    if _has_numerical_cdf(distribution):
        cdf = survival = None
    return encode_density(grid, encoding, window, distribution.pdf, cdf, survival)


def draw_points(distribution: Any, grid: Grid, count: int) -> Indices:
    """The grid points nearest to ``count`` seeded samples of the distribution.

    Samples outside the grid are dropped. The result is empty if the distribution cannot be sampled.
    """
    rng, points = np.random.default_rng(0), np.empty((0, len(grid.axes)))
    # They only add to the search for modes, which must also do without them.
    with contextlib.suppress(Exception):
        if is_kind(distribution, "gaussian_kde"):
            points = distribution.resample(count, seed=rng).T
        elif all(axis.grid_map is None for axis in grid.axes):
            points = distribution.rvs(size=count, random_state=rng).reshape(count, -1)
    starts, spacings = np.array([(axis.start, axis.spacing) for axis in grid.axes]).T
    places = np.round((points[:, : len(starts)] - starts) / spacings)
    inside: Indices = places[((places >= 0) & (places < np.exp2(grid.bits))).all(axis=1)]
    return inside.astype(np.uint64)


def independent_marginals(distribution: Any) -> list[Any]:
    """The distribution of each variable, if there are several and they are plainly independent."""
    if not is_kind(distribution, "multivariate_normal_frozen") or distribution.dim == 1:
        return []
    variances = np.diag(distribution.cov)
    if not variances.all() or np.count_nonzero(distribution.cov) > len(variances):
        return []
    from scipy.stats import norm  # The user has imported it already.

    return list(map(norm, distribution.mean, np.sqrt(variances)))


def within_cost(distribution: Any, limit: EvaluationLimit) -> EvaluationLimit:
    """The limit on evaluations, lowered for a smooth density whose every value is a long sum."""
    if is_kind(distribution, "gaussian_kde"):
        return replace(limit.at_most(_KERNEL_BITS - math.log2(distribution.n)), is_smooth=True)
    if _family(distribution) in _NUMERICAL_PDF:
        return replace(limit.at_most(LEAST_BITS), is_smooth=True)
    return limit


def _without_matrices(distribution: Any) -> Any:
    """Replace a Wishart distribution of 1 x 1 matrices by the gamma distribution that it equals."""
    if not is_kind(distribution, "wishart_frozen", "invwishart_frozen") or distribution.dim > 1:
        return distribution
    from scipy.stats import gamma, invgamma  # The user has imported them already.

    shape, scale = distribution.df / 2, distribution.scale.item()
    if is_kind(distribution, "wishart_frozen"):
        return gamma(shape, scale=2 * scale)
    return invgamma(shape, scale=scale / 2)


def _require_one_on_a_box(distribution: Any) -> None:
    """Refuse values that are not one number for each variable, and batches of distributions."""
    name = type(distribution).__name__.removesuffix("_frozen")
    if is_kind(distribution, *_OF_MATRICES):
        raise ValueError(
            f"f is a {name} distribution, whose values are matrices. Pass a callable with one "
            f"argument for each free entry. {_WHAT_A_CALLABLE_GIVES}"
        )
    if is_kind(distribution, *_OF_DIRECTIONS):
        raise ValueError(
            f"f is a {name} distribution, whose values lie on a sphere and not on a grid. Pass a "
            f"callable with one argument for each angle. {_WHAT_A_CALLABLE_GIVES}"
        )
    is_univariate = is_kind(distribution, "rv_frozen", *_NEWER_CLASSES)
    has_counts = is_kind(distribution, "multi_rv_frozen") and is_discrete(distribution)
    is_pair = is_kind(distribution, "normal_inverse_gamma_frozen")
    if (is_univariate and np.size(distribution.support()[0]) > 1) or (
        (has_counts or is_pair) and np.ndim(distribution.mean()) > 1
    ):
        raise ValueError(
            f"f is a batch of {_family(distribution) or name} distributions, as its parameters "
            "have an extra axis. Give it the parameters of one. For independent variables, give "
            "a list of distributions, as in [stats.norm(mean, 1) for mean in means]."
        )


def _normal_inverse_gamma_marginals(distribution: Any) -> list[Any]:
    """The marginals: Student's t for the normal variable, and inverse gamma for its variance."""
    from scipy.stats import invgamma, t  # The user has imported them already.

    if not hasattr(distribution, "_shapes"):  # SciPy has no public name for the parameters.
        raise ValueError("This distribution has no default domain; give domain=.")
    mean, precision, shape, scale = distribution._shapes
    with np.errstate(all="ignore"):  # Invalid parameters are refused by their quantiles.
        width = np.sqrt(np.divide(scale, shape * precision))
    return [t(2 * shape, mean, width), invgamma(shape, scale=scale)]


def _between_quantiles(distribution: Any) -> tuple[float, float]:
    """The interval that leaves out ``DEFAULT_TAIL`` on each side, unless the support ends near."""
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
    near = _NEAR_EDGE * (high - low)
    return least if low - least < near else low, most if most - high < near else high


def _joint_density(distribution: Any) -> Callable[..., Any] | None:
    """The density of a multivariate distribution, as a function of one argument for each variable.

    SciPy's classes each stack their arguments in their own way. A univariate one gives None.
    """
    if is_kind(distribution, "gaussian_kde"):
        return lambda *x: distribution.pdf(np.reshape(x, (len(x), -1))).reshape(np.shape(x[0]))
    if is_kind(distribution, "dirichlet_frozen"):
        return lambda *x: _dirichlet_density(distribution.alpha, np.array([*x, 1 - sum(x)]))
    if is_kind(distribution, "normal_inverse_gamma_frozen"):
        return lambda x, variance: np.where(variance > 0, distribution.pdf(x, variance), 0)
    if hasattr(distribution, "dim"):
        return lambda *x: np.reshape(distribution.pdf(np.stack(x, axis=-1)), np.shape(x[0]))
    return None


def _dirichlet_density(alpha: Reals, parts: Reals) -> Any:
    """The Dirichlet density. It is zero off the simplex, where SciPy's own raises an error."""
    from scipy.special import gammaln, xlogy  # Slow to import, and seldom needed.

    powers = sum(xlogy(a - 1, np.maximum(x, 0)) for a, x in zip(alpha, parts, strict=True))
    density = np.exp(powers + gammaln(alpha.sum()) - gammaln(alpha).sum())
    return np.where((parts >= 0).all(axis=0), density, 0)


def _has_numerical_cdf(distribution: Any) -> bool:
    """Whether SciPy would integrate the density for each value of the CDF.

    A subclass of ``rv_continuous`` has a closed form only if it overrides ``_cdf``.
    """
    kinds = type(getattr(distribution, "dist", distribution)).__mro__
    owner = next((kind.__name__ for kind in kinds if "_cdf" in vars(kind)), None)
    return owner == "rv_continuous" or _family(distribution) in _NUMERICAL_CDF


def _family(distribution: Any) -> str | None:
    """SciPy's name for the family of a frozen distribution, if it has one."""
    return getattr(getattr(distribution, "dist", None), "name", None)


def _method(distribution: Any, *names: str) -> Any:
    """The first of these methods that exists. SciPy's two interfaces name them differently."""
    return next(
        (getattr(distribution, name) for name in names if hasattr(distribution, name)), None
    )
