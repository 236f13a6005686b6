"""Matrix product states for tests, and plain contractions of them. Core k is qubit k."""

import numpy as np


def random_chain(count, bond, seed=0, is_complex=True, decay=1.0):
    """Random cores. With ``decay`` below 1, the Schmidt values fall off about that quickly."""
    rng = np.random.default_rng(seed)
    bonds = [1, *[bond] * (count - 1), 1]
    shapes = [(bonds[k], 2, bonds[k + 1]) for k in range(count)]
    return [
        (rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0))
        * decay ** np.arange(shape[2])
        for shape in shapes
    ]


def uniform_chain(count, zero, one, left, right):
    """The amplitudes ``left @ (a matrix for each bit) @ right``."""
    cores = [np.stack([zero, one], axis=1)] * count
    cores[0] = np.tensordot([left], cores[0], 1)
    cores[-1] = np.tensordot(cores[-1], np.transpose([right]), 1)
    return cores


def ghz_chain(count):
    return uniform_chain(count, np.diag([1.0, 0]), np.diag([0, 1.0]), [1, 1], [1, 1])


def w_chain(count):
    return uniform_chain(count, np.eye(2), np.eye(2, k=1), [1, 0], [0, 1])


def dense(cores):
    """The normalised amplitudes in Qiskit's order."""
    state = np.ones(1)
    for core in cores:
        state = np.tensordot(state, core, 1)
    return state.ravel(order="F") / np.linalg.norm(state)


def inner(bra, ket):
    """The inner product of the normalised states."""

    def logarithm(first, second):
        shared, total = np.ones((1, 1)), 0.0
        for a, b in zip(first, second, strict=True):
            shared = np.tensordot(a.conj(), np.tensordot(shared, b, 1), ([0, 1], [0, 1]))
            total += np.log(size := np.linalg.norm(shared))
            shared = shared / size
        return total + np.log(complex(shared.item()))

    return np.exp(logarithm(bra, ket) - (logarithm(bra, bra) + logarithm(ket, ket)) / 2)


def regauged(cores, gauge):
    """The same state, with ``gauge(size)`` and its inverse on every bond."""
    cores = list(cores)
    for site in range(1, len(cores)):
        matrix = gauge(len(cores[site]))
        cores[site - 1] = cores[site - 1] @ matrix
        cores[site] = np.tensordot(np.linalg.inv(matrix), cores[site], 1)
    return cores
