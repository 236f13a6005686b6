"""Run a unitary circuit on a matrix product state (Vidal, arXiv:quant-ph/0301063).

This serves states that have too many amplitudes for a table of rows, but little entanglement along
a chain of their qubits. Only round-off is dropped: a state that does not fit is refused.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.linalg

from qiskit_rank1.engine import memory
from qiskit_rank1.engine.bit_slices import Amplitudes
from qiskit_rank1.engine.fusion import SWAP, MatrixGate, fuse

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
    gates: Iterable[MatrixGate], order: Sequence[int], max_memory: float
) -> list[Amplitudes]:
    """Apply gates to all zeros, and return the state up to its global phase.

    Args:
        order: Wires in the order of the chain. Any others that the gates use come before them.

    Returns:
        A core for each wire, over (bond before, bit, bond after). Its rows are orthonormal once
        the last two axes are merged.
    """
    fused, names = fuse(gates, max_memory)
    wires = [*sorted(set(names).difference(order)), *order]
    site_of = {names.get(wire, wire): site for site, wire in enumerate(wires)}
    chain = _WindowedChain(len(wires), max_memory)
    for matrix, qubits in fused:
        chain.apply(matrix, [site_of[qubit] for qubit in qubits])
    return chain.finish()


class _WindowedChain:
    """A matrix product state in which the sites of a moving *window* are merged into one tensor.

    Gates inside the window need no SVD. The cores on either side of it are isometries.
    """

    def __init__(self, length: int, max_memory: float) -> None:
        zero = np.array([[[1], [0]]], np.complex128)
        # Both lists end at the window. The cores after it are transposed, so the two are alike.
        self._sides: tuple[list[Amplitudes], list[Amplitudes]] = [], [zero] * length
        self._window: Amplitudes = np.ones((1, 1), np.complex128)  # Over (bond, bits..., bond).
        self._entries = zero.size * length
        self._max_memory = max_memory

    def apply(self, matrix: Amplitudes, sites: list[int]) -> None:
        """Apply a unitary. Sites that are far apart are swapped together, and then back."""
        first, *others = ranked = sorted(sites)
        if not others and not self._start <= first < self._stop:
            side, place = (0, first) if first < self._start else (1, self._stop - 1 - first)
            self._sides[side][place] = matrix @ self._sides[side][place]
        elif ranked[-1] - first < len(sites) or self._fits(first, ranked[-1] + 1):
            self._cover(first, ranked[-1] + 1)
            axes = [1 + site - self._start for site in reversed(sites)]
            front = np.moveaxis(self._window, axes, range(len(axes)))
            product = (matrix @ front.reshape(len(matrix), -1)).reshape(front.shape)
            self._window = np.moveaxis(product, range(len(axes)), axes)
        else:
            paths = (range(goal, site)[::-1] for goal, site in enumerate(others, first + 1))
            swaps = [[site, site + 1] for path in paths for site in path]
            for pair in swaps:
                self.apply(SWAP, pair)
            self.apply(matrix, [first + ranked.index(site) for site in sites])
            for pair in reversed(swaps):
                self.apply(SWAP, pair)

    def finish(self) -> list[Amplitudes]:
        """Return the right-canonical cores of the normalised state."""
        self._cover(0, 1)
        while self._stop:
            self._release(1)
        return [core.T for core in reversed(self._sides[1])]

    @property
    def _start(self) -> int:
        return len(self._sides[0])

    @property
    def _stop(self) -> int:
        return self._start + self._window.ndim - 2

    def _bond(self, site: int) -> int:
        """The size of the bond before a site. Inside the window, the most that it can be."""
        if site < self._start:
            return len(self._sides[0][site])
        if site > self._stop:
            return len(self._sides[1][self._stop - site])
        shape = self._window.shape
        return int(min(shape[0] << site - self._start, shape[-1] << self._stop - site))

    def _fits(self, start: int, stop: int) -> bool:
        """Whether these sites are few enough to merge."""
        left, right = self._bond(start), self._bond(stop)
        limit = max(_WINDOW_ENTRIES, _WINDOW_PER_SQUARED_BOND * max(left, right) ** 2)
        return left * right << stop - start <= limit

    def _cover(self, start: int, stop: int) -> None:
        """Move the window over these sites. It gives up others only as it grows too large."""
        while start < self._start or stop > self._stop:
            side = int(stop > self._stop)
            wider = self._start - 1 + side, self._stop + side
            has_spare = (
                self._start < min(start, self._stop)
                if side
                else self._stop > max(stop, self._start)
            )
            if has_spare and not self._fits(*wider):
                self._release(1 - side)
            else:
                self._absorb(side)

    def _absorb(self, side: int) -> None:
        """Merge the nearest core of a side, 0 or 1, into the window."""
        core = self._sides[side].pop()
        self._entries -= core.size
        merged = self._window.size // core.shape[2] * 2 * len(core)
        memory.require(
            memory.AMPLITUDE_BYTES * (self._entries + _SVD_COPIES * merged),
            self._max_memory,
            "The matrix product state of the circuit",
            "use a less entangled state",
        )
        pair = (self._window, core.T) if side else (core, self._window)
        self._window = np.tensordot(*pair, 1)

    def _release(self, side: int) -> None:
        """Split the outermost site of the window off, to a side."""
        window = self._window.T if side else self._window
        isometry, rest = _split(window.reshape(2 * len(window), -1))
        self._sides[side].append(isometry.reshape(len(window), 2, -1))
        self._entries += isometry.size
        rest = rest.reshape(-1, *window.shape[2:])
        self._window = rest.T if side else rest


def _split(matrix: Amplitudes) -> tuple[Amplitudes, Amplitudes]:
    """Factor a matrix into an isometry and the rest, through a bond that holds no round-off."""
    try:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # Divide and conquer now and then fails to converge.
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    bond = np.count_nonzero(np.cumsum(values[::-1] ** 2) > _ROUND_OFF)
    if bond > MAX_BOND:
        raise memory.SimulationTooLargeError(
            f"The matrix product state of the circuit needs bonds beyond the limit of {MAX_BOND}. "
            "Simulate the preparation on its own, and before it is routed."
        )
    return left[:, :bond].copy(), values[:bond, None] * right[:bond]
