"""Draw shots of a circuit from the exact distribution of its clbits.

The outcomes of mid-circuit measurements are kept in the state as extra slices, so one run usually
serves all the shots. If the state grows too large, the shots are *split* at random among the
outcomes so far, and each group goes on alone.
"""

import numpy as np
from qiskit import QuantumCircuit

from qiskit_rank1.engine import bit_slices, memory
from qiskit_rank1.engine.bit_slices import Bits, RowNumbers
from qiskit_rank1.engine.checkpoints import Checkpoints
from qiskit_rank1.engine.execution import execute
from qiskit_rank1.engine.machine import Machine
from qiskit_rank1.engine.translation import translate_with_readout

_MAX_SHARED_AMPLITUDES = 2**14
"""Shots share a state, which holds all outcomes at once, until it has more amplitudes than this."""

_MAX_SHARED_RECORDS = 64
"""They also stop sharing it once it holds the outcomes of more clbits than this."""


_BYTES_PER_SHOT = 32
"""The memory for the random numbers and row indices of one shot, besides its clbits."""

_Branch = tuple[tuple[int, ...], int]
"""A group of shots: the outcome that it took at each split so far, and its number of shots."""


def sample(
    circuit: QuantumCircuit,
    shots: int,
    rng: np.random.Generator,
    *,
    max_memory: float = memory.DEFAULT_MAX_MEMORY,
    checkpoints: Checkpoints | None = None,
) -> Bits:
    """Return the clbits of each shot, as a table of 0 and 1 over (clbit, shot).

    Calls with the same ``checkpoints`` run a start that their circuits share only once.
    """
    memory.check_max_memory(max_memory)
    size = shots * (2 * circuit.num_clbits + _BYTES_PER_SHOT)
    memory.require(size, max_memory, f"A table of {shots} shots", "take fewer shots at a time")
    checkpoints = checkpoints or Checkpoints()
    routine, readout = translate_with_readout(circuit, (), checkpoints.translations)
    tables = []
    branches: list[_Branch] = [((), shots)]
    while branches:
        machine, rest = checkpoints.advance(routine, circuit.num_qubits, max_memory)
        shot_group = _ShotGroup(machine, branches, rng)
        execute(rest, machine, range(circuit.num_qubits), range(circuit.num_clbits))
        machine.state.check_norm()
        tables.append(shot_group.read(readout, circuit.num_clbits))
    if len(tables) == 1:
        return tables[0]
    return np.hstack(tables).take(rng.permutation(shots), axis=1)


class _ShotGroup:
    """Follows one group of shots through a run of the circuit.

    It takes the last entry of ``branches``, and adds to that list the groups that split off. Each
    of those is run again from the start, so only one state is in memory at a time.
    """

    def __init__(self, machine: Machine, branches: list[_Branch], rng: np.random.Generator) -> None:
        self._machine = machine
        self._branches = branches
        self._rng = rng
        self._path, self._shots = branches.pop()
        self._splits = 0
        self._records: dict[int, int] = {}  # The slice of each clbit that is still undecided.
        self._settled: dict[int, int] = {}  # The value of each clbit that a split has decided.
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

    def _draw(self, qubit: int, rows: RowNumbers) -> Bits:
        """Return a slice's value in each drawn row. A qubit with a frame is drawn on its own.

        Such a qubit is not entangled, so its outcome does not depend on the row.
        """
        state = self._machine.state
        frame = self._machine.frames.get(qubit)
        if frame is None:
            return bit_slices.unpack([state.bits[qubit]], state.rows).ravel().take(rows)
        chance_of_one = abs(frame[3 if state.bits[qubit] else 2]) ** 2
        return (self._rng.random(len(rows)) < chance_of_one).view(np.uint8)

    def _split_if_large(self) -> None:
        """If the state has grown too large, condition it on one value of the recorded clbits.

        A split that an earlier run has made is repeated. A new one divides the shots at random.
        """
        machine, state = self._machine, self._machine.state
        count = len(self._records)
        is_large = state.rows * state.columns > _MAX_SHARED_AMPLITUDES
        if count <= (0 if is_large else _MAX_SHARED_RECORDS):
            return
        first = machine.width - count
        outcomes = bit_slices.group(state.bits[first : machine.width], state.rows)[0]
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
