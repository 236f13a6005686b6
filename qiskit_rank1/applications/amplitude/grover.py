"""Add Grover steps to the circuit of an expectation (Brassard et al., quant-ph/0005055).

The loader and the payoff gate are those of ``circuits``. Each Grover step between the two amplifies
the angle whose squared sine is the objective qubit's probability of reading 1.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit.circuit.library import RYGate

from qiskit_rank1.applications.amplitude.circuits import (
    ExpectationCircuit,
    expectation_program,
    payoff_block,
)
from qiskit_rank1.applications.amplitude.moments import PayoffMoments
from qiskit_rank1.applications.amplitude.objective import (
    ObjectiveGates,
    PayoffRotation,
    design_objective,
)
from qiskit_rank1.applications.amplitude.payoff_range import payoff_range
from qiskit_rank1.applications.amplitude.scale import PayoffScale
from qiskit_rank1.applications.circuit_adapter import MAX_STATEVECTOR_QUBITS
from qiskit_rank1.applications.execution import Executor
from qiskit_rank1.applications.loading import Distribution
from qiskit_rank1.applications.many_variables import (
    MAX_PAYOFF_QUBITS,
    MAX_SIMULATED_QUBITS,
    least_entangled,
    may_be_too_wide,
    qubits_that_matter,
    require_simulable,
)
from qiskit_rank1.arithmetic.comparison import ZeroReflectionGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX, Z
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.oracles.values import FunctionValues

_LEAST_COMPARED_BITS = 5
"""A shorter register has a cheap arcsine, and a comparison would widen its scale noticeably."""

_FIRST_ERROR = 1e-4
"""The error, as a part of the payoff's range, of the gates that show its likely range."""


class AmplitudeCircuits:
    """The circuits that measure the mean of a real payoff, which rotates the objective qubit.

    A rotation needs the fewest qubits and calls, as it fits any scale that the meter asks for.
    """

    def __init__(
        self, executor: Executor, payoff: FunctionValues, distribution: Distribution
    ) -> None:
        self._payoff = payoff
        self._distribution = distribution
        self._is_limited = executor.has_default_sampler and may_be_too_wide(payoff.grid)
        self.objective_qubit = payoff.grid.num_qubits

    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value that the mean can have."""
        return payoff_range(self._payoff.values)

    def compile(self, scale: PayoffScale, bias: float, max_error: float) -> PayoffScale | None:
        """Build the loader, the payoff gate and the Grover step, as the meter's ``Build`` says.

        The objective qubit reads 1 with probability ``sin(angle)**2``, and ``bias`` bounds the
        error of that angle. The loader and the payoff gate get half each, unless the loader is
        exact.
        """
        share = 1 if self._distribution.roots is None else 0.5
        self._loader = self._distribution.loader(share * bias, CX_COUNT)
        return self._compile_payoff(scale, share * bias, share * max_error)

    def circuit(self) -> ExpectationCircuit:
        """The circuit without Grover steps, which is the loader followed by the payoff gate."""
        return ExpectationCircuit(self._loader, self._rotation, self.objective_qubit, self._scale)

    def program(self, steps: int) -> Program:
        """The loader, then ``steps`` Grover steps, then the payoff gate."""
        return expectation_program(
            self._loader, self._rotation, self.objective_qubit, [self._step] * steps
        )

    def _compile_payoff(
        self, scale: PayoffScale, bias: float, max_error: float
    ) -> PayoffScale | None:
        rotation = PayoffRotation(self._payoff, scale, bias)
        if self._is_limited and self._payoff.oracle is None:
            # Refuse now, since designing a rotation that reads so many qubits is slow too.
            read = qubits_that_matter(rotation.argument.values, rotation.max_error)
            require_simulable(len(read), MAX_PAYOFF_QUBITS)
            loaded = _entangled_qubits(self._loader._program, {})
            require_simulable(len(read | loaded & {*range(self.objective_qubit)}))
        design = rotation.design(CX_COUNT)
        self._assemble(scale, design.program(), design.program(2))
        return None

    def _assemble(
        self, scale: PayoffScale, rotation: Program, doubled: Program, dirty: Sequence[int] = ()
    ) -> None:
        """Make the payoff gate and the Grover step, from the rotation and that by twice its angle.

        ``dirty`` numbers the work qubits that ``doubled`` does not return to 0, from the first.
        """
        loader, size = self._loader, self.objective_qubit
        step = Program()
        index, objective, ancillas = step.registers(size, 1, loader.num_qubits - size)
        # Every step and the payoff gate are lent the same work qubits, so these keep their state.
        work = step.register(max(dirty, default=-1) + 1)
        # The rotation, a sign flip and the inverse rotation make one of twice the angle.
        step.apply(payoff_block(doubled, calls=2), index, objective, work)
        step.apply(Z, objective)
        # As a block of its own, the loader would look transpiled, and be simulated far more slowly.
        step.include(loader.inverse()._program, index + ancillas)
        # The reflection can skip qubits that are certainly 0 here: those that no gate entangles,
        # and the payoff's other work qubits.
        entangled = _entangled_qubits(step, {}) & {*index, *ancillas}
        if self._is_limited:
            require_simulable(len(entangled & {*index}))
        reflected = sorted({*objective, *entangled, *(work[place] for place in dirty)})
        step.apply(ZeroReflectionGate(len(reflected)), reflected)
        step.include(loader._program, index + ancillas)
        self._scale, self._rotation = scale, payoff_block(rotation)
        self._step = Block("grover_step", step, "Q")


class ComparisonCircuits(AmplitudeCircuits):
    """The same, with the payoff's gates as :func:`expectation_circuit` designs them.

    Those have a scale of their own. So they set a work qubit, which then rotates the objective
    qubit by one of two angles. That changes the scale to any wider one, without error.
    """

    _gates: ObjectiveGates | None = None

    def bounds(self) -> tuple[float, float]:
        """The gates' scale leaves out extreme paths, so it may be far narrower than the payoff."""
        least, most = payoff_range(self._payoff.values, prefers_proof=True)
        if least < most and (gates := self._within(_FIRST_ERROR * (most - least))).scale.width:
            low, high = gates.scale
            return max(least, low - gates.error), min(most, high + gates.error)
        return least, most

    def _within(self, max_error: float) -> ObjectiveGates:
        """Gates within this error. They are slow to design, so the last ones serve if they can."""
        if self._gates is None or self._gates.error > max_error:
            roots, budget = self._distribution.roots, ErrorBudget(max_error)
            self._gates = design_objective(self._payoff, roots, PayoffMoments(), budget, CX_COUNT)
        return self._gates

    def _compile_payoff(self, scale: PayoffScale, bias: float, max_error: float) -> PayoffScale:
        gates, size = self._within(max_error), self.objective_qubit
        scale = scale.including(gates.scale)
        if_zero, if_one = scale.angle(np.array(gates.scale)).tolist()
        compare = Block("compare", gates.program)

        def rotation(times: int) -> Program:
            program = Program()
            index, objective, work = program.registers(size, 1, compare.num_qubits - size)
            program.apply(compare, index, work)
            for angle in (if_zero + if_one, if_zero - if_one):
                program.apply(RYGate(times * angle), objective)
                program.apply(CX, work[0], objective)
            if times == 2:
                program.apply(compare.inverse(), index, work)
            return program

        self._assemble(scale, rotation(1), rotation(2), [qubit - size for qubit in gates.random])
        return gates.scale


def circuits_for(
    executor: Executor, payoff: FunctionValues, distribution: Distribution, may_compare: bool
) -> AmplitudeCircuits:
    """The comparison for a payoff that is too large to simulate, and otherwise the rotation.

    A Grover step spreads the comparison's random register over all its basis states. So a simulator
    that holds the rotation of a small contract could not hold its comparison.

    Raises:
        OutOfReach: If the default sampler could hold neither.
    """
    grid, formula = payoff.grid, payoff.formula
    if payoff.oracle is not None:
        is_long = payoff.values.grid.num_qubits >= _LEAST_COMPARED_BITS
        is_large = is_long and grid.num_qubits > MAX_STATEVECTOR_QUBITS and not executor.is_sparse
    elif may_be_too_wide(grid):
        read = sum(grid.sizes[each] for each in formula.output.variables) if formula else 0
        is_large = read > MAX_STATEVECTOR_QUBITS and not executor.has_default_sampler
    else:
        least = least_entangled(payoff.values, distribution.roots)
        if executor.has_default_sampler:
            require_simulable(least)
        is_large = least > MAX_SIMULATED_QUBITS and formula is not None
    kind = ComparisonCircuits if is_large and may_compare else AmplitudeCircuits
    return kind(executor, payoff, distribution)


def _entangled_qubits(program: Program, known: dict[int, set[int]]) -> set[int]:
    """The qubits on which some multi-qubit gate acts, once all blocks are opened.

    ``known`` caches the answer for each program by its id, as one block may occur many times.
    """
    if id(program) not in known:
        found: set[int] = set()
        for gate, qubits in program.operations:
            if isinstance(gate, Block):
                found.update(qubits[inner] for inner in _entangled_qubits(gate._program, known))
            elif len(qubits) > 1:
                found.update(qubits)
        known[id(program)] = found
    return known[id(program)]
