"""A polynomial phase as a sum over parities of qubits, found without listing the grid."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qiskit_rank1.core.types import Indices, Integers, Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.carrier import Carrier
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.numerics.snapping import ROTATION_THRESHOLD

MAX_TERMS = 2**14
"""A phase of more terms is cheaper to compute with an oracle."""

_SAMPLE = 2**13
"""A larger sample is thinned to so many points, which give an error to a few percent."""

_BATCH = 256
"""So many terms are evaluated on the sample at once."""


class PhaseTerms(NamedTuple):
    """The phase ``constant + sum of phases[k] * (-1)**parity(qubits[k])``, and its infidelity."""

    qubits: list[tuple[int, ...]]
    phases: Reals
    constant: float
    error: float


def phase_terms(
    carrier: Carrier, envelope: SampledFunction, budget: float, are_rotations_free: bool
) -> PhaseTerms:
    """The fewest terms that give the carrier within ``budget``, where the envelope has weight."""
    qubits, phases = _expand(carrier, math.sqrt(budget / MAX_TERMS))
    constant = float(np.pi * np.round(phases / np.pi).sum())
    phases = phases - np.pi * np.round(phases / np.pi)
    # A term on one qubit needs no CX, so it stays unless the transpiler would drop it.
    is_alone = np.array([len(term) == 1 for term in qubits], bool)
    is_free = is_alone & (2 * np.abs(phases) > ROTATION_THRESHOLD) & are_rotations_free
    order = np.lexsort((-np.abs(phases), ~is_free))
    qubits, phases = [qubits[k] for k in order], phases[order]

    indices, masses = _weighted_points(envelope)
    signs = np.vstack(
        [
            1 - 2 * (index >> np.arange(size, dtype=np.uint64)[:, None] & 1).astype(np.int8)
            for index, size in zip(indices.T, carrier.bits, strict=True)
        ]
    )
    rest = carrier(indices) - constant
    for count in range(len(qubits) + 1):
        if count >= is_free.sum() and (count < _BATCH or count % 8 == 0 or count == len(qubits)):
            mean = np.angle(masses @ np.exp(1j * rest))
            deficit = masses @ (2 * np.sin((rest - mean) / 2) ** 2)
            if (error := float(deficit * (2 - deficit))) <= budget:
                return PhaseTerms(qubits[:count], phases[:count], constant + float(mean), error)
        if count < len(qubits):
            rest -= phases[count] * signs[list(qubits[count])].prod(axis=0, dtype=np.int8)
    raise _too_many()


def _weighted_points(sampled: SampledFunction) -> tuple[Indices, Reals]:
    masses = sampled.weights * np.abs(sampled.values) ** 2
    masses = masses / masses.sum()
    if len(masses) <= 8 * _SAMPLE:
        return sampled.indices, masses
    chosen = np.random.default_rng(0).choice(len(masses), _SAMPLE, p=masses)
    return sampled.indices[chosen], np.full(_SAMPLE, 1 / _SAMPLE)


def _expand(carrier: Carrier, least: float) -> tuple[list[tuple[int, ...]], Reals]:
    """The Walsh terms above ``least``, without the constant.

    Each bit moves a variable up or down by a step. The part of a polynomial that is odd in that
    step has the bit in its parity, and both parts are polynomials in the bits that remain.
    """
    exponents, bits = carrier.exponents, carrier.bits
    terms, rows = list[tuple[int, ...]]([()]), carrier.coefficients[None]
    derivatives = [_derivative(exponents, variable) for variable in range(len(bits))]
    lowest = carrier.coordinates(np.zeros(len(bits), np.uint64))
    for derivative, start, size in zip(derivatives, lowest, bits, strict=True):
        rows = rows @ scipy.linalg.expm((start + 0.5 - 0.5 ** (size + 1)) * derivative)
    radii = np.full(len(bits), 0.5)
    for variable, (derivative, top) in enumerate(zip(derivatives, np.cumsum(bits), strict=True)):
        for depth in range(bits[variable]):
            radii[variable] = step = 0.25 / 2**depth
            shift = scipy.linalg.expm(-step * derivative)
            is_odd = (exponents[:, [variable]] - exponents[:, variable]) % 2
            rows = np.vstack([rows @ (shift * (1 - is_odd)), rows @ (shift * is_odd)])
            terms += [(int(top) - 1 - depth, *term) for term in terms]
            kept = np.flatnonzero(np.abs(rows) @ (radii**exponents).prod(axis=1) > least)
            terms, rows = [terms[k] for k in kept], rows[kept]
            if len(terms) > 4 * MAX_TERMS:
                raise _too_many()
        radii[variable] = 0
    kept = np.flatnonzero((np.abs(rows[:, 0]) > least) & np.array(list(map(bool, terms)), bool))
    return [tuple(sorted(terms[k])) for k in kept], rows[kept, 0]


def _derivative(exponents: Integers, variable: int) -> Reals:
    """The matrix that takes a row of coefficients to that of the derivative."""
    lowered = exponents - np.eye(1, exponents.shape[1], variable, int)
    matrix: Reals = (lowered[:, None] == exponents).all(axis=2) * 1.0 * exponents[:, [variable]]
    return matrix


def _too_many() -> OutOfReach:
    return OutOfReach(f"The phase of f takes more than the limit of {MAX_TERMS:,} terms.")
