"""Read amplitudes and samples of a wide unitary circuit from its matrix product state.

The circuit is run once, by ``engine/chain_state``. Contracting the cores along the chain then gives
the amplitude of any basis state, or draws basis states one qubit at a time. Amplitudes and
probabilities are kept as logarithms, as they underflow on many qubits.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit

from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.engine.chain_state import final_cores
from qiskit_rank1.engine.fusion import MatrixGate, flatten, fuse
from qiskit_rank1.functions.sampling.sectors import draw_slips, log_density_with_slips

Bits = NDArray[np.bool_]
"""Basis states, with a row for each qubit and a column for each state."""

_ROUND_OFF = 1e-22
"""An outcome with a smaller probability is round-off, so no meaningful state follows from it."""

_STRAY_AMPLITUDE = 1e-14
"""A smaller entry of a gate's matrix is round-off."""


class SimulatedChain:
    """The final state of a unitary circuit.

    The last gates of the circuit often only permute basis states and change their phases. Those are
    kept from the chain, and are applied to each basis state that is read. They may form a rapidly
    varying phase, which would need a huge bond dimension.

    Args:
        order: All the circuit's qubits, in the order of the chain. Rows of bits follow it.
    """

    def __init__(self, circuit: QuantumCircuit, order: Sequence[int], max_memory: float) -> None:
        # Walk backwards. A gate can move to the end unless a later one blocks its qubits.
        for_chain: list[MatrixGate] = []
        final: list[MatrixGate] = []
        blocked = set[int]()
        for gate in reversed(cast(list[MatrixGate], list(flatten(circuit)))):
            if blocked.isdisjoint(gate.qubits) and _only_permutes(gate.matrix):
                final.append(gate)
            else:
                for_chain.append(gate)
                blocked.update(gate.qubits)
        final, names = fuse(reversed(final))
        rows = {names.get(wire, wire): row for row, wire in enumerate(order)}
        self._final_gates = [MatrixGate(m, [rows[qubit] for qubit in own]) for m, own in final]
        cores = final_cores(reversed(for_chain), list(rows), max_memory)
        # Each core has the matrices for the bits 0 and 1 side by side.
        self._cores = [core.reshape(len(core), -1) for core in cores]

    def draw(self, count: int, rng: np.random.Generator) -> Bits:
        """Draw ``count`` basis states, nearly as a measurement would.

        A few bits, called *slips*, are set by a fair coin. So the sample also reaches basis states
        that the circuit misses, where the target may have weight.
        """
        bits = np.zeros((len(self._cores), count), bool)
        self._sweep(bits, rng)
        _permute(bits, self._final_gates)
        return bits

    def evaluate(self, bits: Bits) -> tuple[Values, Reals]:
        """The complex log of each state's amplitude, and the log of its chance in :meth:`draw`."""
        before = bits.copy()
        transposes = (MatrixGate(matrix.T, qubits) for matrix, qubits in self._final_gates[::-1])
        phases = _permute(before, transposes)  # They undo the permutations, with the same phases.
        amplitudes, chances = self._sweep(before)
        return amplitudes + 1j * phases, chances

    def _sweep(self, bits: Bits, rng: np.random.Generator | None = None) -> tuple[Values, Reals]:
        """Contract the chain for each column of ``bits``, and return what :meth:`evaluate` does.

        With ``rng``, each bit is first drawn from its probability given the earlier bits, and is
        written into ``bits``.
        """
        count = bits.shape[1]
        bond = np.ones((count, 1), complex)
        rows = np.arange(count)
        amplitudes = np.zeros(count)
        chances = np.zeros(bits.shape)
        tiny = np.finfo(float).tiny
        slips = np.zeros_like(bits) if rng is None else draw_slips(len(bits), count, rng)
        for core, bit, is_slip, chance in zip(self._cores, bits, slips, chances, strict=True):
            halves = (bond @ core).reshape(count, 2, -1)
            weights = np.square(halves.view(float)).sum(axis=2) + tiny
            odds = weights / weights.sum(axis=1, keepdims=True)
            if rng is not None:
                bit[:] = rng.random(count) < np.where(is_slip, 0.5, odds[:, 1])
            taken = rows, bit.astype(np.intp)
            amplitudes += np.log(weights[taken]) / 2
            chance[:] = odds[taken]
            # After an impossible outcome, the sample goes on as if it had been the other one.
            followed = rows, (bit ^ (chance < _ROUND_OFF)).astype(np.intp)
            bond = halves[followed] / np.sqrt(weights[followed])[:, None]
        log_chances = log_density_with_slips(2 * chances) - len(bits) * math.log(2)
        return amplitudes + 1j * np.angle(bond[:, 0]), log_chances


def _only_permutes(matrix: Values) -> bool:
    """Whether a unitary maps each basis state to one basis state and a phase."""
    return bool(np.count_nonzero(np.abs(matrix) > _STRAY_AMPLITUDE) == len(matrix))


def _permute(bits: Bits, gates: Iterable[MatrixGate]) -> Reals:
    """Apply such unitaries to basis states, in place, and return the phases that they give."""
    phases = np.zeros(bits.shape[1])
    for matrix, qubits in gates:
        images = np.abs(matrix).argmax(axis=0)
        values = sum(bits[qubit] << place for place, qubit in enumerate(qubits))
        phases += np.angle(matrix[images, range(len(matrix))])[values]
        for place, qubit in enumerate(qubits):
            bits[qubit] = (images >> place & 1 > 0)[values]
    return phases
