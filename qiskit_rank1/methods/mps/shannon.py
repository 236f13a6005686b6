"""Write any unitary in one-qubit gates and CX between neighbours on a line.

The MPS method uses this for sites that are too wide to fit numerically. The recursion is that of
``synthesis/shannon.py``. Here its leaves are two-qubit unitaries, and its multiplexed rotations are
written with ladders of CX. Qubits are listed with the most significant first.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import RYGate, RZGate, UGate
from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitBasisDecomposer

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.numerics.snapping import snapping_loss, split_offsets
from qiskit_rank1.numerics.walsh import walsh_transform
from qiskit_rank1.synthesis.shannon import ShannonDecomposition


class _SmallUnitary(NamedTuple):
    """A leaf of the decomposition: a unitary on one or two qubits."""

    matrix: Values
    qubits: Sequence[int]


class _TwoQubitDecomposition(ShannonDecomposition[_SmallUnitary]):
    """The Shannon decomposition down to exact unitaries on at most two qubits."""

    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__()
        self._rng = rng

    def try_leaf(self, matrix: Values, qubits: Sequence[int], up_to_unitary: bool) -> Values | None:
        if len(qubits) > 2:
            return None
        self.steps.append(_SmallUnitary(matrix, qubits))
        return np.eye(len(matrix))

    def eigenvectors_and_phases(self, unitary: Values) -> tuple[Values, Reals]:
        eigenvectors, phases = super().eigenvectors_and_phases(unitary)
        # The phases of eigenvectors are free. Random ones keep every two-qubit block away from
        # the special cases, to which both the decomposer and the transpiler would round it.
        return eigenvectors * np.exp(2j * np.pi * self._rng.random(len(phases))), phases


class ShannonWriter:
    """Appends unitaries to a program, with CX only between neighbours in the list of qubits.

    Attributes:
        program: The program that receives the gates.
        tolerance: The infidelity that the transpiler may add to each multiplexed rotation, by
            rounding its nearly special angles.
    """

    def __init__(self, program: Program, tolerance: float) -> None:
        self.program = program
        self.tolerance = tolerance
        self._rng = np.random.default_rng(0)

    def unitary(self, matrix: Values, qubits: Sequence[int]) -> None:
        """Apply ``matrix``, including its global phase."""
        decomposition = _TwoQubitDecomposition(self._rng)
        decomposition.add_isometry(matrix, qubits)
        self._write(decomposition)

    def either(self, blocks: Sequence[Values], qubits: Sequence[int]) -> None:
        """Apply ``blocks[0]`` or ``blocks[1]`` to ``qubits[1:]``, as ``qubits[0]`` is 0 or 1."""
        decomposition = _TwoQubitDecomposition(self._rng)
        decomposition.add_block_diagonal(blocks[0], blocks[1], qubits)
        self._write(decomposition)

    def rotate(
        self,
        axis: Callable[[float], Gate],
        angles: Reals,
        qubits: Sequence[int],
        from_zero: bool = False,
    ) -> None:
        """Rotate the first qubit by ``angles[j]``, where ``j`` is the value of the others.

        With ``from_zero`` that qubit must be 0 and the axis Y, which saves the longest CX ladder.
        """
        width = len(qubits) - 1
        # This is a Gray code over the parities of the controls. Each step adds the parity of the
        # nearest few controls to the target, and the shortest such ladders come most often.
        spans = [(step & -step).bit_length() for step in range(1, 2**width)]
        flips = [2**width - 2 ** (width - span) for span in spans]
        masks = np.bitwise_xor.accumulate([0, *flips])[::-1]
        rotations = walsh_transform(angles)[masks] / 2**width
        if from_zero:
            # A CX does nothing to a target in |+>, so starting there makes the first ladder idle.
            rotations[-1] -= np.pi / 2
            self.program.apply(RYGate(np.pi / 2), qubits[0])
        # Angles that the transpiler would round are applied in two passes that it leaves alone.
        passes = [rotations]
        if snapping_loss(rotations).sum() > self.tolerance:
            offsets = split_offsets(len(rotations))
            passes = [rotations + offsets, -offsets]
        for angles_now in passes:
            for span, angle in zip([0 if from_zero else width, *spans], angles_now, strict=True):
                self._add_parity(qubits[: span + 1])
                self.program.apply(axis(angle), qubits[0])
            from_zero = False

    def _write(self, decomposition: _TwoQubitDecomposition) -> None:
        for step in reversed(decomposition.steps):
            if isinstance(step, _SmallUnitary):
                self._write_leaf(step.matrix, step.qubits)
            else:
                self.rotate(RYGate if step.axis == "y" else RZGate, step.angles, step.qubits)

    def _write_leaf(self, matrix: Values, qubits: Sequence[int]) -> None:
        """Apply a unitary on one or two qubits by Qiskit's synthesis."""
        if len(qubits) == 1:
            *angles, phase = OneQubitEulerDecomposer("U").angles_and_phase(matrix)
            self.program.apply(UGate(*angles), qubits)
            self.program.global_phase += phase
            return
        circuit = _pair_decomposer()(matrix, approximate=False)
        for step in circuit.data:
            # Qiskit lists the least significant qubit first.
            places = [qubits[1 - circuit.find_bit(qubit).index] for qubit in step.qubits]
            self.program.apply(step.operation, places)
        self.program.global_phase += circuit.global_phase

    def _add_parity(self, qubits: Sequence[int]) -> None:
        """XOR the parity of the other qubits into the first, by a ladder that restores them."""
        links = list(pairwise(qubits[::-1]))
        self.program.operations += [(CX, link) for link in [*links, *links[-2::-1]]]


@cache
def _pair_decomposer() -> TwoQubitBasisDecomposer:
    return TwoQubitBasisDecomposer(CX, euler_basis="U")
