"""The circuits of amplitude estimation: a loader, a rotation by the payoff, and Grover's step."""

from __future__ import annotations

import math
from collections.abc import Callable

from qiskit.circuit import QuantumCircuit

from qiskit_rank1.applications.amplitude.meter import Scale
from qiskit_rank1.applications.execution import Executor
from qiskit_rank1.applications.many_variables import (
    MAX_PAYOFF_QUBITS,
    may_be_too_wide,
    qubits_that_matter,
    require_simulable,
)
from qiskit_rank1.arithmetic.comparison import ZeroReflectionGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import Resources, count_resources
from qiskit_rank1.circuits.standard import H, Z
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.oracles.angle_design import design_angle
from qiskit_rank1.oracles.values import FunctionValues

Load = Callable[[float], Program]
"""Prepares the root of a distribution within an infidelity."""


class AmplitudeCircuits:
    """Runs circuits for the mean of a real payoff, under a loaded or else uniform distribution.

    Attributes:
        oracle_calls: The uses of the payoff gate and of its inverse, in all shots so far.
        deepest: The cost of the costliest circuit so far.
    """

    def __init__(self, executor: Executor, payoff: FunctionValues, load: Load | None) -> None:
        self._executor, self._payoff, self._load = executor, payoff, load
        self.objective_qubit = payoff.grid.num_qubits
        self.oracle_calls = 0
        self.deepest: Resources | None = None

    def compile(self, scale: Scale, bias: float) -> None:
        """Build the gates. The state's angle is off by the loader's, and by half the payoff's."""
        size = self.objective_qubit
        if self._load is None:
            loading = Program()
            loading.apply_each(H, loading.register(size))
        else:
            bias /= 2
            loading = self._load(math.sin(bias) ** 2)
        angle = self._payoff.mapped(lambda values: 2 * scale.angle(values))
        is_limited = self._executor.has_default_sampler and may_be_too_wide(angle.grid)
        if is_limited and angle.oracle is None:
            # The design of a rotation by so many qubits is slow too, so this comes before it.
            read = qubits_that_matter(angle.values, 2 * bias)
            require_simulable(read, MAX_PAYOFF_QUBITS)
            require_simulable(read | _entangled(loading, {}) & {*range(size)})
        design = design_angle(angle, False, 2 * bias, CX_COUNT)
        loader = Block("distribution", loading, "P")
        self._rotation, doubled = (Block("payoff", design.program(k), "payoff") for k in (1, 2))
        self._rotation._is_oracle = doubled._is_oracle = True
        doubled._calls = 2

        step = Program()
        index, objective, ancillas = step.registers(size, 1, loading.num_qubits - size)
        self._loading = loader, tuple(index + ancillas)
        # The rotation, a sign flip and the inverse rotation make one of twice the angle.
        step.apply(doubled, index, objective)
        step.apply(Z, objective)
        # As a block of its own, the loader would look transpiled, and be simulated far more slowly.
        step.include(loader.inverse()._program, index + ancillas)
        # A qubit that meets no other is back at 0 here, and so are the payoff's work qubits.
        reflected = sorted({*objective} | _entangled(step, {}) & {*index, *ancillas})
        if is_limited:
            require_simulable({*reflected} & {*index})
        step.apply(ZeroReflectionGate(len(reflected)), reflected)
        step.include(loading, index + ancillas)
        self._step = Block("grover_step", step, "Q")

    def count_ones(self, calls: int, shots: int) -> int:
        """The ones in exactly ``shots`` readings, after this odd number of calls of the payoff."""
        self._executor.require_shots(shots, "Raise max_shots or rtol.")
        program = self._program(calls // 2)
        cost = count_resources(program)
        if self.deepest is None or cost.cx >= self.deepest.cx:
            self.deepest = cost
        executor, before = self._executor, self._executor.shots
        readings = executor.measure(program, [self.objective_qubit], shots)
        self.oracle_calls += calls * (executor.shots - before)
        return int(executor.choose_shots(readings, shots).sum())

    def circuit(self) -> QuantumCircuit:
        """The loader and the payoff gate."""
        program = self._program(0)
        # Qiskit's Grover operator would not reflect about the qubits of an ancilla register.
        circuit = QuantumCircuit(program.num_qubits, name="expectation")
        program.write_to(circuit)
        return circuit

    def _program(self, steps: int) -> Program:
        program, (loader, loaded) = Program(), self._loading
        program.register(len(loaded) + 1)
        program.apply(loader, loaded)
        for _ in range(steps):
            program.apply(self._step, range(len(loaded) + 1))
        program.apply(self._rotation, range(self.objective_qubit + 1))
        return program


def _entangled(program: Program, known: dict[int, set[int]]) -> set[int]:
    """The qubits on which some gate of several qubits acts, once all blocks are opened."""
    if id(program) not in known:
        found: set[int] = set()
        for gate, qubits in program.operations:
            if isinstance(gate, Block):
                found.update(qubits[inner] for inner in _entangled(gate._program, known))
            elif len(qubits) > 1:
                found.update(qubits)
        known[id(program)] = found
    return known[id(program)]
