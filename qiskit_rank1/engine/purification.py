"""Trace qubits out of a sparse state, into as few columns as its rank."""

import numpy as np
from scipy.linalg import qr

from qiskit_rank1.engine import slices
from qiskit_rank1.engine.slices import Amplitudes, Indices
from qiskit_rank1.engine.state import SparseState

_RANK_TOLERANCE = 1e-13  # on amplitudes, so 1e-26 on probabilities
_BATCH_ENTRIES = 2**20  # 16 MB of amplitudes are factorised at a time
_SMALL_STATE_ENTRIES = 2**12  # so small a state is traced out even if that enlarges it


def reduce(state: SparseState, kept: Indices, traced: Indices) -> Amplitudes:
    """Return a factor of the reduced state, given each row's kept and traced labels."""
    groups, outcomes, columns = int(kept.max()) + 1, int(traced.max()) + 1, state.columns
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
    """Return a matrix with the same L L^dagger and independent columns."""
    # Unlike the eigenvectors of L L^dagger, QR keeps cancellations good to the last digit.
    if factor.shape[1] > len(factor):
        factor = qr(factor.T, mode="raw", overwrite_a=True, check_finite=False)[1].T
    if factor.shape[1] == 1:
        return factor
    _, singular, right = np.linalg.svd(factor, full_matrices=False)
    compressed: Amplitudes = factor @ right[singular > _RANK_TOLERANCE * singular[0]].conj().T
    return compressed


def trace_out(state: SparseState, width: int) -> None:
    """Turn the slices from ``width`` on into columns, unless the state is smaller as it is."""
    bits, rows = state.bits[:width], state.rows
    discarded = slices.varying(state.bits[width:], rows)
    state.bits = bits + discarded
    if not discarded:
        return
    kept, members = slices.group(bits, rows)
    traced, outcomes = slices.group(discarded, rows)
    largest = len(members) * min(len(members), len(outcomes) * state.columns)
    if largest <= max(2 * rows * state.columns, _SMALL_STATE_ENTRIES):
        state.replace(slices.select(bits, rows, members), reduce(state, kept, traced))


def make_pure(state: SparseState, width: int) -> bool:
    """Reduce the first ``width`` qubits to one column, and tell whether their state is pure."""
    bits, rows = state.bits[:width], state.rows
    if state.columns == 1 and not slices.varying(state.bits[width:], rows):
        return True
    kept, members = slices.group(bits, rows)
    traced, outcomes = slices.group(state.bits[width:], rows)
    if len(members) * len(outcomes) > rows:  # in a product state every combination occurs
        return False
    state.replace(slices.select(bits, rows, members), reduce(state, kept, traced))
    return state.columns == 1
