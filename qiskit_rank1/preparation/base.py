"""What every preparation has in common."""

from __future__ import annotations

import logging

import numpy as np
from qiskit.quantum_info import Statevector

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import H
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.grid import Grid, all_indices
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampling.resolution import least_resolved
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.compiled import CompiledCircuit, warn_below_transpiler_floor
from qiskit_rank1.preparation.target import Target

_logger = logging.getLogger(__name__)


@fill_docstring
class Preparation(CompiledCircuit):
    """A circuit that takes ``|0>`` to amplitudes proportional to f, on its first qubits.

    Attributes:
        {preparation_attributes}
    """

    def __init__(self, name: str, function: GridFunction, candidate: Candidate) -> None:
        super().__init__(name, function.grid.sizes, on_all_qubits(candidate.program, function.grid))
        self.infidelity_is_estimate = candidate.has_estimated_words or rests_on_sample(
            function, candidate.is_estimate
        )
        self._target = Target(function, is_fitted=candidate.is_estimate is None)
        self.infidelity = reported_infidelity(
            candidate.infidelity, function, self.infidelity_is_estimate
        )
        self.success_probability = float(candidate.success_probability)
        self.method, self.oracle = candidate.method, candidate.oracle
        self.steps, self.value_bits = candidate.steps, candidate.value_bits
        self.total_time = None if candidate.total_time is None else float(candidate.total_time)
        _logger.info("infidelity %.2e: %s", candidate.infidelity, candidate.describe_errors())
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


def rests_on_sample(function: GridFunction, is_estimate: bool | None) -> bool:
    """Whether a prediction is an estimate: as its method says, or else as the fit of f does."""
    return not function.is_known_whole if is_estimate is None else is_estimate


def reported_infidelity(predicted: float, function: GridFunction, is_estimate: bool) -> float:
    """The prediction, but no less than a sample can vouch for if it rests on one."""
    floor = least_resolved(function.infidelity) if is_estimate else 0.0
    return max(float(predicted), floor)


def on_all_qubits(program: Program, grid: Grid) -> Program:
    """Add the qubits of each variable below its top 64. They are uniform, as x is a double."""
    indexed = [qubit for register in grid.registers for qubit in register]
    if len(indexed) == grid.num_qubits:
        return program
    wider = Program()
    wider.apply_each(H, sorted(set(wider.register(grid.num_qubits)) - set(indexed)))
    wider.include(program, indexed + wider.register(program.num_qubits - len(indexed)))
    return wider
