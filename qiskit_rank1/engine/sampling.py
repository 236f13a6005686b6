"""Draw the clbits of a circuit from their exact distribution."""

import numpy as np
from qiskit import QuantumCircuit

from qiskit_rank1.engine import memory, slices
from qiskit_rank1.engine.compiler import compile_with_readout
from qiskit_rank1.engine.execution import execute
from qiskit_rank1.engine.machine import Machine
from qiskit_rank1.engine.slices import Bits, Indices
from qiskit_rank1.engine.state import SparseState

# Outcomes of measurements stay in the state, all in one run, until either limit is passed.
_MAX_SHARED_AMPLITUDES = 2**14
_MAX_SHARED_RECORDS = 64

# The outcome taken at each split so far, and the number of shots that take them.
_Branch = tuple[tuple[int, ...], int]


def sample(
    circuit: QuantumCircuit,
    shots: int,
    rng: np.random.Generator,
    *,
    max_memory: float = memory.DEFAULT_MAX_MEMORY,
) -> Bits:
    """Return a table of 0 and 1, of shape ``(circuit.num_clbits, shots)``."""
    memory.check_max_memory(max_memory)
    size = shots * (2 * circuit.num_clbits + 32)
    memory.require(size, max_memory, f"A table of {shots} shots", "take fewer shots at a time")
    program, readout = compile_with_readout(circuit, ())
    tables = []
    branches: list[_Branch] = [((), shots)]
    while branches:
        machine = Machine(SparseState([0] * circuit.num_qubits, 1, max_memory))
        shot_group = _ShotGroup(machine, branches, rng)
        execute(program, machine, range(circuit.num_qubits), range(circuit.num_clbits))
        machine.state.check_norm()
        tables.append(shot_group.read(readout, circuit.num_clbits))
    if len(tables) == 1:
        return tables[0]
    return np.hstack(tables).take(rng.permutation(shots), axis=1)


class _ShotGroup:
    """Takes the last branch of a list through a run, and adds the branches that split from it.

    A branch is run again from the start, so only one state is ever held.
    """

    def __init__(self, machine: Machine, branches: list[_Branch], rng: np.random.Generator) -> None:
        self._machine, self._branches, self._rng = machine, branches, rng
        self._path, self._shots = branches.pop()
        self._splits = 0
        self._records: dict[int, int] = {}
        self._settled: dict[int, int] = {}
        machine.records = self._records
        machine.before_gate = self._split_if_large

    def read(self, readout: list[tuple[int, int]], num_clbits: int) -> Bits:
        """Draw this group's shots from the final state."""
        machine, state = self._machine, self._machine.state
        machine.flush_entangled([qubit for qubit, _ in readout])
        weights = state.weights()
        rows = self._rng.choice(state.rows, self._shots, p=weights / weights.sum())
        table = np.zeros((num_clbits, self._shots), np.uint8)
        for clbit, value in self._settled.items():
            table[clbit] = value
        for clbit, place in self._records.items():
            table[clbit] = self._draw(place, rows)
        drawn = {qubit: self._draw(qubit, rows) for qubit in sorted({q for q, _ in readout})}
        for qubit, clbit in readout:
            table[clbit] = drawn[qubit]
        return table

    def _draw(self, qubit: int, rows: Indices) -> Bits:
        state = self._machine.state
        frame = self._machine.frames.get(qubit)
        if frame is None:
            return slices.unpack([state.bits[qubit]], state.rows).ravel().take(rows)
        chance_of_one = abs(frame[3 if state.bits[qubit] else 2]) ** 2
        return (self._rng.random(len(rows)) < chance_of_one).view(np.uint8)

    def _split_if_large(self) -> None:
        machine, state, count = self._machine, self._machine.state, len(self._records)
        is_large = state.rows * state.columns > _MAX_SHARED_AMPLITUDES
        if count <= (0 if is_large else _MAX_SHARED_RECORDS):
            return
        first = machine.width - count
        outcomes = slices.group(state.bits[first : machine.width], state.rows)[0]
        if self._splits == len(self._path):
            weights = np.bincount(outcomes, state.weights())
            shares = self._rng.multinomial(self._shots, weights / weights.sum())
            self._branches += [
                ((*self._path, int(i)), int(shares[i])) for i in np.flatnonzero(shares)
            ]
            self._path, self._shots = self._branches.pop()
        state.condition(np.flatnonzero(outcomes == self._path[self._splits]))
        self._splits += 1
        self._settled.update({clbit: state.bits[i] & 1 for clbit, i in self._records.items()})
        self._records.clear()
        del state.bits[first : machine.width]
        machine.width = first
