"""Run a circuit from all zeros, and read amplitudes, probabilities or a fidelity from its state."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit

from qiskit_rank1.engine import bit_slices, frames, memory, purification
from qiskit_rank1.engine.bit_slices import Amplitudes
from qiskit_rank1.engine.execution import execute
from qiskit_rank1.engine.frames import IDENTITY
from qiskit_rank1.engine.machine import Machine
from qiskit_rank1.engine.state import SparseState, row_weights
from qiskit_rank1.engine.translation import translate_with_readout

_DENSE_COPIES = 2
"""A dense result is copied once while frames are applied to it, so it needs twice its size."""


def run(
    circuit: QuantumCircuit,
    *,
    postselect: Collection[int] = (),
    max_memory: float = memory.DEFAULT_MAX_MEMORY,
) -> "FinalState":
    """Run a circuit from all zeros.

    Measurements into the clbits numbered in ``postselect`` are projected on 0. Other
    measurements, and resets, are averaged over their outcomes.

    >>> circuit = QuantumCircuit(100)
    >>> _ = circuit.h(0), circuit.cx(0, 99)
    >>> run(circuit).probabilities([0, 99]).round(3)
    array([0.5, 0. , 0. , 0.5])
    """
    memory.check_max_memory(max_memory)
    postselected = frozenset(postselect)
    routine, readout = translate_with_readout(circuit, postselected)
    machine = Machine(SparseState([0] * circuit.num_qubits, 1, max_memory), postselected)
    execute(routine, machine, range(circuit.num_qubits), range(circuit.num_clbits))
    machine.state.check_norm()
    return FinalState(machine, {qubit for qubit, _ in readout})


class FinalState:
    """The result of `run`. Qubits are given by index, the first being least significant.

    Attributes:
        success_probability: The chance that every postselected measurement reads 0.
        is_unitary: Whether the circuit has neither resets nor measurements.
        peak_rows: The most basis states that were stored at once.
    """

    def __init__(self, machine: Machine, measured: set[int]) -> None:
        self._machine = machine
        # Final measurements are applied only to results that they can change.
        self._measured = measured
        self.success_probability = machine.success_probability
        self.is_unitary = machine.is_unitary and not measured
        self.peak_rows = machine.state.peak_rows

    def allow(self, max_memory: float) -> None:
        """Let the results that are read from now on take up to ``max_memory`` bytes."""
        self._machine.state.max_memory = max_memory

    def factor(self, qubits: Sequence[int]) -> Amplitudes:
        """Return L, of shape ``(2**len(qubits), rank)``, whose L L^dagger is the reduced state."""
        self._reserve(qubits, 1)
        machine = self._dephased(qubits)
        state = machine.state
        inside, outside = state.split(qubits)
        kept, members = bit_slices.group(inside, state.rows)
        compact = purification.reduce(state, kept, bit_slices.group(outside, state.rows)[0])
        self._reserve(qubits, compact.shape[1])
        factor = np.zeros((1 << len(qubits), compact.shape[1]), np.complex128)
        factor[bit_slices.values(inside, state.rows)[members]] = compact
        return frames.apply_each([machine.frames.get(qubit) for qubit in qubits], factor)

    def probabilities(self, qubits: Sequence[int]) -> NDArray[np.float64]:
        """Return the probability of each value of some qubits."""
        self._reserve(qubits, 1)
        machine = self._machine.copy()
        state = machine.state
        machine.flush_entangled(qubits)
        values = bit_slices.values([state.bits[qubit] for qubit in qubits], state.rows)
        # Frames are left only on unentangled qubits, so the phases of the rows cannot matter.
        moduli = np.sqrt(np.bincount(values, state.weights(), 1 << len(qubits)))
        pending = [machine.frames.get(qubit) for qubit in qubits]
        return row_weights(frames.apply_each(pending, moduli.astype(np.complex128)[:, None]))

    def amplitudes(self, qubits: Sequence[int]) -> Amplitudes:
        """Return the amplitudes of a pure state on some qubits, with all others at 0."""
        self._reserve(qubits, 1)
        machine = self._dephased(range(self._machine.width))
        state = machine.state
        if not purification.make_pure(state, machine.width):
            raise ValueError(
                "The state is mixed, by resets or measurements, so it has no statevector. "
                "Ask for its density matrix or its probabilities."
            )
        vector = np.zeros((1 << len(qubits), 1), np.complex128)
        if machine.project_others_on_zero(qubits):
            vector[bit_slices.values(state.split(qubits)[0], state.rows)] = state.amplitudes
        return frames.apply_each([machine.frames.get(qubit) for qubit in qubits], vector)[:, 0]

    def nonzero_amplitudes(self, qubits: Sequence[int]) -> dict[int, complex]:
        """Return the nonzero entries of `amplitudes` by basis state, for a unitary circuit.

        No dense vector is made, so there may be any number of qubits.
        """
        machine = self._machine.copy()
        if not machine.project_others_on_zero(qubits):
            return {}
        machine.flush(qubits)
        state = machine.state
        states = bit_slices.transpose([state.bits[qubit] for qubit in qubits], state.rows)
        return dict(zip(states, state.amplitudes[:, 0].tolist(), strict=True))

    def infidelity(self, target: Amplitudes, qubits: Sequence[int], *, others_zero: bool) -> float:
        """Return 1 - <target|rho|target>, where rho is the state of some qubits.

        Args:
            others_zero: Whether the other qubits must be 0 to count. If not, they are traced out.
        """
        self._reserve(qubits, 1)
        machine = self._dephased(range(self._machine.width) if others_zero else qubits)
        state = machine.state
        # `run` has checked the norm: dividing by it removes only the gates' round-off.
        norm = state.weights().sum()
        if others_zero and not machine.project_others_on_zero(qubits):
            return 1.0
        # Undoing the frames on the target is cheaper than applying them to the state.
        inverses = [frames.adjoint(machine.frames.get(qubit, IDENTITY)) for qubit in qubits]
        stored = frames.apply_each(inverses, target[:, None])
        norm *= row_weights(stored).sum()
        inside, outside = state.split(qubits)
        terms = stored[bit_slices.values(inside, state.rows)].conj() * state.amplitudes
        # Rows that agree on the other qubits add coherently, and such groups add in probability.
        labels = bit_slices.group(outside, state.rows)[0]
        order = np.argsort(labels, kind="stable")
        starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
        # Along a contiguous axis NumPy sums pairwise, which keeps the last digits.
        overlaps = np.add.reduceat(np.ascontiguousarray(terms[order].T), starts, axis=1)
        return max(0.0, float(1 - (np.abs(overlaps) ** 2).sum() / norm))

    def _dephased(self, qubits: Sequence[int]) -> Machine:
        """Return a copy of the machine in which the final measurements of ``qubits`` are made."""
        machine = self._machine.copy()
        for qubit in self._measured.intersection(qubits):
            machine.dephase(qubit)
        return machine

    def _reserve(self, qubits: Sequence[int], columns: int) -> None:
        """Check the qubits, and that a dense result on them with so many columns fits in memory."""
        width = self._machine.width
        if len(set(qubits)) < len(qubits) or not all(0 <= qubit < width for qubit in qubits):
            raise ValueError(f"qubits must be distinct and in range({width}), not {qubits}.")
        memory.require(
            _DENSE_COPIES * memory.AMPLITUDE_BYTES * columns << len(qubits),
            self._machine.state.max_memory,
            f"A dense result of 2**{len(qubits)} by {columns} entries",
            "ask for fewer qubits",
        )
