"""Take partial traces of a sparse state, without forming a density matrix.

A mixed state is stored as a *factor* L, with rho = L L^dagger. Tracing out some qubits gives L one
set of columns for each of their values. QR and an SVD then cut the columns down to the rank.
"""

import numpy as np
from scipy.linalg import qr

from qiskit_rank1.engine import bit_slices
from qiskit_rank1.engine.bit_slices import Amplitudes, RowNumbers
from qiskit_rank1.engine.state import SparseState

_RANK_TOLERANCE = 1e-13
"""Singular values below this fraction of the largest are dropped. In probability it is 1e-26."""

_BATCH_ENTRIES = 2**20
"""So many amplitudes, or 16 MB, are factorised at a time."""

_SMALL_STATE_ENTRIES = 2**12
"""A state with no more amplitudes than this is traced out even if that makes it larger."""


def reduce(state: SparseState, kept: RowNumbers, traced: RowNumbers) -> Amplitudes:
    """Return a factor of the reduced state, with one row for each value of the kept qubits.

    Args:
        kept: For each row of the state, a label from 0 up for the value of the qubits that stay.
        traced: The same for the qubits that are traced out.
    """
    groups = int(kept.max()) + 1
    outcomes = int(traced.max()) + 1
    columns = state.columns
    amplitudes = state.amplitudes
    batch = min(outcomes, max(_BATCH_ENTRIES // groups, groups, columns) // columns)
    state.reserve(groups, batch * columns)
    # With rows of norm 1, an unlikely row keeps its relative precision.
    norms = np.sqrt(np.bincount(kept, state.weights()))[:, None]
    factor = np.zeros((groups, 0), np.complex128)
    for start in range(0, outcomes, batch):
        chosen = np.flatnonzero((start <= traced) & (traced < start + batch))
        state.reserve(groups, factor.shape[1] + batch * columns)
        block = np.zeros((groups, batch, columns), np.complex128)
        block[kept[chosen], traced[chosen] - start] = amplitudes[chosen]
        scaled = block.reshape(groups, -1)
        scaled *= 1 / norms
        factor = _compress(np.hstack([factor, scaled]) if start else scaled)
    return np.ascontiguousarray(factor * norms, np.complex128)


def _compress(factor: Amplitudes) -> Amplitudes:
    """Return a factor of the same density matrix whose columns are linearly independent."""
    # Unlike the eigenvectors of L L^dagger, QR keeps cancellations good to the last digit.
    if factor.shape[1] > len(factor):
        factor = qr(factor.T, mode="raw", overwrite_a=True, check_finite=False)[1].T
    if factor.shape[1] == 1:
        return factor
    _, singular, right = np.linalg.svd(factor, full_matrices=False)
    compressed: Amplitudes = factor @ right[singular > _RANK_TOLERANCE * singular[0]].conj().T
    return compressed


def trace_out(state: SparseState, width: int) -> None:
    """Trace out the slices from ``width`` on, unless that could make the state much larger."""
    bits, rows = state.bits[:width], state.rows
    discarded = bit_slices.varying(state.bits[width:], rows)
    state.bits = bits + discarded
    if not discarded:
        return
    kept, members = bit_slices.group(bits, rows)
    traced, outcomes = bit_slices.group(discarded, rows)
    largest = len(members) * min(len(members), len(outcomes) * state.columns)
    if largest <= max(2 * rows * state.columns, _SMALL_STATE_ENTRIES):
        state.replace(bit_slices.select(bits, rows, members), reduce(state, kept, traced))


def make_pure(state: SparseState, width: int) -> bool:
    """Tell whether the first ``width`` qubits are in a pure state. If so, leave it one column."""
    bits, rows = state.bits[:width], state.rows
    if state.columns == 1 and not bit_slices.varying(state.bits[width:], rows):
        return True
    kept, members = bit_slices.group(bits, rows)
    traced, outcomes = bit_slices.group(state.bits[width:], rows)
    if len(members) * len(outcomes) > rows:  # In a product state every combination occurs.
        return False
    state.replace(bit_slices.select(bits, rows, members), reduce(state, kept, traced))
    return state.columns == 1
