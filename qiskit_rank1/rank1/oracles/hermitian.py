"""Read a user's matrix, and check that it is Hermitian and 1-sparse as Lemma 1 requires.

A dense or sparse matrix goes in, and its nonzero entries come out. Each error names a row at fault.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qiskit_rank1.functions.vectorisation import as_numbers

MAX_MATRIX_QUBITS = 20
"""A matrix that is listed entry by entry may have up to 2**this rows."""

_ROUND_OFF = 1e-12
"""An entry below this fraction of the largest is round-off, and counts as zero."""

_SKEW_FACTOR = 100
"""An entry may differ from its mirror image's conjugate by this many times the round-off."""


def read_hermitian(matrix: Any) -> Any:
    """Check that a matrix is Hermitian, and return its nonzero entries as COO in row order."""
    if not sparse.issparse(matrix):
        try:
            matrix = as_numbers(matrix)
        except (TypeError, ValueError):
            raise TypeError(
                f"The matrix must be an array of numbers, not {matrix!r:.60}."
            ) from None
    size = matrix.shape[0] if matrix.ndim == 2 else 0
    if matrix.shape != (size, size) or size < 2 or size & (size - 1):
        raise ValueError(
            f"The matrix has shape {matrix.shape}, but must be square with 2**n rows for n >= 1. "
            "Pad it with zeros."
        )
    if size > 2**MAX_MATRIX_QUBITS:
        raise ValueError(
            f"The matrix has {size:,} rows, and the limit is 2**{MAX_MATRIX_QUBITS}. Give its "
            "oracles as circuits."
        )
    entries = sparse.csr_array(matrix, dtype=complex).tocoo(copy=True)
    entries.sum_duplicates()
    if not np.isfinite(entries.data).all():
        row = entries.row[np.argmin(np.isfinite(entries.data))]
        raise ValueError(f"The matrix has a NaN or infinite entry in row {row}.")
    noise = _ROUND_OFF * np.abs(entries.data).max(initial=0)
    skew = (entries - entries.conj().T).tocoo()
    if (is_skew := np.abs(skew.data) > _SKEW_FACTOR * noise).any():
        row, column = skew.row[np.argmax(is_skew)], skew.col[np.argmax(is_skew)]
        raise ValueError(
            f"The matrix is not Hermitian: the entry in row {row}, column {column} is not the "
            f"conjugate of that in row {column}, column {row}."
        )
    entries = (entries / 2 + entries.conj().T / 2).tocoo()
    entries.data.imag[np.abs(entries.data.imag) <= noise] = 0
    entries.data[np.abs(entries.data) <= noise] = 0
    entries.eliminate_zeros()
    return entries


def partner_columns(entries: Any) -> NDArray[np.int64]:
    """Return the column of each row's only entry. An empty row gets its own index."""
    counts = np.bincount(entries.row, minlength=entries.shape[0])
    if (counts > 1).any():
        row = int(np.argmax(counts > 1))
        raise ValueError(
            f"The matrix is not 1-sparse: row {row} has {counts[row]} nonzero entries. Split it "
            "into 1-sparse terms, or use Rank1StepGate if it has low rank."
        )
    columns = np.arange(entries.shape[0])
    columns[entries.row] = entries.col
    return columns
