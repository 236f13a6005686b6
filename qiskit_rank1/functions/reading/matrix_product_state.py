"""``MatrixProductState``, the form of f that is a chain of tensors, and its checks."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence, Set
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import check_choice
from qiskit_rank1.functions.grid import MAX_QUBITS, Grid, is_sequence
from qiskit_rank1.functions.reading.tensor_libraries import (
    MAX_BOND,
    is_library_state,
    library_tensors,
)
from qiskit_rank1.functions.train_function import TrainFunction
from qiskit_rank1.functions.vectorisation import as_numbers
from qiskit_rank1.stored import Storable

_ORDERS = tuple(map("".join, itertools.permutations("lpr")))


class MatrixProductState(Storable, kind="MatrixProductState"):
    """A state given by one tensor for each qubit. Pass it as f, with one qubit for each site.

    Site k is qubit k. The amplitude of a basis state is the product of the matrices
    ``tensors[k][:, b, :]``, where b is the value of qubit k. The tensors may be real or complex, in
    any gauge and of any norm. They are copied.

    quimb's ``MatrixProductState`` and TeNPy's finite ``MPS`` can be passed as f directly. On a site
    of TeNPy, qubit value 0 is the state that comes first with ``conserve=None``, whichever charges
    are conserved: "up" on a ``SpinHalfSite``, "down" on a ``SpinSite``, and "empty" on a
    ``FermionSite``.

    Args:
        tensors: One array for each of up to 1,024 sites, with bonds of up to 1,024. The first and
            the last may lack their outer bond, which is otherwise 1.
        order: The order of each tensor's axes: ``l`` for the bond to the site before, ``p`` for the
            qubit's value, and ``r`` for the bond to the site after. quimb's ``arrays`` are usually
            ``"lrp"``, which bonds of 2 do not reveal, so pass its state itself.

    Raises:
        TypeError: If ``tensors`` is not a sequence of arrays of numbers.
        ValueError: If the shapes do not form a chain of qubits or pass a limit, or a tensor is zero
            or not finite.

    >>> from qiskit_rank1 import StatePrep
    >>> copy = [[[1, 0], [0, 0]], [[0, 0], [0, 1]]]
    >>> ghz = MatrixProductState([np.eye(2), copy, np.eye(2)])
    >>> sorted(map(str, StatePrep(ghz, 3).target_state().to_dict(decimals=9)))
    ['000', '111']
    """

    _cores: list[Values]

    def __init__(self, tensors: Iterable[ArrayLike], order: str = "lpr") -> None:
        check_choice("order", order, _ORDERS)
        if is_library_state(tensors):  # It names its own axes.
            tensors, order = library_tensors(tensors), "lpr"
        elif isinstance(tensors, MatrixProductState):
            tensors, order = tensors._cores, "lpr"
        arrays = _read_arrays(tensors)
        try:
            views = _as_chain(arrays, order)
        except ValueError as error:
            raise ValueError(f"{error}{_other_orders(arrays)}") from None
        # A tensor that many sites share is copied once.
        copies: dict[tuple[int, tuple[int, ...]], Values] = {}
        keys = [(id(array), view.shape) for array, view in zip(arrays, views, strict=True)]
        for site, (key, view) in enumerate(zip(keys, views, strict=True)):
            if key not in copies:
                copies[key] = _checked_copy(site, view)
        self._cores = [copies[key] for key in keys]

    def __repr__(self) -> str:
        bond = max(map(len, self._cores))
        return f"<MatrixProductState of {len(self._cores)} site(s), with bonds of up to {bond}>"


def is_matrix_product_state(f: Any) -> bool:
    """Whether ``f`` is a matrix product state: ours, quimb's or TeNPy's."""
    return isinstance(f, MatrixProductState) or is_library_state(f)


def cores_of(f: Any) -> list[Values]:
    """The checked tensors of any matrix product state, over (left bond, bit, right bond)."""
    return (f if isinstance(f, MatrixProductState) else MatrixProductState(f))._cores


def read_train(f: Any, grid: Grid, encoding: str, infidelity: float) -> TrainFunction:
    """The function of a matrix product state, which must have one site for each qubit."""
    if encoding != "pointwise":
        raise ValueError("A matrix product state gives amplitudes, not masses: leave out encoding.")
    cores = cores_of(f)
    if len(cores) != grid.num_qubits:
        raise ValueError(
            f"f has {len(cores)} site(s), but num_state_qubits gives {grid.num_qubits} qubit(s). "
            f"Each site is one qubit, so give num_state_qubits={len(cores)}."
        )
    return TrainFunction.of(cores, grid, infidelity)


def may_be_tensors(f: Any) -> bool:
    """Whether ``f`` is a bare list of arrays, which may be meant as a matrix product state."""
    with suppress(ValueError):  # An entry is ragged.
        return is_sequence(f) and all(2 in np.shape(a) and np.ndim(a) in (2, 3) for a in f)
    return False


def _read_arrays(tensors: Any) -> list[Values]:
    """The user's tensors as arrays, without a copy of those that are arrays already."""
    if isinstance(tensors, str | bytes | Mapping | Set) or not np.iterable(tensors):
        raise TypeError(f"tensors must be a list of one array for each site, not {tensors!r:.60}.")
    arrays = []
    for site, tensor in enumerate(tensors):
        if site == MAX_QUBITS:
            raise ValueError(
                f"The matrix product state has more than the limit of {MAX_QUBITS:,} sites. "
                "Shorten the chain."
            )
        try:
            if hasattr(tensor, "inds"):  # A tensor of quimb keeps its axes in no fixed order.
                raise TypeError
            array = np.asanyarray(tensor)
            arrays.append(array if array.dtype.kind in "biufc" else as_numbers(array))
        except (TypeError, ValueError, OverflowError):
            raise TypeError(
                f"The tensor of site {site} must be an array of numbers, but is {tensor!r:.60}. "
                "Give NumPy arrays, or the whole state of quimb or TeNPy."
            ) from None
    if not arrays:
        raise ValueError("tensors is empty; give one array for each site.")
    return arrays


def _as_chain(arrays: Sequence[Values], order: str) -> list[Values]:
    """Views of the arrays over (left bond, bit, right bond), if their shapes form a chain."""
    cores: list[Values] = []
    last = len(arrays) - 1
    for site, array in enumerate(arrays):
        outer = "l" * (site == 0) + "r" * (site == last)
        if last == 0 and array.shape in ((1, 2), (2, 1)):  # It may lack either of its bonds.
            array = array.ravel()
        tensor = f"The tensor of site {site} has the shape {array.shape}"
        if array.ndim not in (3, 3 - len(outer)):
            raise ValueError(f"{tensor}, but needs three axes. Only an outer bond may be left out.")
        if array.ndim < 3:
            array = np.expand_dims(array, tuple(map(order.index, outer)))
        core = array.transpose(tuple(map(order.index, "lpr")))
        left, values, right = core.shape
        if values != 2:
            raise ValueError(
                f"{tensor}, so its physical dimension is {values}, but a qubit's is 2. Split each "
                "larger site into qubits."
            )
        if (site == 0 and left != 1) or (site == last and right != 1):
            raise ValueError(
                f"{tensor}, but its outer bond must be 1. Contract each end of the chain with its "
                "boundary vector."
            )
        if site and left != cores[-1].shape[2]:
            raise ValueError(
                f"{tensor}, so its left bond is {left}, but the right bond of site {site - 1} is "
                f"{cores[-1].shape[2]}. They must be equal."
            )
        if not 1 <= right <= MAX_BOND:
            raise ValueError(
                f"{tensor}, but a bond must be from 1 to the limit of {MAX_BOND:,}. Compress the "
                "state first."
            )
        cores.append(core)
    return cores


def _other_orders(arrays: Sequence[Values]) -> str:
    """A sentence that names the orders in which the shapes do form a chain, if there are any."""
    fitting = []
    for order in _ORDERS:
        with suppress(ValueError):
            _as_chain(arrays, order)
            fitting.append(f'order="{order}"')
    return f" The shapes would fit {' or '.join(fitting)}." if fitting else ""


def _checked_copy(site: int, view: Values) -> Values:
    """A copy of a tensor in doubles, which must be finite and not all zero."""
    with np.errstate(over="ignore"):
        core = as_numbers(view)
    if not np.isfinite(core).all():
        fault = "NaN" if np.isnan(core).any() else "an entry that is infinite as a double"
        raise ValueError(f"The tensor of site {site} holds {fault}; every entry must be finite.")
    if not core.any():
        raise ValueError(f"The tensor of site {site} is zero, so there is no state to prepare.")
    core.flags.writeable = False
    return core
