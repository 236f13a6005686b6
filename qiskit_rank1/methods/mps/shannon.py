"""Any unitary from CX between neighbours on a line, by cosine-sine and Shannon decomposition.

That is the method of Shende, Bullock and Markov (arXiv:quant-ph/0406176). Qubits are listed with
the most significant first.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
import scipy.linalg
from qiskit.circuit import Gate
from qiskit.circuit.library import RYGate, RZGate, UGate
from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitBasisDecomposer

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.numerics.snapping import snapping_loss, split_offsets
from qiskit_rank1.numerics.walsh import walsh_transform


class ShannonWriter:
    """Appends gates to a program, of which the transpiler can spoil at most ``tolerance`` each."""

    def __init__(self, program: Program, tolerance: float) -> None:
        self.program, self.tolerance = program, tolerance
        self._rng = np.random.default_rng(0)

    def unitary(self, matrix: Values, qubits: Sequence[int]) -> None:
        """Apply ``matrix``, global phase and all."""
        if len(qubits) == 1:
            *angles, phase = OneQubitEulerDecomposer("U").angles_and_phase(matrix)
            self.program.apply(UGate(*angles), qubits)
            self.program.global_phase += phase
        elif len(qubits) == 2:
            circuit = _pair_decomposer()(matrix, approximate=False)
            for step in circuit.data:
                places = [qubits[1 - circuit.find_bit(qubit).index] for qubit in step.qubits]
                self.program.apply(step.operation, places)
            self.program.global_phase += circuit.global_phase
        else:
            half = len(matrix) // 2
            after, angles, before = scipy.linalg.cossin(matrix, p=half, q=half, separate=True)
            self.either(before, qubits)
            self.rotate(RYGate, 2 * angles, qubits)
            self.either(after, qubits)

    def either(self, blocks: Sequence[Values], qubits: Sequence[int]) -> None:
        """Apply one of two unitaries to the other qubits, as the first is 0 or 1."""
        triangle, basis = scipy.linalg.schur(blocks[0] @ blocks[1].conj().T, output="complex")
        # The phases of eigenvectors are free. Random ones keep every two-qubit block away from
        # the special cases, to which both the decomposer and the transpiler would round it.
        basis = basis * np.exp(2j * np.pi * self._rng.random(len(basis)))
        phases = np.angle(triangle.diagonal())
        self.unitary(np.exp(0.5j * phases)[:, None] * (basis.conj().T @ blocks[1]), qubits[1:])
        self.rotate(RZGate, -phases, qubits)
        self.unitary(basis, qubits[1:])

    def rotate(
        self,
        axis: Callable[[float], Gate],
        angles: Reals,
        qubits: Sequence[int],
        from_zero: bool = False,
    ) -> None:
        """Rotate the first qubit by ``angles[j]``, where the others spell ``j``.

        With ``from_zero`` that qubit must be 0 and the axis Y, which saves the longest step.
        """
        width = len(qubits) - 1
        # A step adds the parity of the nearest few controls, and the nearest steps come most often.
        spans = [(step & -step).bit_length() for step in range(1, 2**width)]
        flips = [2**width - 2 ** (width - span) for span in spans]
        masks = np.bitwise_xor.accumulate([0, *flips])[::-1]
        rotations = walsh_transform(angles)[masks] / 2**width
        rotations[-1] -= from_zero * np.pi / 2
        if from_zero:
            self.program.apply(RYGate(np.pi / 2), qubits[0])
        passes = [rotations]
        if snapping_loss(rotations).sum() > self.tolerance:
            offsets = split_offsets(len(rotations))
            passes = [rotations + offsets, -offsets]
        for angles_now in passes:
            for span, angle in zip([0 if from_zero else width, *spans], angles_now, strict=True):
                self._add_parity(qubits[: span + 1])
                self.program.apply(axis(angle), qubits[0])
            from_zero = False

    def _add_parity(self, qubits: Sequence[int]) -> None:
        """Add the parity of the other qubits to the first."""
        links = list(pairwise(qubits[::-1]))
        self.program.operations += [(CX, link) for link in [*links, *links[-2::-1]]]


@cache
def _pair_decomposer() -> TwoQubitBasisDecomposer:
    return TwoQubitBasisDecomposer(CX, euler_basis="U")
