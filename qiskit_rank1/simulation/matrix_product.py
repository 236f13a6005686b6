"""Read amplitudes and samples of a wide unitary circuit from Aer's matrix product state.

Aer runs the circuit once and returns the tensors. Contracting them along the chain then gives the
amplitude of any basis state, or draws basis states one qubit at a time. Amplitudes and
probabilities are kept as logarithms, as they underflow on many qubits.

Aer is several times faster than ``engine/chain_state`` on gates between distant qubits, which the
circuits of sampled functions are full of. It tells only the final bonds, though. One that passes
the limit on the way is cut without notice, and the state that is read is then approximate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit, transpile

from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.engine.memory import AMPLITUDE_BYTES, SimulationTooLargeError
from qiskit_rank1.functions.sampling.sectors import draw_slips, log_density_with_slips

Bits = NDArray[np.bool_]
"""Basis states, with a row for each qubit and a column for each state."""

MAX_BOND = 256
"""The largest bond dimension. Beyond it, Aer takes most of a second for each gate."""

_ROUND_OFF = 1e-22
"""An outcome with a smaller probability is round-off, so no meaningful state follows from it."""

_TRUNCATION = 1e-24
"""The weight that Aer may drop at each gate. The total stays far below the least infidelity."""


class _PermutingGate(NamedTuple):
    """A CX, X or RZ gate, which maps each basis state to one basis state and a phase."""

    name: str
    qubits: list[int]
    angles: list[float]


class SimulatedChain:
    """The final state of a unitary circuit, up to its global phase.

    The CX, X and RZ gates at the end of the circuit are kept from Aer, and are applied to each
    basis state that is read. They may form a rapidly varying phase, which would need a huge bond
    dimension.

    Args:
        order: All the circuit's qubits, in the order of the chain. Rows of bits follow it.
    """

    def __init__(self, circuit: QuantumCircuit, order: Sequence[int], max_memory: float) -> None:
        from qiskit_aer import AerSimulator  # Slow to import.

        flat = transpile(circuit, basis_gates=["cx", "u", "rz", "x"], optimization_level=0)
        places = {flat.qubits[qubit]: place for place, qubit in enumerate(order)}
        # Walk backwards. A gate can move to the end unless a later one for Aer blocks its qubits.
        for_aer = []
        self._final_gates: list[_PermutingGate] = []  # The last gate comes first.
        blocked = set[int]()
        for step in reversed(flat.data):
            qubits = [places[qubit] for qubit in step.qubits]
            if step.name in ("cx", "rz", "x") and blocked.isdisjoint(qubits):
                self._final_gates.append(_PermutingGate(step.name, qubits, step.params))
            elif step.name != "barrier":
                for_aer.append((step.operation, qubits))
                blocked.update(qubits)
        chain = QuantumCircuit(len(order))
        for operation, qubits in reversed(for_aer):
            chain.append(operation, qubits)
        chain.save_matrix_product_state(label="state")
        limit = min(
            MAX_BOND, math.isqrt(int(min(max_memory, 2**62)) // AMPLITUDE_BYTES // len(order))
        )
        simulator = AerSimulator(
            method="matrix_product_state",
            matrix_product_state_max_bond_dimension=limit + 1,
            matrix_product_state_truncation_threshold=_TRUNCATION,
            enable_truncation=False,
        )
        gammas, lambdas = simulator.run(chain, shots=1).result().data()["state"]
        if max(map(len, lambdas)) > limit:
            raise SimulationTooLargeError(
                f"The matrix product state needs bonds beyond {limit}, which is the limit for "
                f"max_memory={max_memory:.3g}, and is never above {MAX_BOND}. Use fewer qubits."
            )
        # Each core has the matrices for the bits 0 and 1 side by side, with the Schmidt values in.
        self._cores = [
            np.hstack([np.asarray(matrix) * values for matrix in pair])
            for pair, values in zip(gammas, [*lambdas, np.ones(1)], strict=True)
        ]

    def draw(self, count: int, rng: np.random.Generator) -> Bits:
        """Draw ``count`` basis states, nearly as a measurement would.

        A few bits, called *slips*, are set by a fair coin. So the sample also reaches basis states
        that the circuit misses, where the target may have weight.
        """
        bits = np.zeros((len(self._cores), count), bool)
        self._sweep(bits, rng)
        _permute(bits, self._final_gates[::-1])
        return bits

    def evaluate(self, bits: Bits) -> tuple[Values, Reals]:
        """The complex log of each state's amplitude, and the log of its chance in :meth:`draw`."""
        before = bits.copy()
        phases = _permute(before, self._final_gates)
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


def _permute(bits: Bits, gates: Sequence[_PermutingGate]) -> Reals:
    """Apply the gates to basis states, in place, and return the phases that they give."""
    phases = np.zeros(bits.shape[1])
    for name, qubits, angles in gates:
        if name == "rz":
            phases += angles[0] * (bits[qubits[0]] - 0.5)
        else:
            bits[qubits[-1]] ^= bits[qubits[0]] if name == "cx" else True
    return phases
