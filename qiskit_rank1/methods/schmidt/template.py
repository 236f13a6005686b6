"""One sequence of gates that prepares any vector exactly, and its angles for many vectors at once.

The gates are multiplexors, which clear one qubit after another. They have closed forms, so all the
vectors go through each formula together. A state on three qubits takes 3 CX. Each further qubit
takes ``2**k - 1`` where k qubits are there before it, or ``2**(k - 1) + 1`` if the vector is real.

Vectors are the columns of an array, and qubits are listed with the most significant first.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np
from qiskit.circuit import Parameter
from qiskit.circuit.library import CYGate

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import SDG, H, X
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.methods.schmidt.multiplexors import (
    NEGLIGIBLE,
    apply_gates,
    clearing_gates,
    disentangle_last,
)
from qiskit_rank1.methods.schmidt.states import (
    InverseMultiplexor,
    RealAndImaginary,
    shorten_real_state,
)
from qiskit_rank1.methods.schmidt.writing import apply_multiplexor, inverse_angles

_HEAD_QUBITS = 3
"""A state on this many qubits has a closed form with one CX fewer than its multiplexors."""

_VANISHING = 1e-50
"""A mixture with smaller weights is taken for zero. That is far below the round-off of a state."""


def template_angles(vectors: Values) -> Reals:
    """The angles that prepare each column of ``vectors``, as a column for each.

    Each multiplexor has the ``lam`` of its first U gate, and then the ``theta`` and ``phi`` of
    every one. The type of the array says whether the template is the real or the complex one.
    """
    columns = []
    missing_phase = 0.0
    for step in _steps(vectors):
        if isinstance(step, InverseMultiplexor):
            angles, phase = inverse_angles(step.gates)
            columns += [angles[:1, 2], *angles[:, :2]]
            missing_phase += phase
    values = np.concatenate(columns)
    # The first U gate acts on |1>, where its ``lam`` is a global phase.
    values[0] += missing_phase
    return values


def write_template(num_qubits: int, dtype: type) -> Program:
    """Write the gates, with parameters for the angles in the order of :func:`template_angles`."""
    # Every vector has the same steps, so any one shows them.
    steps = _steps(np.eye(2**num_qubits, 1, dtype=dtype))
    count = sum(1 + 2 ** len(step.qubits) for step in steps if isinstance(step, InverseMultiplexor))
    # Names of one length sort alike everywhere. A ParameterVector's order is lost in OpenQASM.
    unused = (Parameter(f"angle_{number:0{len(str(count))}}") for number in range(count))
    program = Program()
    program.apply(X, program.register(num_qubits)[-1])
    for step in steps:
        if isinstance(step, RealAndImaginary):
            program.apply(H, step.flag)
            program.apply(SDG, step.flag)
            continue
        *controls, target = step.qubits
        first_lam = next(unused)
        angles = [(*islice(unused, 2), 0 if k else first_lam) for k in range(2 ** len(controls))]
        if step.flag is not None:
            program.apply(CYGate(), step.flag, target)
        apply_multiplexor(program, angles, controls[::-1], target)
        if step.flag is not None:
            program.apply(CYGate(), step.flag, target)
    return program


def _steps(vectors: Values) -> list[InverseMultiplexor | RealAndImaginary]:
    """The steps in the order in which they act. They start from 1 on the highest qubit."""
    rng = np.random.default_rng(0)
    qubits = list(range(len(vectors).bit_length() - 1))[::-1]
    steps: list[InverseMultiplexor | RealAndImaginary] = []
    if not np.iscomplexobj(vectors):
        steps, vectors = shorten_real_state(vectors, qubits, _HEAD_QUBITS, rng)
        qubits = qubits[:_HEAD_QUBITS]
    while len(qubits) > 1:
        if len(qubits) == _HEAD_QUBITS:
            clearing, vectors = _clear_third_qubit(vectors, qubits, rng)
            steps += clearing
        else:
            gates, vectors = disentangle_last(vectors, rng)
            steps.append(InverseMultiplexor(gates, qubits, None))
        qubits = qubits[:-1]
    zero, one = vectors
    onto_one, _ = clearing_gates(np.stack([one.conj(), -zero.conj()]))
    return [InverseMultiplexor(onto_one[:, None], qubits, None), *reversed(steps)]


def _clear_third_qubit(
    vectors: Values, qubits: Sequence[int], rng: np.random.Generator
) -> tuple[list[InverseMultiplexor], Values]:
    """Clear the last of three qubits with two CZ, and return the state left on the other two.

    Gates on the first two qubits remove the amplitudes in which the first reads 0 and the second 1.
    A multiplexor on the second then needs to serve only the branch where the first reads 1, and a
    multiplexor on the first does the rest.
    """
    first, second, third = qubits
    state = vectors.reshape(2, 2, 2, -1).astype(complex)
    on_first = _gates_that_leave_a_product(state)
    state = apply_gates(on_first, state)
    on_second = _schmidt_gates(state[0])
    where_zero, where_one = (apply_gates(on_second, branch) for branch in state)

    by_second, where_one = disentangle_last(where_one.reshape(4, -1), rng)
    where_zero = apply_gates(by_second[:, 1], apply_gates(by_second[:, 0], where_zero[0]))
    ones, zeros = np.ones(vectors.shape[1]), np.zeros(vectors.shape[1])
    by_first, factors = disentangle_last(np.vstack([where_zero, ones, zeros]), rng)
    steps = [
        InverseMultiplexor(on_first[:, None], [first], None),
        InverseMultiplexor(on_second[:, None], [second], None),
        InverseMultiplexor(by_second, [second, third], None),
        InverseMultiplexor(by_first, [first, third], None),
    ]
    return steps, np.vstack([factors[0], zeros, factors[1] * where_one])


def _gates_that_leave_a_product(state: Values) -> Values:
    """Gates on the first of three qubits, after which the others are a product where it reads 0.

    As a 2 x 2 matrix a product has determinant 0, so the right mixture of the state's two halves
    solves a quadratic. In the Schmidt basis that stays well conditioned even if one half is tiny.
    """
    to_schmidt = _schmidt_gates(state.reshape(2, 4, -1))
    halves = apply_gates(to_schmidt, state)
    norms = np.sqrt((np.abs(halves) ** 2).sum(axis=(1, 2))) + NEGLIGIBLE
    major, minor = halves * (1 / norms)[:, None, None]
    # The determinant of x * major + y * minor is a x² + b x y + c y².
    a, c, both = (m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0] for m in (major, minor, major + minor))
    b = both - a - c
    root = np.sqrt(b * b - 4 * a * c)
    # This choice of sign avoids cancellation. Both (q, a) and (c, q) are then solutions.
    q = -(b + np.where((b.conj() * root).real < 0, -root, root)) / 2
    mixture = np.where(np.abs(a) >= np.abs(c), (q, a), (c, q)) * norms[::-1]
    # Where that vanishes, the minor half alone is a product, or is zero.
    mixture[1] += np.abs(mixture).sum(axis=0) < _VANISHING
    undo_schmidt = np.stack([to_schmidt[0].conj(), -to_schmidt[1]])
    return clearing_gates(apply_gates(undo_schmidt, mixture.conj()))[0]


def _schmidt_gates(halves: Values) -> Values:
    """Gates on a qubit that make the state's halves orthogonal, with the larger where it reads 0.

    They clear the leading eigenvector of the qubit's density matrix.
    """
    zero, one = halves
    excess = (np.abs(zero) ** 2 - np.abs(one) ** 2).sum(axis=0) / 2
    coherence = (one.conj() * zero).sum(axis=0)
    larger = np.abs(excess) + np.hypot(excess, np.abs(coherence))
    return clearing_gates(np.where(excess >= 0, (larger, coherence.conj()), (coherence, larger)))[0]
