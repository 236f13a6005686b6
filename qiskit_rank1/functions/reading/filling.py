"""The filling ratio ``mean|f| / max|f|``, on which the cost of the oracle methods depends."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np

from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.types import Domain, FunctionLike, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.fits import MANY_VARIABLES
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading import distributions
from qiskit_rank1.functions.reading.arrays import is_dictionary, is_sparse, read_numbers
from qiskit_rank1.functions.reading.independent import listed_distributions
from qiskit_rank1.functions.reading.intake import read_function, warn_if_pad_is_unused
from qiskit_rank1.functions.reading.kinds import is_oracle
from qiskit_rank1.functions.reading.matrix_product_state import cores_of, is_matrix_product_state
from qiskit_rank1.functions.sampling.limits import MAX_FIT_VARIABLES

_CONTINUUM_QUBITS = 48
"""A grid this fine stands for the continuum, and a double still tells its points apart."""

_INFIDELITY = 1e-3
"""The fit is far more precise than this, and gives the ratio to about four digits."""


def filling_ratio(f: FunctionLike, domain: Domain | None = None, *, pad: bool = False) -> float:
    """``mean|f| / max|f|``: how much of its bounding box f fills.

    The methods that use an oracle cost more as it falls.

    Args:
        f: A callable, a continuous distribution for its density, a list of independent ones, an
            array of samples, a sparse vector, a matrix product state of up to 24 sites, or a
            :class:`FunctionOracle`.
        domain: ``(a, b)``, or one pair for each variable, which also says how many a callable has.
            The default is ``(0, 1)``, or for a distribution all but a negligible tail. Samples and
            oracles have no use for it, and it gives a warning with them.
        pad: Whether to count the zeros that fill each axis of an array up to a power of two.

    Returns:
        A number above 0 and at most 1. For a callable or a distribution it is an estimate, from a
        quadrature sample.

    Raises:
        TypeError: If f is none of these. A dictionary or a discrete distribution has no length of
            its own to take the mean over.
        ValueError: If f is zero everywhere, is not finite, is too rough to fit, or has more than
            6 variables and is not a product of functions of one variable each.

    >>> round(filling_ratio(lambda x: x**2), 4)
    0.3333
    >>> filling_ratio([1, -1, 0, 2])
    0.5
    >>> filling_ratio([1, -1, 1], pad=True)
    0.75
    """
    members = listed_distributions(f) if distributions.is_distribution(f) else []
    if any(map(distributions.is_discrete, members)) or is_dictionary(f):
        raise TypeError(
            "f is a dictionary or a discrete distribution, so its filling ratio depends on the "
            "number of qubits. Pass its 2**n values as an array."
        )
    warn_if_pad_is_unused(pad, f)
    if members or (callable(f) and not is_oracle(f)):
        return _of_function(f, members, domain)
    if domain is not None:
        warn("domain has no effect on the filling ratio of samples or of an oracle; leave it out.")
    values, shape = _listed(f)
    count = math.prod(2 ** (length - 1).bit_length() if pad else length for length in shape)
    magnitudes = np.abs(values)
    if not (np.isfinite(magnitudes).all() and magnitudes.any()):
        raise ValueError("The samples of f must be finite and not all zero.")
    return float((magnitudes / magnitudes.max()).sum() / count)


def _listed(f: Any) -> tuple[Values, tuple[int, ...]]:
    """The stored values of any f but a callable or a distribution, and its full shape."""
    if is_sparse(f):
        entries = f.tocoo(copy=True)
        entries.sum_duplicates()
        return read_numbers(entries.data), tuple(map(int, f.shape))
    if is_oracle(f):
        f = read_function(f, f.num_state_qubits, infidelity=_INFIDELITY).sampled.values
    elif is_matrix_product_state(f):
        f = read_function(f, len(cores_of(f)), infidelity=_INFIDELITY).sampled.values
    values = read_numbers(f)
    return values, values.shape


def _of_function(f: Any, members: list[Any], domain: Any) -> float:
    """The filling ratio of a callable or a density, on a grid that stands for the continuum."""
    own_count = sum(map(distributions.num_variables, members or [f]))
    count = len(domain) if np.ndim(domain) == 2 else own_count
    function = read_function(f, [_CONTINUUM_QUBITS] * count, domain=domain, infidelity=_INFIDELITY)
    # The mean and the maximum of a product both factorise, which spares a fit in many variables.
    factors = function.factors if count >= MANY_VARIABLES or len(members) > 1 else ()
    way_out = "Pass an array of its values on a coarse grid, whose ratio is computed exactly."
    if count > MAX_FIT_VARIABLES and not factors:
        raise OutOfReach(
            f"f has {count} variables and is not a product of functions of one each, so its "
            f"filling ratio cannot be estimated: the limit is {MAX_FIT_VARIABLES}. {way_out}"
        )
    try:
        copies = Counter(factors or [function])
        return math.prod(_from_fit(part, bool(members)) ** copies[part] for part in copies)
    except OutOfReach as error:
        raise OutOfReach(
            f"f is too rough to fit, so its filling ratio cannot be estimated. {way_out}"
        ) from error


def _from_fit(function: GridFunction, is_density: bool) -> float:
    """The filling ratio from the quadrature sample. A density is the square of the amplitudes."""
    sampled = function.sampled.mapped(np.square) if is_density else function.sampled
    peak = sampled.peak
    if (fit := function.analysis.fit) is not None:
        # Ends and cusps lie at the corners of segments, which the sample only comes close to.
        peak = max(peak, float(np.abs(sampled.evaluate(fit.corners)).max()))
    return float(sampled.mean(np.abs(sampled.values))) / peak
