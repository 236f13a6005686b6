"""A function as a tensor train with one core a qubit, made from its values, fit or entries."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from qiskit_rank1.core.types import Indices, Integers, Reals, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.cross.comb import tails
from qiskit_rank1.functions.cross.interpolation import MAX_BOND
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.fitting.segments import fit_mean_error
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.pieces import Pieces, fit_error, restrictions
from qiskit_rank1.functions.resampling import resampled
from qiskit_rank1.functions.sparse_function import Entries, bits_of

MAX_TABLE = 2**22
"""The most coefficients once the segments of a fit in several variables are cut to line up."""

OTHER_METHODS = 'Ask for a lower accuracy, or use method="grover_rudolph" or "amplified".'

_QUICK_TABLE = 2**19
"""For a larger table, f is fitted again with the degree for its number of variables."""

_COARSE_DEGREES = {2: 4, 3: 3}
_COARSE_SEGMENTS = 2**13
_COARSE_SHARES = (0.005, 0.1)
"""The errors that such a fit tries in turn, as parts of the infidelity."""

_NEGLIGIBLE = 1e-8
"""What a bond may lose while the train is built, as a part of the infidelity."""

_MAX_ROW_ELEMENTS = 2**25
"""The most numbers that are held at once for a list of entries: half a gigabyte, if complex."""

_MANY_ENTRIES = 2**8
"""For more entries than this, it pays to check one bond before the train is built."""


@dataclass(frozen=True, eq=False)
class TensorTrain:
    """A normalised state as a product of matrices.

    Attributes:
        cores: For each qubit from the highest, an array over (bond above, bit, bond below). Their
            rows are orthonormal, so the product of the first few is their qubits' weighted state.
        spectra: The squared Schmidt values between each qubit and the next.
        error: The infidelity of the train itself.
    """

    cores: list[Values]
    spectra: list[Reals]
    error: float

    def entanglements(self) -> Reals:
        """For each qubit, the weight that is lost by making it independent of all the others."""
        states = map(self.qubit_state, range(len(self.cores)))
        return np.array([np.sum(left_singular(state)[1][1:] ** 2) for state in states])

    def qubit_state(self, qubit: int) -> Values:
        """The state with one row for each value of a qubit, counted from the highest."""
        above = self.spectra[qubit - 1] if qubit else np.ones(1)
        weighted: Values = np.sqrt(above)[:, None, None] * self.cores[qubit]
        return weighted.swapaxes(0, 1).reshape(2, -1)

    def vector(self) -> Values:
        """All the amplitudes."""
        state: Values = np.ones((1, 1))
        for core in self.cores:
            state = (state @ core.reshape(len(core), -1)).reshape(2 * len(state), -1)
        return state[:, 0]


def tensor_train(function: GridFunction, infidelity: float) -> TensorTrain:
    """The function's state, far more accurate than ``infidelity`` unless its bonds forbid that."""
    sampled, fit = function.sampled, function.analysis.fit
    if sampled.is_whole:
        return train_of_values(sampled.values, infidelity)
    if fit is None:
        raise OutOfReach(
            'method="mps" needs all values of f or a fit to them, and an oracle on a grid this '
            'large gives neither. Use method="amplified".'
        )
    fit, error = _tabulable_fit(function, fit, infidelity)
    builder, pieces = _Builder(infidelity), Pieces.of(fit)
    rest, intervals = _tabulate(pieces, fit.bits)
    rest = rest[..., None]
    for bits, (starts, sizes) in zip(fit.bits, intervals, strict=True):
        table = rest.reshape(-1, len(starts), pieces.degree + 1, rest.shape[-1])
        rest = builder.add_variable(table, starts, sizes, bits)
    builder.lose(error)
    return builder.finish(rest.item())


def train_of_values(values: Values, infidelity: float) -> TensorTrain:
    """The train of the state that is proportional to ``values``."""
    builder, rest = _Builder(infidelity), values / np.linalg.norm(values)
    while len(rest) > 1:
        rest = rest.reshape(len(rest) // 2, -1)
        rest = rest @ builder.add_core(rest)
    return builder.finish(rest.item())


def train_of_entries(
    entries: Entries, infidelity: float, watch: Callable[[Values], None] = lambda core: None
) -> TensorTrain:
    """The train of a sparse vector, in time proportional to its entries times its qubits.

    It is :func:`train_of_values` without the rows that are zero. Each row stands for the entries
    that agree in all the higher qubits.

    Args:
        watch: Is shown each new core, weighted by its Schmidt values, and may raise to give up.
    """
    values = entries.values / np.abs(entries.values).max()
    values = (values if values.imag.any() else values.real) / np.linalg.norm(values)
    if len(values) > _MANY_ENTRIES:
        _refuse_wide_bond(entries.states, values, infidelity)
    bits = bits_of(entries.states, sum(entries.sizes))
    # The entries are sorted, so each shares the most high qubits with the one before it.
    neighbours = itertools.pairwise(entries.states)
    joins = np.array([bits.shape[1] + 1, *((a ^ b).bit_length() for a, b in neighbours)])
    builder, rest, firsts = _Builder(infidelity), values[:, None], np.arange(len(values))
    for qubit in range(bits.shape[1]):
        starts_row = joins[firsts] > qubit + 1
        places = np.cumsum(starts_row) - 1
        if 2 * (places[-1] + 1) * rest.shape[1] > _MAX_ROW_ELEMENTS:
            raise OutOfReach(
                f"f has {len(values):,} entries and bonds of {rest.shape[1]}, too many for method="
                f'"mps". {OTHER_METHODS}'
            )
        rows = np.zeros((places[-1] + 1, 2, rest.shape[1]), values.dtype)
        rows[places, bits[firsts, qubit].astype(np.intp)] = rest
        rest, firsts = rows.reshape(len(rows), -1), firsts[starts_row]
        rest = rest @ builder.add_core(rest)
        watch(np.sqrt(builder.spectra[-1])[:, None, None] * builder.cores[-1])
    return builder.finish(rest.item())


def _refuse_wide_bond(states: Sequence[int], values: Values, infidelity: float) -> None:
    """Find the Schmidt values of the lowest few qubits by sparse algebra, which is far quicker."""
    width = 4 * MAX_BOND
    rows = np.cumsum([0, *(a // width != b // width for a, b in itertools.pairwise(states))])
    matrix = scipy.sparse.csr_array((values, (rows, [state % width for state in states])))
    weights = np.linalg.eigvalsh((matrix.conj().T @ matrix).toarray())
    if weights[:-MAX_BOND].sum() > infidelity + width * np.finfo(float).eps:
        raise too_entangled(infidelity)


def train_of_cores(
    cores: Sequence[Values], infidelity: float, error: float, tolerance: float = 0.0
) -> TensorTrain:
    """The train of any product of cores. What its squared norm lacks of 1 adds to ``error``.

    Each bond may lose ``tolerance`` besides.
    """
    columns, rest = [], np.ones((1, 1))
    for core in cores:
        column, rest = np.linalg.qr(np.tensordot(rest, core, 1).reshape(2 * len(rest), -1))
        columns.append(column)
    builder, norm = _Builder(infidelity, tolerance), abs(rest.item())
    builder.lose(error + max(1 - norm**2, 0))
    rest = rest / norm
    for column in reversed(columns):
        rest = (column @ rest).reshape(len(column) // 2, -1)
        rest = rest @ builder.add_core(rest)
    return builder.finish(rest.item())


def left_singular(matrix: Values) -> tuple[Values, Reals]:
    """The left singular vectors, a full square of them, and the singular values."""
    if matrix.shape[1] > matrix.shape[0]:
        matrix = _condensed(matrix.T).T
    # The default driver is faster, but now and then fails to converge.
    vectors, values, _ = scipy.linalg.svd(matrix, lapack_driver="gesvd", check_finite=False)
    return vectors, values


def _condensed(rows: Values) -> Values:
    """At most a square of rows with the same inner products between their columns."""
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] else rows


class _Builder:
    """Splits off one core after another, from the lowest qubit up."""

    def __init__(self, infidelity: float, tolerance: float = 0.0) -> None:
        self.tolerance = max(tolerance, _NEGLIGIBLE * infidelity)
        self.infidelity, self.error = infidelity, 0.0
        self.cores: list[Values] = []
        self.spectra: list[Reals] = []

    def lose(self, weight: float) -> None:
        self.error += weight
        if self.error > 0.9 * self.infidelity:
            raise too_entangled(self.infidelity)

    def add_core(self, rows: Values) -> Values:
        """Find a basis for rows over (bit, bond below). Return the map to its coordinates."""
        vectors, values = left_singular(rows.T)
        lost = tails(values**2)
        if lost[min(MAX_BOND, len(values))] > self.infidelity:
            raise too_entangled(self.infidelity)
        rank = int(np.clip(np.count_nonzero(lost > self.tolerance), 1, 2 * MAX_BOND))
        self.lose(lost[rank])
        self.cores.append(vectors[:, :rank].T.reshape(rank, 2, -1))
        self.spectra.append(values[:rank] ** 2)
        return vectors[:, :rank].conj()

    def add_variable(self, table: Values, starts: Indices, sizes: Integers, bits: int) -> Values:
        """Add a variable's cores, from a table over (higher variables, interval, term, bond).

        At each size, a block of indices either lies within an interval, where a polynomial
        describes it, or is a *node* made of several intervals.
        """
        height, _, terms, bond = table.shape
        table = table.reshape(height, len(starts), terms * bond)
        halves = {
            size: [np.kron(half.T, np.eye(bond)) for half in restrictions(terms - 1, size)]
            for size in range(1, bits + 1)
        }
        # The polynomials of all blocks of one size, condensed to a few rows of equal effect.
        blocks: dict[int, Values] = {bits: table[:, sizes == bits].reshape(-1, terms * bond)}
        for size in range(bits - 1, 0, -1):
            own = table[:, sizes == size].reshape(-1, terms * bond)
            rows = np.concatenate([own, *(blocks[size + 1] @ half for half in halves[size + 1])])
            blocks[size] = _condensed(rows)
        polynomials: Values = np.eye(terms * bond, bond)
        nodes, places = table[:, sizes == 0] @ polynomials, starts[sizes == 0]
        for size in range(1, bits + 1):
            order = np.argsort(places)
            width = 2 * nodes.shape[2]
            nodes, places = nodes[:, order].reshape(height, -1, width), places[order][::2]
            polynomials = np.hstack([half @ polynomials for half in halves[size]])
            rows = np.concatenate([nodes.reshape(-1, width), blocks[size] @ polynomials])
            to_bond = self.add_core(rows)
            polynomials = polynomials @ to_bond
            nodes = np.hstack([nodes @ to_bond, table[:, sizes == size] @ polynomials])
            places = np.concatenate([places, starts[sizes == size]])
        return nodes[:, 0]

    def finish(self, top: complex) -> TensorTrain:
        """The train, given the one number that the highest core leaves."""
        self.cores[-1] = self.cores[-1] * (top / abs(top))
        return TensorTrain(self.cores[::-1], [*self.spectra[-2::-1], np.ones(1)], self.error)


def too_entangled(infidelity: float) -> OutOfReach:
    """The refusal of a state whose bonds pass the limit."""
    return OutOfReach(
        f"At infidelity {infidelity:.2g}, f needs bonds beyond the limit of {MAX_BOND} for method="
        f'"mps". {OTHER_METHODS}'
    )


def _tabulable_fit(
    function: GridFunction, fit: Piecewise, infidelity: float
) -> tuple[Piecewise, float]:
    """The function's own fit, or a coarser one if that is too detailed, and its infidelity."""
    size, degree = math.prod(_table_shape(fit)), _COARSE_DEGREES.get(len(fit.bits), 0)
    if size <= (_QUICK_TABLE if degree else MAX_TABLE):
        return fit, fit_error(function, infidelity)
    for share in _COARSE_SHARES if degree else ():
        fit = fit_mean_error(function.sampled, degree, share * infidelity, _COARSE_SEGMENTS)
        if (size := math.prod(_table_shape(fit))) <= MAX_TABLE:
            fresh = resampled(function, seed=1)
            return fit, fresh.infidelity(fit(fresh.indices)) + fit_error(function, infidelity)
    raise OutOfReach(
        f'The fit to f is too detailed for method="mps": it takes {size:,} coefficients, and the '
        f"limit is {MAX_TABLE:,}. {OTHER_METHODS}"
    )


def _table_shape(fit: Piecewise | Pieces) -> list[int]:
    """An interval axis and a term axis for each variable, the last variable first."""
    terms = int(fit.exponents.max()) + 1
    return [length for starts in fit.starts.T[::-1] for length in (len(np.unique(starts)), terms)]


def _tabulate(
    pieces: Pieces, bits: tuple[int, ...]
) -> tuple[Values, list[tuple[Indices, Integers]]]:
    """Cut the pieces until they form a grid. Return its coefficients, and each axis's intervals."""
    edges = [np.unique(starts) for starts in pieces.starts.T]
    for variable, starts in enumerate(edges):
        for size in range(bits[variable], 0, -1):
            middles = pieces.starts[:, variable] | np.uint64(1 << size - 1)
            is_cut = (pieces.sizes[:, variable] == size) & np.isin(middles, starts)
            if is_cut.any():
                pieces = pieces.halved(np.flatnonzero(is_cut), variable, size)
    intervals, where = [], list[Integers]()
    for variable, starts in enumerate(edges):
        interval = np.searchsorted(starts, pieces.starts[:, variable])
        sizes = np.empty(len(starts), np.intp)
        sizes[interval] = pieces.sizes[:, variable]
        intervals.append((starts, sizes))
        where = [interval[:, None], pieces.exponents[:, variable], *where]
    table = np.zeros(_table_shape(pieces), pieces.coefficients.dtype)
    table[tuple(where)] = pieces.coefficients
    return table, intervals
