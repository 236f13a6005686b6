"""``StatePrepTemplate``: one parameterised circuit for a whole batch of vectors.

This module checks the user's rows. The gates and their angles are in
``methods/schmidt/template.py``.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit.circuit import Parameter

from qiskit_rank1.circuits.composable import ComposableCircuit
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.core.validation import check_integer
from qiskit_rank1.functions.reading.arrays import is_sparse
from qiskit_rank1.functions.vectorisation import as_numbers
from qiskit_rank1.methods.schmidt.template import template_angles, write_template

MAX_TEMPLATE_QUBITS = 20
"""A template on this many qubits already has a million parameters."""

_MAX_GROUP_AMPLITUDES = 2**18
"""Rows are worked on in groups of at most this many amplitudes, which bounds the memory."""

_MIN_GROUP_ROWS = 16
"""NumPy rounds differently in very short loops, so a group is filled up to a multiple of this."""


class StatePrepTemplate(ComposableCircuit, kind="StatePrepTemplate"):
    """A circuit with parameters that prepares any vector exactly, to be transpiled only once.

    Bound to ``parameter_values(v)``, it maps ``|0>`` to the sum of ``v[j] |j> / norm(v)``, global
    phase included. Qubit 0 is the lowest bit of j, and there are no ancillas. From three qubits on
    it takes ``2**(n - 1) + n - 4`` CX for real vectors, and ``2**n - n - 2`` for complex ones. For
    a single vector, or an approximate one, `StatePrep` usually takes fewer.

    Args:
        num_state_qubits: The number of qubits, n, from 1 to 20.
        dtype: ``float`` for real vectors, or ``complex`` for any.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If an argument is out of range.

    >>> from qiskit.quantum_info import Statevector
    >>> template = StatePrepTemplate(2)
    >>> values = template.parameter_values([[3, 0, -4], [1, 1, 1]])
    >>> Statevector(template.assign_parameters(values[0])).equiv([0.6, 0, -0.8, 0])
    True
    """

    def __init__(self, num_state_qubits: int, *, dtype: type = float) -> None:
        size = check_integer("num_state_qubits", num_state_qubits, 1, MAX_TEMPLATE_QUBITS)
        dtype = _read_dtype(dtype)
        super().__init__(size, name="state_prep_template")
        self._num_state_qubits = size
        self._is_real = dtype is float
        write_template(size, dtype).write_to(self)
        self._num_angles = self.num_parameters

    def parameter_values(self, data: ArrayLike) -> Reals:
        """Find the values of the parameters that prepare each row of ``data``.

        The result also serves the transpiled template, and its inverse.

        Args:
            data: An array whose last axis holds up to ``2**n`` amplitudes, or a SciPy sparse
                matrix. Each row is padded with zeros at its end, and normalised.

        Returns:
            An array of shape ``(..., num_parameters)``, in the order of ``parameters``.

        Raises:
            TypeError: If ``data`` is not an array of numbers.
            ValueError: If the rows are too long, or one is zero, is not finite, or is complex
                where the template is real. The message names that row.
        """
        order = self._order_of_angles()
        rows = _read_rows(data, self._num_state_qubits, self._is_real)
        flat = rows.reshape(-1, rows.shape[-1])
        values = np.empty((len(flat), self._num_angles))
        length = 2**self._num_state_qubits
        group_size = max(_MAX_GROUP_AMPLITUDES // length, 1)
        for start in range(0, len(flat), group_size):
            group = _normalised(flat[start : start + group_size])
            # Rounding decides between equally good angles, and a row should get the same ones in
            # any batch.
            width = min(len(group) + -len(group) % _MIN_GROUP_ROWS, group_size)
            vectors = np.zeros((length, width), rows.dtype)
            vectors[: group.shape[1], : len(group)] = group.T
            values[start : start + group_size] = template_angles(vectors)[order, : len(group)].T
        return values.reshape(*rows.shape[:-1], self._num_angles)

    def _order_of_angles(self) -> list[int]:
        """For each of ``parameters``, the number of its angle. The user may have renamed them."""
        in_gates = [
            angle
            for step in self.data
            if step.name == "u"
            for angle in (step.params[2], *step.params[:2])
            if isinstance(angle, Parameter)
        ]
        numbers = {parameter: number for number, parameter in enumerate(in_gates)}
        if not len(in_gates) == len(numbers) == self.num_parameters == self._num_angles:
            raise ValueError(
                "This circuit's parameters are no longer those of a template, as some were bound "
                "or added. Call parameter_values on the StatePrepTemplate as it was built."
            )
        return [numbers[parameter] for parameter in self.parameters]


def _read_dtype(dtype: Any) -> type:
    """``float`` or ``complex``, which may be given as NumPy's types or by name."""
    try:
        return {"f": float, "c": complex}[np.dtype(dtype).kind]
    except (KeyError, TypeError):
        raise ValueError(f"dtype={dtype!r} is not an option; use float or complex.") from None


def _read_rows(data: Any, num_qubits: int, is_real: bool) -> Values:
    """``data`` as an array of the template's type, if every row can be prepared."""
    try:
        rows = as_numbers(data.toarray() if is_sparse(data) else data)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(
            f"data must be an array of numbers, in rows of equal length, but is {data!r:.60}."
        ) from None
    if not rows.ndim:
        raise TypeError(f"data must be a vector or an array of vectors, but is {data!r}.")
    if (length := rows.shape[-1]) > 2**num_qubits or not length:
        raise ValueError(
            f"data has rows of {length} entries, but {num_qubits} qubits take 1 to "
            f"{2**num_qubits}. Put each vector along the last axis, or use "
            f"StatePrepTemplate({max(length - 1, 1).bit_length()})."
        )
    _refuse_rows(~np.isfinite(rows).all(axis=-1), "has a NaN or an infinite entry; fill or drop it")
    _refuse_rows(~rows.any(axis=-1), "is zero, so it is no state; drop it, or give it an entry")
    if not is_real:
        return rows.astype(complex, copy=False)
    if np.iscomplexobj(rows):
        _refuse_rows(rows.imag.any(axis=-1), "is complex; build the template with dtype=complex")
    return rows.real


def _refuse_rows(is_wrong: NDArray[np.bool_] | np.bool_, fault: str) -> None:
    """Raise an error that names the first row that ``is_wrong``, if there is one."""
    if not (count := int(is_wrong.sum())):
        return
    place = np.argwhere(np.atleast_1d(is_wrong))[0].tolist()
    row = place[0] if len(place) == 1 else tuple(place)
    others = f" It is the first of {count} such rows." if count > 1 else ""
    raise ValueError(f"In data, row {row} {fault}.{others}")


def _normalised(rows: Values) -> Values:
    """Each row divided by its norm."""
    # A power of two brings each row near 1 exactly, so that no square overflows or underflows.
    parts = np.ascontiguousarray(rows).view(float)
    _, exponents = np.frexp(np.abs(parts).max(axis=1, keepdims=True))
    scaled = np.ldexp(parts, -exponents)
    unit: Values = (scaled / np.linalg.norm(scaled, axis=1, keepdims=True)).view(rows.dtype)
    return unit
