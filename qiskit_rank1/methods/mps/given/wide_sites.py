"""Break a site in closed form into gates that may join any two of its qubits.

For a bond of size D there are two ways. The Shannon decomposition with fitted leaves takes about
0.65 D**2 CX, but it is slow. A full cosine-sine recursion (Möttönen et al., arXiv:quant-ph/0404089)
gives D multiplexed rotations of D angles each, or twice as many for a complex site. That is one
angle for each free parameter, so it suits T gates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.progress import ProgressBar
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.methods.mps.sites import CosineSine
from qiskit_rank1.methods.schmidt.isometries import FittedDecomposition
from qiskit_rank1.synthesis.shannon import MultiplexedRotation


def fitted_steps(site: CosineSine) -> list[object]:
    """The steps of the Shannon decomposition with fitted leaves, the last to act first."""
    qubits = list(range(site.num_qubits))
    decomposition = FittedDecomposition(ProgressBar())
    remainder = decomposition.add_block_diagonal(*site.blocks, qubits)
    return [
        *decomposition.steps,
        MultiplexedRotation("y", site.angles, qubits, from_zero=True),
        MultiplexedRotation("z", -2 * np.angle(remainder.diagonal()), qubits),
    ]


@dataclass(frozen=True, eq=False)
class RotationSite:
    """A site of rotations that are each multiplexed by all its other qubits.

    Attributes:
        steps: The rotations that prepare the state, the last to act first.
    """

    steps: list[MultiplexedRotation]

    @classmethod
    def of(cls, site: CosineSine) -> RotationSite:
        """The same site, exactly."""
        steps: list[MultiplexedRotation] = []
        phases = _add_blocks(steps, np.array(site.blocks)).reshape(2, 1, -1).swapaxes(0, 1)
        remainder = _add_rotation(steps, site.angles[None], phases)[0, 0]
        # The first qubit starts at 0, so a rotation of it can apply the phases that are left.
        if np.iscomplexobj(remainder):
            steps[-1] = steps[-1]._replace(from_zero=True)
            steps.append(MultiplexedRotation("z", -2 * np.angle(remainder), steps[-1].qubits))
        else:
            angles = steps[-1].angles + np.pi * (1 - remainder)
            steps[-1] = steps[-1]._replace(angles=angles, from_zero=True)
        return cls(steps)

    def rounded(self, unit: float) -> RotationSite:
        """The site with every angle rounded to a multiple of ``unit``."""
        steps = [step._replace(angles=unit * np.round(step.angles / unit)) for step in self.steps]
        return RotationSite(steps)

    def apply(self, states: Values) -> Values:
        """Undo the site on each column of a matrix."""
        shape = states.shape
        for axis, angles, qubits, _ in self.steps:
            halves = angles.reshape(2 ** qubits[0], -1, 1) / 2
            zero, one = states.reshape(len(halves), 2, halves.shape[1], -1).swapaxes(0, 1)
            if axis == "z":
                states = np.stack([zero * np.exp(1j * halves), one * np.exp(-1j * halves)], axis=1)
            else:
                cos, sin = np.cos(halves), np.sin(halves)
                states = np.stack([cos * zero + sin * one, cos * one - sin * zero], axis=1)
        return states.reshape(shape)


def _add_blocks(steps: list[MultiplexedRotation], blocks: Values) -> Values:
    """Add the steps of a block-diagonal unitary, and return the diagonal that must act first."""
    count, size, _ = blocks.shape
    if size == 1:
        return blocks.ravel()
    after, angles, before = _cosine_sine(blocks)
    phases = _add_blocks(steps, after).reshape(count, 2, -1)
    remainder = _add_rotation(steps, angles, phases)
    return _add_blocks(steps, remainder.reshape(2 * count, -1, 1) * before)


def _add_rotation(steps: list[MultiplexedRotation], angles: Reals, phases: Values) -> Values:
    """Add an RY that is followed by ``phases``, and return the diagonal that must act first.

    The axes of ``phases`` are the qubits before the rotated one, that qubit, and those after it.
    """
    target = len(angles).bit_length() - 1
    qubits = [target, *(qubit for qubit in range(angles.size.bit_length()) if qubit != target)]
    ratios = phases[:, 1] / phases[:, 0]
    if np.iscomplexobj(phases):
        steps.append(MultiplexedRotation("z", np.angle(ratios).ravel(), qubits))
        steps.append(MultiplexedRotation("y", angles.ravel(), qubits))
        return np.repeat(phases[:, :1] * np.exp(0.5j * np.angle(ratios))[:, None], 2, axis=1)
    # Signs pass through an RY, and reverse it where they differ.
    steps.append(MultiplexedRotation("y", (angles * np.sign(ratios)).ravel(), qubits))
    return np.sign(phases)


def _cosine_sine(blocks: Values) -> tuple[Values, Reals, Values]:
    """Write each unitary of a stack as two blocks, after a multiplexed RY, after two blocks.

    SciPy's routine takes one matrix at a time, and a wide site has tens of thousands.
    """
    half = blocks.shape[1] // 2
    after_zero, cosines, before_zero = np.linalg.svd(blocks[:, :half, :half])
    # These columns are orthogonal, and their norms are the sines. The longest go first.
    columns = blocks[:, half:, :half] @ before_zero.conj().mT
    basis, triangle = np.linalg.qr(columns[:, :, ::-1])
    diagonal = np.einsum("kii->ki", triangle)[:, ::-1]
    sines = np.abs(diagonal)
    after_one = basis[:, :, ::-1] * np.where(sines > 0, np.sign(diagonal), 1)[:, None]
    before_one = cosines[..., None] * (after_one.conj().mT @ blocks[:, half:, half:])
    before_one -= sines[..., None] * (after_zero.conj().mT @ blocks[:, :half, half:])
    # Nearly equal cosines leave this slightly off unitary, which the next level would magnify.
    left, _, right = np.linalg.svd(before_one)
    after = np.stack([after_zero, after_one], axis=1).reshape(-1, half, half)
    before = np.stack([before_zero, left @ right], axis=1).reshape(-1, half, half)
    return after, 2 * np.arctan2(sines, cosines), before
