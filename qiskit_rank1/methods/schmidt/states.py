"""Prepare any vector exactly, in whichever of three ways suits its size and kind."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.cost_model import Gates
from qiskit_rank1.core.types import Values
from qiskit_rank1.methods.schmidt.isometries import (
    MAX_FITTED_WIDTH,
    Decomposition,
    isometry_gates,
    total,
)
from qiskit_rank1.methods.schmidt.multiplexors import disentangle_last

MAX_WIDTH = 8
"""The most qubits of an isometry. A unitary on so many is 256 fits, or about ten seconds."""


class Copy(NamedTuple):
    """A CX from each control to its target."""

    controls: Sequence[int]
    targets: Sequence[int]


class Multiplexor(NamedTuple):
    """The inverse of the gates of ``disentangle_last``, conjugated if the qubit ``flag`` is 1."""

    gates: Values
    qubits: Sequence[int]
    flag: int | None


class RealAndImaginary(NamedTuple):
    """Turn a state and its conjugate, as ``flag`` is 0 or 1, into its real and imaginary parts."""

    flag: int


@cache
def complex_gates(size: int) -> Gates:
    """What :func:`add_complex_state` takes on ``size`` qubits."""
    half = size // 2
    if size <= MAX_FITTED_WIDTH:
        return isometry_gates(size, 0)
    if size > 2 * MAX_WIDTH:
        return total(complex_gates(size - 1), _multiplexor_gates(size - 1))
    if size % 2:
        return total(complex_gates(size - 1), isometry_gates(half + 1, half, up_to_unitary=True))
    return total(complex_gates(half), Gates(cx=half), *[isometry_gates(half, half)] * 2)


def real_gates(size: int) -> Gates:
    """What :func:`add_real_state` takes on ``size`` qubits."""
    levels = range(MAX_FITTED_WIDTH - 1, size - 1)
    head = complex_gates(min(size, MAX_FITTED_WIDTH))
    return total(head, *map(_multiplexor_gates, levels), Gates(cx=2 * len(levels)))


def _multiplexor_gates(controls: int) -> Gates:
    return Gates(cx=2**controls - 1, rotations=2 ** (controls + 1))


def add_complex_state(circuit: Decomposition, state: Values, qubits: Sequence[int]) -> float:
    """Add the Schmidt splitting of Plesch and Brukner (arXiv:1003.5760), and return its phase."""
    size, half = len(qubits), len(qubits) // 2
    if (phase := circuit.fit(state[:, None], qubits, up_to_unitary=True)) is not None:
        return float(np.angle(phase.item()))
    if size > 2 * MAX_WIDTH:
        gates, rest = disentangle_last(state, circuit.rng)
        circuit.steps.append(Multiplexor(gates, qubits, None))
        return add_complex_state(circuit, rest, qubits[:-1])
    left, weights, right = np.linalg.svd(state.reshape(-1, 2**half), full_matrices=False)
    upper, lower = qubits[:-half], qubits[-half:]
    if size % 2:
        rest = circuit.isometry(left, upper, up_to_unitary=True) * weights @ right
        return add_complex_state(circuit, rest.ravel(), qubits[1:])
    phases = circuit.isometry(left, upper).diagonal() * circuit.isometry(right.T, lower).diagonal()
    circuit.steps.append(Copy(upper, lower))
    return add_complex_state(circuit, weights * phases, upper)


def add_real_state(circuit: Decomposition, state: Values, qubits: Sequence[int]) -> float:
    """Add a real state for the price of a complex one of half the length, and return its phase.

    In the Y basis of its first qubit, it is a complex state or the conjugate. Between two Y gates
    on its target, a multiplexor becomes its own conjugate, but for a Z on its highest control.
    """
    if len(qubits) <= MAX_FITTED_WIDTH:
        return add_complex_state(circuit, state, qubits)
    flag, *others = qubits
    real, imaginary = np.split(state, 2)
    rest, sign = real + 1j * imaginary, 1
    circuit.steps.append(RealAndImaginary(flag))
    while len(others) >= MAX_FITTED_WIDTH:
        gates, rest = disentangle_last(rest, circuit.rng)
        circuit.steps.append(Multiplexor(gates, others, flag))
        others, sign = others[:-1], -sign
    conjugate = rest.conj() * np.repeat([1, sign], len(rest) // 2)
    return add_complex_state(circuit, np.append(rest, conjugate) / np.sqrt(2), [flag, *others])
