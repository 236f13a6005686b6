"""Build the circuits of amplitude estimation (Brassard et al., quant-ph/0005055).

The *loader* prepares the square root of a distribution on the index qubits. The *payoff gate*
sets one more qubit, the objective qubit, so that its probability of reading 1 is the mean of the
rescaled payoff. Each Grover step between the two amplifies that rotation.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from qiskit_rank1.applications.amplitude.objective import payoff_angle
from qiskit_rank1.applications.amplitude.scale import PayoffScale
from qiskit_rank1.applications.execution import Executor
from qiskit_rank1.applications.many_variables import (
    MAX_PAYOFF_QUBITS,
    may_be_too_wide,
    qubits_that_matter,
    require_simulable,
)
from qiskit_rank1.arithmetic.comparison import ZeroReflectionGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.composable import ComposableCircuit
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import Resources, count_resources
from qiskit_rank1.circuits.standard import H, Z
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.oracles.angle_design import design_angle
from qiskit_rank1.oracles.values import FunctionValues

LoaderBuilder = Callable[[ErrorBudget], Program]
"""Builds a program that prepares the square root of a distribution, within a given infidelity."""


class ExpectationCircuit(ComposableCircuit, kind="expectation_circuit"):
    """A loader and then a payoff gate, as :func:`expectation_circuit` returns them.

    It has no ancilla register, since Qiskit's Grover operator would not reflect about its qubits.

    Attributes:
        objective_qubit: The qubit whose chance of reading 1 stands for the expectation.
    """

    def __init__(self, loader: Block, payoff: Block, objective: int, scale: PayoffScale) -> None:
        program = _in_turn(loader, [], payoff, objective)
        low, high = self._value_range = float(scale.low), float(scale.high)
        # QPY and the transpiler keep the metadata, though they return a plain circuit.
        metadata = {"objective_qubit": objective, "value_range": [low, high]}
        super().__init__(program.num_qubits, name="expectation", metadata=metadata)
        program.write_to(self)
        self.objective_qubit = objective

    def post_processing(self, probability: float) -> float:
        """Convert the objective qubit's probability of reading 1 into the value that it stands for.

        Args:
            probability: The chance that ``objective_qubit`` reads 1.

        Returns:
            The value, in the units of the payoff. The map is linear and increasing.
        """
        low, high = self._value_range
        return low + (high - low) * probability

    def resources(self) -> Resources:
        """Count the gates from their hierarchy, without flattening it.

        Returns:
            The :class:`Resources` of the circuit as it stands.
        """
        return count_resources(self)


def payoff_block(program: Program, calls: int = 1) -> Block:
    """The payoff gate of a program. Each use counts as this many oracle calls."""
    block = Block("payoff", program, "payoff")
    block._is_oracle, block._calls = True, calls
    return block


def _in_turn(loader: Block, steps: list[Block], payoff: Block, objective: int) -> Program:
    """The loader, some Grover steps and the payoff gate.

    The qubits are the index, the objective qubit, the loader's others, and then work qubits.
    """
    program = Program()
    index, flag, others = program.registers(objective, 1, loader.num_qubits - objective)
    program.apply(loader, index, others)
    for step in steps:
        program.apply(step, index, flag, others)
    program.apply(payoff, index, flag)
    return program


class AmplitudeCircuits:
    """The circuits that measure the mean of a real payoff under a distribution.

    The distribution is the one that ``load`` prepares, or the uniform one if that is None. The
    payoff gate is a rotation, which fits any scale, and which a Grover step needs only once.
    """

    def __init__(
        self, executor: Executor, payoff: FunctionValues, load: LoaderBuilder | None
    ) -> None:
        self._executor = executor
        self._payoff = payoff
        self._load = load
        self.objective_qubit = payoff.grid.num_qubits

    def compile(self, scale: PayoffScale, bias: float) -> None:
        """Build the loader, the payoff gate and the Grover step.

        The objective qubit reads 1 with probability ``sin(angle)**2``, and ``bias`` bounds the
        error of that angle. The loader and the payoff gate get half each, unless the loader is
        exact. An RY gate turns the state by half its argument, so the payoff gate's own angle may
        be off by twice its part.
        """
        size = self.objective_qubit
        if self._load is None:
            loading = Program()
            loading.apply_each(H, loading.register(size))
        else:
            bias /= 2
            loading = self._load(ErrorBudget(math.sin(bias) ** 2))
        angle = payoff_angle(self._payoff, scale)
        is_limited = self._executor.has_default_sampler and may_be_too_wide(angle.grid)
        if is_limited and angle.oracle is None:
            # Refuse now, since designing a rotation that reads so many qubits is slow too.
            read = qubits_that_matter(angle.values, 2 * bias)
            require_simulable(read, MAX_PAYOFF_QUBITS)
            require_simulable(read | _entangled_qubits(loading, {}) & {*range(size)})
        design = design_angle(angle, False, 2 * bias, CX_COUNT)
        self._loader = loader = Block("distribution", loading, "P")
        self._rotation, doubled = (payoff_block(design.program(k), calls=k) for k in (1, 2))
        self._scale = scale

        step = Program()
        index, objective, ancillas = step.registers(size, 1, loading.num_qubits - size)
        # The rotation, a sign flip and the inverse rotation make one of twice the angle.
        step.apply(doubled, index, objective)
        step.apply(Z, objective)
        # As a block of its own, the loader would look transpiled, and be simulated far more slowly.
        step.include(loader.inverse()._program, index + ancillas)
        # The reflection can skip qubits that are certainly 0 here: those that no gate entangles,
        # and the payoff's work qubits.
        reflected = sorted({*objective} | _entangled_qubits(step, {}) & {*index, *ancillas})
        if is_limited:
            require_simulable({*reflected} & {*index})
        step.apply(ZeroReflectionGate(len(reflected)), reflected)
        step.include(loading, index + ancillas)
        self._step = Block("grover_step", step, "Q")

    def circuit(self) -> ExpectationCircuit:
        """The circuit without Grover steps, which is the loader followed by the payoff gate."""
        return ExpectationCircuit(self._loader, self._rotation, self.objective_qubit, self._scale)

    def program(self, steps: int) -> Program:
        """The loader, then ``steps`` Grover steps, then the payoff gate."""
        return _in_turn(self._loader, [self._step] * steps, self._rotation, self.objective_qubit)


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
