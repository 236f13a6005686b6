"""Check amplitudes that the user has listed: an array, a dictionary or a SciPy sparse vector.

An array comes out as all its amplitudes in the order of the basis states, and the other two as
their nonzero entries.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import MIN_INFIDELITY
from qiskit_rank1.functions.evaluation import MAX_MAGNITUDE, describe_point, is_huge
from qiskit_rank1.functions.grid import INDEX_BITS, MAX_DENSE_QUBITS, Grid, is_sequence, split_index
from qiskit_rank1.functions.reading.independent import refuse_mixed_list
from qiskit_rank1.functions.reading.keys import read_keys
from qiskit_rank1.functions.reading.kinds import has_method
from qiskit_rank1.functions.reading.labels import warn_of_ignored_labels
from qiskit_rank1.functions.reading.matrix_product_state import (
    is_matrix_product_state,
    may_be_tensors,
    read_train,
)
from qiskit_rank1.functions.sparse_function import Entries
from qiskit_rank1.functions.vectorisation import as_numbers, is_symbolic

_IF_TENSORS = "If f lists the tensors of a matrix product state, pass MatrixProductState(f). "


def read_samples(f: Any, grid: Grid, encoding: str, pad: bool) -> Values:
    """The amplitudes of an array in the order of the basis states. ``f[i, j]`` is f(x_i, y_j)."""
    if is_matrix_product_state(f):
        return read_train(f, grid, encoding, MIN_INFIDELITY).source.listed
    given = read_numbers(f)
    if not given.size:
        raise ValueError("f is empty. Give it its samples, or at least one distribution.")
    warn_of_ignored_labels(f)
    try:
        shape, full = _match_shape(given.shape, grid, pad, is_listed=True)
    except ValueError as error:
        raise ValueError(f"{error} {_IF_TENSORS * may_be_tensors(f)}".strip()) from None
    if grid.num_qubits > MAX_DENSE_QUBITS:
        raise ValueError(
            f"num_state_qubits is {grid.num_qubits}, but the limit for an array is "
            f"{MAX_DENSE_QUBITS}. Use fewer qubits, or pass f as a callable or a sparse vector."
        )
    samples = given.reshape(shape)
    if shape != full:
        samples = np.pad(samples, [(0, end - at) for at, end in zip(shape, full, strict=True)])
    return _amplitudes(samples.ravel(order="F"), range(samples.size), grid, encoding)


def read_entries(f: Any, grid: Grid, encoding: str, pad: bool) -> Entries:
    """The nonzero amplitudes of a dictionary or a sparse vector, by rising basis state."""
    states, values = _from_mapping(f, grid) if is_dictionary(f) else _from_sparse(f, grid, pad)
    values = _amplitudes(values, states, grid, encoding)
    order = sorted(np.flatnonzero(values).tolist(), key=states.__getitem__)
    if not order:
        raise ValueError("f is zero at every grid point; give it at least one nonzero entry.")
    return Entries(grid.sizes, [states[k] for k in order], values[order])


def is_sparse(f: Any) -> bool:
    """Whether ``f`` is an array or a matrix of ``scipy.sparse``."""
    return has_method(f, "tocoo")


def is_dictionary(f: Any) -> bool:
    """Whether ``f`` maps indices to amplitudes, and is not SciPy's sparse format that does."""
    return isinstance(f, Mapping) and not is_sparse(f)


def read_numbers(f: Any) -> Values:
    """``f`` as an array of real or complex doubles, or an error that says why it is none."""
    try:
        if (samples := as_numbers(f)).ndim:
            return samples
    except OverflowError:
        raise ValueError(f"f has a sample beyond {MAX_MAGNITUDE:g}; rescale it.") from None
    except (TypeError, ValueError):
        pass
    if hasattr(type(f), "num_qubits"):
        hint = "A circuit goes through FunctionOracle.from_circuit. "
    elif is_symbolic(f):
        raise TypeError(
            f"f must have numeric values, but {f!r:.60} holds unbound parameters. The gates "
            "depend on the values, so bind them first. For one circuit with parameters that "
            "serves every vector, use StatePrepTemplate."
        )
    elif isinstance(f, list | tuple | np.ndarray):
        refuse_mixed_list(f if is_sequence(f) else ())
        hint = "An array must have numeric values, in rows of equal length. "
        hint += _IF_TENSORS * may_be_tensors(f)
    else:
        hint = ""
    raise TypeError(
        "f must be a callable, an array of samples, a dictionary, a sparse vector, a scipy.stats "
        "distribution or a list of them, a matrix product state (a MatrixProductState, quimb's or "
        f"TeNPy's) or a FunctionOracle. {hint}Got {type(f).__name__}: {f!r:.60}"
    )


def _amplitudes(samples: Values, states: Sequence[int], grid: Grid, encoding: str) -> Values:
    """Check the samples at these basis states, and turn them into amplitudes.

    With ``encoding="integral"`` they are the masses of the cells, so their roots are taken.
    """
    refuse = partial(_refuse_samples, samples, states, grid)
    refuse(~np.isfinite(samples), "every sample must be finite")
    refuse(is_huge(samples), f"rescale it to below {MAX_MAGNITUDE:g}")
    if encoding == "pointwise":
        return samples
    need = 'encoding="integral" takes cell masses, which cannot be negative or complex'
    refuse((samples.real < 0) | (samples.imag != 0), need)
    roots: Values = np.sqrt(samples.real)
    if grid.num_qubits > MAX_DENSE_QUBITS:
        return roots  # Only the state is made of these, and a cell's volume may underflow.
    # As for a callable, the values are roots of the mean density in each cell.
    return roots / math.prod(axis.spacing**0.5 for axis in grid.axes)


def _from_sparse(f: Any, grid: Grid, pad: bool) -> tuple[list[int], Values]:
    """The basis states and values of the stored entries of a SciPy sparse array."""
    shape, full = _match_shape(tuple(map(int, f.shape)), grid, pad, is_listed=False)
    listed = f.tocoo(copy=True)
    listed.sum_duplicates()
    axes = zip(listed.coords, f.shape, strict=True)
    places = [at.tolist() for at, length in axes if length > 1 or len(shape) == f.ndim]
    strides = [math.prod(full[:axis]) for axis in range(len(places))]
    states = [0] * listed.nnz
    for along, stride in zip(places, strides, strict=True):
        states = [state + at * stride for state, at in zip(states, along, strict=True)]
    return states, as_numbers(listed.data)


def _match_shape(
    given: tuple[int, ...], grid: Grid, pad: bool, *, is_listed: bool
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The shape to read an array in, and the shape to pad that to.

    An array may be flat or have one axis for each variable, and axes of length 1 are ignored. Any
    other shape is refused, with the change of arguments that would make it fit.
    """
    full, flat = tuple(2**size for size in grid.sizes), (2**grid.num_qubits,)
    squeezed = tuple(length for length in given if length != 1) or (1,)
    if squeezed in (full, flat):
        return squeezed, squeezed
    shape = given if len(given) == len(full) else squeezed
    is_short = len(shape) == len(full) and all(map(int.__le__, shape, full))
    if is_short and pad:
        return shape, full
    fitting = tuple(max(length - 1, 1).bit_length() for length in shape)
    sizes = f"num_state_qubits={fitting[0] if len(fitting) == 1 else fitting}"
    if any(2**size != length for size, length in zip(fitting, shape, strict=True)):
        sizes += " with pad=True"
    if is_short and is_listed and grid.num_qubits > MAX_DENSE_QUBITS:
        way_out = f"Give {sizes}, or pass f as a dictionary"
    elif is_short:
        way_out = "Give pad=True to fill it up with zeros, or resample it"
    elif len(full) == 1 < len(shape):
        way_out = f"Give one size for each axis: {sizes}"
        if math.prod(given) <= flat[0]:
            flattened = "np.ravel(f)" if is_listed else "f.reshape(1, -1)"
            padded = " and give pad=True" if math.prod(given) < flat[0] and not pad else ""
            way_out = (
                f"Flatten it with {flattened}{padded}, or give one size for each axis: {sizes}"
            )
    else:
        way_out = f"Reshape or resample it, or give {sizes}"
    needed = f"2**{grid.num_qubits}" + f", of shape {full}" * (grid.num_qubits <= MAX_DENSE_QUBITS)
    raise ValueError(
        f"f has {math.prod(given)} samples of shape {given}, but {grid.num_qubits} qubits need "
        f"{needed}. {way_out}."
    )


def _from_mapping(f: Mapping[Any, Any], grid: Grid) -> tuple[list[int], Values]:
    """The basis states and values of a dictionary."""
    states = read_keys(f.keys(), grid)
    values = read_numbers(list(f.values()))
    if values.ndim != 1:
        raise TypeError(f"f must map each index to one number, but is {f!r:.60}.")
    return states, values


def _refuse_samples(
    samples: Values, states: Sequence[int], grid: Grid, is_wrong: Values, need: str
) -> None:
    """Raise an error that names the first sample that ``is_wrong``, if any, and the ``need``."""
    if is_wrong.any():
        first = int(np.argmax(is_wrong))
        value, where = samples[first], f"sample {states[first]}"
        if grid.num_qubits <= INDEX_BITS:
            point = grid.points(split_index(np.array([states[first]], np.uint64), grid.bits))
            where += f" (x = {describe_point([x[0] for x in point])})"
        shown = "NaN" if np.isnan(value) else "infinite" if np.isinf(value) else f"{value:g}"
        raise ValueError(f"f is {shown} at {where}; {need}.")
