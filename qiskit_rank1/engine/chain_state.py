"""Run a unitary circuit on a matrix product state (Vidal, arXiv:quant-ph/0301063).

This serves states that have too many amplitudes for a table of rows, but little entanglement along
a chain of their qubits. Only round-off is dropped: a state that does not fit is refused.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.linalg

from qiskit_rank1.engine import memory
from qiskit_rank1.engine.bit_slices import Amplitudes
from qiskit_rank1.engine.fusion import MatrixGate, fuse

MAX_BOND = 512
"""The widest bond. Beyond it, each gate takes seconds."""

_ROUND_OFF = 1e-24
"""The weight that a bond may drop at each gate. The total stays far below the least infidelity."""

_SVD_COPIES = 6
"""An SVD needs about this many times the memory of its matrix."""

_WINDOW_ENTRIES = 2**12
"""A gate on a merged tensor of this size takes less time than the smallest SVD."""

_WINDOW_PER_SQUARED_BOND = 8
"""A larger one may have this many entries over its bond squared. Adding a site needs up to 4."""


def final_cores(
    gates: Iterable[MatrixGate], order: Sequence[int], max_memory: float, max_bond: float = math.inf
) -> list[Amplitudes]:
    """Apply gates to all zeros, and return the state.

    Args:
        order: Wires in the order of the chain. Any others that the gates use come before them.
        max_bond: The bond beyond which to give up, if that is less than the limit.

    Returns:
        A core for each wire, over (bond before, bit, bond after). Its rows are orthonormal once
        the last two axes are merged.
    """
    fused, names = fuse(gates)
    wires = [*sorted(set(names).difference(order)), *order]
    site_of = {names.get(wire, wire): site for site, wire in enumerate(wires)}
    chain = _WindowedChain(max_memory, int(min(max_bond, MAX_BOND)))
    placed = [MatrixGate(matrix, [site_of[qubit] for qubit in qubits]) for matrix, qubits in fused]
    for matrix, sites in _lowest_sites_first(placed):
        chain.apply(matrix, sites)
    return chain.finish(len(wires))


def _lowest_sites_first(gates: list[MatrixGate]) -> list[MatrixGate]:
    """Put each gate off until one on a lower site, or its own turn, needs it.

    A state that is too entangled then shows on the first few sites, however long the chain is.
    """
    needed: dict[int, tuple[int, int]] = {}  # For each site, the earliest turn of a later gate.
    turns = {}
    for number, (_, sites) in reversed(list(enumerate(gates))):
        turn = min([(min(sites), number), *(needed[site] for site in sites if site in needed)])
        needed.update(dict.fromkeys(sites, turn))
        turns[number] = turn, number
    return [gates[number] for _, number in sorted(turns.values())]


class _WindowedChain:
    """A matrix product state in which the sites of a moving *window* are merged into one tensor.

    Gates inside the window need no SVD. The cores on either side of it are isometries. For a gate
    on distant sites, the window carries one to the other, and leaves it there. It always gives up
    its sites in the order of their numbers, so the chain sorts itself again as the window passes.
    A site joins the chain with its first gate, which spares the window the way past idle ones.
    """

    def __init__(self, max_memory: float, max_bond: int) -> None:
        # Both lists end at the window. The cores after it are transposed, so the two are alike.
        self._sides: tuple[list[Amplitudes], list[Amplitudes]] = [], []
        self._window: Amplitudes = np.ones((1, 1), np.complex128)  # Over (bond, bits..., bond).
        self._order: list[int] = []  # The number of the site at each place of the chain.
        self._entries = 0
        self._max_memory = max_memory
        self._max_bond = max_bond

    def apply(self, matrix: Amplitudes, sites: Sequence[int]) -> None:
        """Apply a unitary."""
        self._admit(sites)
        place = self._order.index(sites[0])
        if len(sites) == 1 and not self._start <= place < self._stop:
            side, place = (0, place) if place < self._start else (1, self._stop - 1 - place)
            self._sides[side][place] = matrix @ self._sides[side][place]
            return
        self._cover(sites)
        axes = [1 + self._order.index(site) - self._start for site in reversed(sites)]
        front = np.moveaxis(self._window, axes, range(len(axes)))
        product = (matrix @ front.reshape(len(matrix), -1)).reshape(front.shape)
        self._window = np.moveaxis(product, range(len(axes)), axes)

    def finish(self, length: int) -> list[Amplitudes]:
        """Return the right-canonical cores of the normalised state on so many sites, in order."""
        self._admit(range(length))
        while True:
            self._cover(self._order[:1])
            while self._stop:
                self._release(1, max(self._order[: self._stop]))
            if self._order == sorted(self._order):
                first, *others = (core.T for core in reversed(self._sides[1]))
                return [first * np.exp(1j * np.angle(self._window.item())), *others]
            self._cover(self._order[-1:])

    @property
    def _start(self) -> int:
        return len(self._sides[0])

    @property
    def _stop(self) -> int:
        return self._start + self._window.ndim - 2

    def _admit(self, sites: Iterable[int]) -> None:
        """Insert those sites that are new, in the state 0, as near as can be to their places."""
        for site in [site for site in sites if site not in self._order]:
            place = sum(other < site for other in self._order)
            side = int(place > self._start)
            place = max(place, self._stop) if side else place
            cores, depth = self._sides[side], len(self._order) - place if side else place
            bond = cores[depth - 1].shape[2] if depth else 1
            self._entries += 2 * bond**2
            self._reserve(0)
            cores.insert(depth, np.eye(bond, 2 * bond, dtype=complex).reshape(bond, 2, bond))
            self._order.insert(place, site)

    def _cover(self, sites: Sequence[int]) -> None:
        """Move the window until it holds these sites. It gives up others as it grows too large."""
        while True:
            start, stop = self._start, self._stop
            places = [place for place in map(self._order.index, sites) if not start <= place < stop]
            if not places:
                return
            side = int(min(places, key=lambda place: max(start - 1 - place, place - stop)) >= stop)
            spare = [site for site in self._order[start:stop] if site not in sites]
            if spare and stop - start > 1 and not self._has_room(side):
                self._release(1 - side, min(spare) if side else max(spare))
            else:
                self._absorb(side)

    def _has_room(self, side: int) -> bool:
        """Whether the window stays small if it takes in the nearest core of a side, 0 or 1."""
        near, far = len(self._sides[side][-1]), self._window.shape[side - 1]
        limit = max(_WINDOW_ENTRIES, _WINDOW_PER_SQUARED_BOND * max(near, far) ** 2)
        return bool(near * far << self._window.ndim - 1 <= limit)

    def _absorb(self, side: int) -> None:
        """Merge the nearest core of a side into the window."""
        core = self._sides[side].pop()
        self._entries -= core.size
        self._reserve(self._window.size // core.shape[2] * 2 * len(core))
        pair = (self._window, core.T) if side else (core, self._window)
        self._window = np.tensordot(*pair, 1)

    def _release(self, side: int, site: int) -> None:
        """Split a site of the window off, to a side."""
        place, edge = self._order.index(site), self._stop - 1 if side else self._start
        self._order.insert(edge, self._order.pop(place))
        window = np.moveaxis(self._window, 1 + place - self._start, 1 + edge - self._start)
        window = window.T if side else window
        isometry, rest = _split(window.reshape(2 * len(window), -1), self._max_bond)
        self._sides[side].append(isometry.reshape(len(window), 2, -1))
        self._entries += isometry.size
        rest = rest.reshape(-1, *window.shape[2:])
        self._window = rest.T if side else rest

    def _reserve(self, window: int) -> None:
        """Check that the cores fit in memory, beside a window of so many entries."""
        memory.require(
            memory.AMPLITUDE_BYTES * (self._entries + _SVD_COPIES * window),
            self._max_memory,
            "The matrix product state of the circuit",
            "use a state with narrower bonds",
        )


def _split(matrix: Amplitudes, max_bond: int) -> tuple[Amplitudes, Amplitudes]:
    """Factor a matrix into an isometry and the rest, through a bond that holds no round-off."""
    try:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # Divide and conquer now and then fails to converge.
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    bond = np.count_nonzero(np.cumsum(values[::-1] ** 2) > _ROUND_OFF)
    if bond > max_bond:
        raise memory.SimulationTooLargeError(
            f"The matrix product state of the circuit needs bonds beyond the limit of {max_bond}. "
            "Use fewer qubits, or simulate a preparation on its own and before it is routed."
        )
    return left[:, :bond].copy(), values[:bond, None] * right[:bond]
