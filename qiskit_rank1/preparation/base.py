"""What every preparation has in common."""

from __future__ import annotations

import numpy as np
from qiskit.quantum_info import Statevector

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import H
from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.grid import Grid, all_indices
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.compiled import CompiledCircuit, warn_below_transpiler_floor
from qiskit_rank1.preparation.target import Target


class Preparation(CompiledCircuit):
    """A circuit that takes ``|0>`` to amplitudes proportional to f, on its first qubits.

    Attributes:
        infidelity: The predicted ``1 - <target|state|target>``, from all sources of error.
        infidelity_is_estimate: Whether that rests on a sample of a grid too large to evaluate.
        success_probability: The chance that postselection succeeds, or 1 if there is none.
        method: The method used.
        steps: The number of steps, or None if the method has none.
        total_time: The total evolution time, or None.
        oracle: The kind of oracle, or None.
        value_bits: The precision of the oracle's value register, or None.
    """

    def __init__(self, name: str, function: GridFunction, candidate: Candidate) -> None:
        super().__init__(
            name, function.grid.sizes, _on_all_qubits(candidate.program, function.grid)
        )
        self._target = Target(function)
        self.infidelity = max(float(candidate.infidelity), function.resolution)
        self.infidelity_is_estimate = not function.is_known_whole
        self.success_probability = float(candidate.success_probability)
        self.method, self.oracle = candidate.method, candidate.oracle
        self.steps, self.value_bits = candidate.steps, candidate.value_bits
        self.total_time = None if candidate.total_time is None else float(candidate.total_time)
        warn_below_transpiler_floor(function.infidelity, candidate.program)

    @property
    def _function(self) -> GridFunction:
        return self._target.function

    def grid(self) -> Reals | tuple[Reals, ...]:
        """The x of each basis state.

        Returns:
            An array, or one for each variable, so that ``f(*prep.grid())`` matches the state.

        Raises:
            ValueError: Beyond 24 qubits.
        """
        grid = self._target.grid
        grid.require_dense("The grid")
        points = grid.points(all_indices(grid.bits))
        return points[0] if len(points) == 1 else tuple(points)

    def target_state(self) -> Statevector:
        """The ideal state, from f itself.

        Returns:
            The normalised amplitudes on the state qubits.

        Raises:
            ValueError: Beyond 24 qubits.
        """
        return Statevector(np.asarray(self._function.amplitudes(), complex))


def _on_all_qubits(program: Program, grid: Grid) -> Program:
    """Add the qubits below what a double resolves, which are uniform."""
    indexed = [qubit for register in grid.registers for qubit in register]
    if len(indexed) == grid.num_qubits:
        return program
    wider = Program()
    wider.apply_each(H, sorted(set(wider.register(grid.num_qubits)) - set(indexed)))
    wider.include(program, indexed + wider.register(program.num_qubits - len(indexed)))
    return wider
