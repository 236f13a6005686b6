"""Turn a piecewise polynomial into a tensor train, without listing its values.

This is TT-SVD on polynomial coefficients. A polynomial on an aligned block of ``2**size`` indices
is a fixed linear function of its coefficients on each half of the block. So each qubit takes a few
small matrix products and one SVD, and the time is linear in the number of qubits.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Indices, Integers, Values
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.pieces import Pieces, restrictions
from qiskit_rank1.numerics.tensor_networks.factorisations import condensed
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain, TrainBuilder


class _Intervals(NamedTuple):
    """A partition of one variable into blocks of ``2**sizes`` indices that begin at ``starts``."""

    starts: Indices
    sizes: Integers


def train_of_pieces(pieces: Pieces, bits: Sequence[int], builder: TrainBuilder) -> TensorTrain:
    """Return the train of the pieces' state, with variable 0 on the least significant qubits."""
    table, partitions = _tabulate(pieces, bits)
    rest = table[..., None]
    for size, intervals in zip(bits, partitions, strict=True):
        table = rest.reshape(-1, len(intervals.starts), pieces.degree + 1, rest.shape[-1])
        rest = _add_variable(builder, table, intervals, size)
    return builder.finish(rest.item())


def table_shape(fit: Piecewise | Pieces) -> list[int]:
    """Return the shape of a fit's coefficients once its pieces are cut to form a grid.

    Each variable, from the last to the first, has one axis of intervals and one of terms.
    """
    terms = int(fit.exponents.max()) + 1
    return [length for starts in fit.starts.T[::-1] for length in (len(np.unique(starts)), terms)]


def _tabulate(pieces: Pieces, bits: Sequence[int]) -> tuple[Values, list[_Intervals]]:
    """Halve pieces until they form a grid. Return its coefficients and each axis's intervals."""
    edges = [np.unique(starts) for starts in pieces.starts.T]
    for variable, starts in enumerate(edges):
        for size in range(bits[variable], 0, -1):
            chosen = np.flatnonzero(pieces.sizes[:, variable] == size)
            middles = pieces.starts[chosen, variable] | np.uint64(1 << size - 1)
            if len(chosen) and (is_cut := np.isin(middles, starts)).any():
                pieces = pieces.halved(chosen[is_cut], variable, size)
    partitions = []
    positions: list[Integers] = []
    for variable, starts in enumerate(edges):
        interval = np.searchsorted(starts, pieces.starts[:, variable])
        sizes = np.empty(len(starts), np.intp)
        sizes[interval] = pieces.sizes[:, variable]
        partitions.append(_Intervals(starts, sizes))
        positions = [interval[:, None], pieces.exponents[:, variable], *positions]
    table = np.zeros(table_shape(pieces), pieces.coefficients.dtype)
    table[tuple(positions)] = pieces.coefficients
    return table, partitions


def _add_variable(builder: TrainBuilder, table: Values, intervals: _Intervals, bits: int) -> Values:
    """Add one variable's cores, and return the state over (higher variables, bond above them).

    ``table`` is over (higher variables, interval, term, bond below). The core of a qubit must span
    the state on every aligned block of indices up to that qubit. Such a block is either *smooth*,
    if it lies within one interval so that a polynomial describes it, or *composite*.
    """
    starts, sizes = intervals
    height, _, terms, bond = table.shape
    table = table.reshape(height, len(starts), terms * bond)
    to_halves = {size: _maps_to_halves(terms - 1, size, bond) for size in range(1, bits + 1)}

    # There are exponentially many smooth blocks, but only the Gram matrix of their coefficients
    # matters to an SVD. So a few rows stand for all the blocks of one size.
    smooth: dict[int, Values] = {bits: table[:, sizes == bits].reshape(-1, terms * bond)}
    for size in range(bits - 1, 0, -1):
        whole_intervals = table[:, sizes == size].reshape(-1, terms * bond)
        halves = [smooth[size + 1] @ to_half for to_half in to_halves[size + 1]]
        smooth[size] = condensed(np.concatenate([whole_intervals, *halves]))

    # `to_bond` takes the coefficients of a smooth block to its vector on the current bond.
    # `listed` has that vector for each composite block and each whole interval of this size.
    to_bond: Values = np.eye(terms * bond, bond)
    listed = table[:, sizes == 0] @ to_bond
    places = starts[sizes == 0]
    for size in range(1, bits + 1):
        order = np.argsort(places)
        width = 2 * listed.shape[2]
        composite = listed[:, order].reshape(height, -1, width)
        to_bond = np.hstack([to_half @ to_bond for to_half in to_halves[size]])
        rows = np.concatenate([composite.reshape(-1, width), smooth[size] @ to_bond])
        projection = builder.add_core(rows)
        to_bond = to_bond @ projection
        listed = np.hstack([composite @ projection, table[:, sizes == size] @ to_bond])
        places = np.concatenate([places[order][::2], starts[sizes == size]])
    return listed[:, 0]


def _maps_to_halves(degree: int, size: int, bond: int) -> list[Values]:
    """Return the two matrices that restrict rows over (term, bond) to the halves of a block."""
    halves = [np.ascontiguousarray(half.T) for half in restrictions(degree, size)]
    # The first variable has no bond below it, and np.kron would take a third of its time.
    return halves if bond == 1 else [np.kron(half, np.eye(bond)) for half in halves]
