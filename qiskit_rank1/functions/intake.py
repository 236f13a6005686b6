"""The door: turn f, as the user wrote it, into a :class:`GridFunction`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qiskit_rank1.functions import distributions
from qiskit_rank1.functions.calling import as_numbers
from qiskit_rank1.functions.encodings import ENCODINGS, Samples, encode_callable
from qiskit_rank1.functions.evaluation import MAX_MAGNITUDE, describe_point, is_huge
from qiskit_rank1.functions.exploration import Source
from qiskit_rank1.functions.grid import (
    Grid,
    Values,
    amend_grid,
    make_grid,
    read_intervals,
    read_sizes,
    split_index,
)
from qiskit_rank1.functions.grid_function import GridFunction, analyse_samples
from qiskit_rank1.validation import check_choice, check_infidelity


def read_function(
    f: Any,
    num_state_qubits: Any,
    *,
    infidelity: float,
    domain: Any = None,
    encoding: str = "pointwise",
    endpoint: bool | None = False,
    grid_map: Any = None,
    window: Any = None,
    defaults: Grid | None = None,
) -> GridFunction:
    """Check a callable, an array, a distribution or an oracle, with its grid and encoding.

    A grid of the same sizes in ``defaults``, or the one that an oracle was built on, supplies what
    is left as None.
    """
    if isinstance(f, GridFunction):
        return f
    sizes = read_sizes(num_state_qubits)
    check_choice("encoding", encoding, ENCODINGS)
    is_distribution = distributions.is_distribution(f)
    if is_distribution:
        distributions.check_distribution(f, len(sizes))
    if (own := getattr(f, "_oracle_grid", None)) is not None:
        defaults, endpoint = own, endpoint or None
    if defaults is not None and defaults.sizes == sizes:
        grid = amend_grid(defaults, domain, endpoint, grid_map)
    else:
        if is_distribution and domain is None and grid_map is None:
            domain = distributions.default_domain(f)
        grid = make_grid(sizes, domain, False if endpoint is None else endpoint, grid_map)
    ends = None if window is None else read_intervals("window", window, len(sizes))
    if hasattr(f, "_as_grid_function"):
        if encoding != "pointwise" or ends is not None:
            raise ValueError("An oracle is loaded as it is: leave out encoding and window.")
        function: GridFunction = f._as_grid_function(grid, infidelity)
        return function
    source: Source
    known = None
    if is_distribution:
        source = distributions.encode_distribution(f, grid, encoding, ends)
    elif callable(f):
        source = encode_callable(f, grid, encoding, ends)
    else:
        source = Samples(grid.bits, _read_samples(f, grid, encoding))
        known = analyse_samples(grid.bits, source.values)
    function = GridFunction(
        grid, source, check_infidelity(infidelity), ends, known, encoding=encoding
    )
    function.window  # noqa: B018  A wrong one is refused even by a method that has no use for it.
    return function


def _read_samples(f: Any, grid: Grid, encoding: str) -> Values:
    """An array as amplitudes in the order of the basis states. ``f[i, j]`` is f(x_i, y_j)."""
    try:
        samples = as_numbers(f)
    except OverflowError:
        raise ValueError(f"f has a sample beyond {MAX_MAGNITUDE:g}; rescale it.") from None
    except (TypeError, ValueError):
        samples = None
    if samples is None or samples.ndim == 0:
        hint = "A circuit goes through FunctionOracle.from_circuit. " * hasattr(f, "num_qubits")
        raise TypeError(
            "f must be a callable, an array of samples, a scipy.stats distribution or a "
            f"FunctionOracle. {hint}Got {type(f).__name__}: {f!r:.60}"
        )
    shape = tuple(2**size for size in grid.sizes)
    if samples.shape not in (shape, (2**grid.num_qubits,)):
        raise ValueError(
            f"f has {samples.size} samples of shape {samples.shape}, but {grid.num_qubits} qubits "
            f"need 2**{grid.num_qubits}, of shape {shape}. Pad or resample f, or change "
            "num_state_qubits."
        )
    grid.require_dense("An array of samples")
    samples = samples.ravel(order="F")
    _refuse_samples(~np.isfinite(samples), samples, grid, "every sample must be finite")
    _refuse_samples(is_huge(samples), samples, grid, f"rescale it to below {MAX_MAGNITUDE:g}")
    if encoding == "pointwise":
        return samples
    need = 'encoding="integral" takes cell masses, which cannot be negative or complex'
    _refuse_samples((samples.real < 0) | (samples.imag != 0), samples, grid, need)
    # As for a callable, the values are roots of the mean density in each cell.
    roots: Values = np.sqrt(samples.real) / math.prod(axis.spacing**0.5 for axis in grid.axes)
    return roots


def _refuse_samples(is_wrong: Values, samples: Values, grid: Grid, need: str) -> None:
    if is_wrong.any():
        first = np.flatnonzero(is_wrong)[:1]
        point = grid.points(split_index(first.astype(np.uint64), grid.bits))
        value = samples[first[0]]
        shown = "NaN" if np.isnan(value) else "infinite" if np.isinf(value) else f"{value:g}"
        raise ValueError(
            f"f is {shown} at sample {first[0]} (x = {describe_point([x[0] for x in point])}); "
            f"{need}."
        )


def filling_ratio(f: Any, domain: Any = None) -> float:
    """``mean|f| / max|f|``: how much of its bounding box f fills. The cost grows as it falls.

    Args:
        f: A callable, an array of samples, an oracle, or a distribution for its density.
        domain: ``(a, b)``, or one pair for each variable. The default is ``(0, 1)``.

    >>> round(filling_ratio(lambda x: x**2), 4)
    0.3333
    """
    if hasattr(f, "_as_grid_function"):
        f = read_function(f, f.num_state_qubits, infidelity=1e-3).sampled.values
    is_distribution = distributions.is_distribution(f)
    if callable(f) or is_distribution:
        count = len(domain) if np.ndim(domain) == 2 else getattr(f, "dim", 1)
        function = read_function(f, [48] * count, domain=domain, infidelity=1e-3)
        sampled = function.sampled.mapped(np.square) if is_distribution else function.sampled
        peak = sampled.peak
        if (fit := function.fit) is not None:
            # Ends and cusps lie at the corners of segments, which the quadrature sample only comes close to.
            peak = max(peak, float(np.abs(sampled.evaluate(fit.corners)).max()))
        return float(sampled.mean(np.abs(sampled.values))) / peak
    magnitudes = np.abs(as_numbers(f))
    if not (np.isfinite(magnitudes).all() and magnitudes.any()):
        raise ValueError("The samples of f must be finite and not all zero.")
    return float((magnitudes / magnitudes.max()).mean())
