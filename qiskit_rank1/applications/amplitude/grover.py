"""Add Grover steps to the circuit of an expectation (Brassard et al., quant-ph/0005055).

The loader and the payoff gate are those of ``circuits``. Each Grover step between the two amplifies
the angle whose squared sine is the objective qubit's probability of reading 1.
"""

from __future__ import annotations

from qiskit_rank1.applications.amplitude.circuits import (
    ExpectationCircuit,
    expectation_program,
    payoff_block,
)
from qiskit_rank1.applications.amplitude.objective import PayoffRotation
from qiskit_rank1.applications.amplitude.scale import PayoffScale
from qiskit_rank1.applications.execution import Executor
from qiskit_rank1.applications.loading import Distribution
from qiskit_rank1.applications.many_variables import (
    MAX_PAYOFF_QUBITS,
    may_be_too_wide,
    qubits_that_matter,
    require_simulable,
)
from qiskit_rank1.arithmetic.comparison import ZeroReflectionGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import Z
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.oracles.values import FunctionValues


class AmplitudeCircuits:
    """The circuits that measure the mean of a real payoff under a distribution.

    The payoff gate is always the rotation, and never the comparison. A rotation fits any scale that
    the meter asks for, and a Grover step needs it only once.
    """

    def __init__(
        self, executor: Executor, payoff: FunctionValues, distribution: Distribution
    ) -> None:
        self._payoff = payoff
        self._distribution = distribution
        self._is_limited = executor.has_default_sampler and may_be_too_wide(payoff.grid)
        self.objective_qubit = payoff.grid.num_qubits

    def compile(self, scale: PayoffScale, bias: float) -> None:
        """Build the loader, the payoff gate and the Grover step.

        The objective qubit reads 1 with probability ``sin(angle)**2``, and ``bias`` bounds the
        error of that angle. The loader and the payoff gate get half each, unless the loader is
        exact.
        """
        if self._distribution.roots is not None:
            bias /= 2
        self._scale = scale
        self._loader = self._distribution.loader(bias, CX_COUNT)
        rotation = PayoffRotation(self._payoff, scale, bias)
        if self._is_limited and self._payoff.oracle is None:
            # Refuse now, since designing a rotation that reads so many qubits is slow too.
            read = qubits_that_matter(rotation.argument.values, rotation.max_error)
            require_simulable(read, MAX_PAYOFF_QUBITS)
            loaded = _entangled_qubits(self._loader._program, {})
            require_simulable(read | loaded & {*range(self.objective_qubit)})
        design = rotation.design(CX_COUNT)
        self._rotation = payoff_block(design.program())
        self._step = self._grover_step(payoff_block(design.program(2), calls=2))

    def circuit(self) -> ExpectationCircuit:
        """The circuit without Grover steps, which is the loader followed by the payoff gate."""
        return ExpectationCircuit(self._loader, self._rotation, self.objective_qubit, self._scale)

    def program(self, steps: int) -> Program:
        """The loader, then ``steps`` Grover steps, then the payoff gate."""
        return expectation_program(
            self._loader, self._rotation, self.objective_qubit, [self._step] * steps
        )

    def _grover_step(self, doubled: Block) -> Block:
        """One Grover step, given the payoff's rotation by twice its angle."""
        loader, size = self._loader, self.objective_qubit
        step = Program()
        index, objective, ancillas = step.registers(size, 1, loader.num_qubits - size)
        # The rotation, a sign flip and the inverse rotation make one of twice the angle.
        step.apply(doubled, index, objective)
        step.apply(Z, objective)
        # As a block of its own, the loader would look transpiled, and be simulated far more slowly.
        step.include(loader.inverse()._program, index + ancillas)
        # The reflection can skip qubits that are certainly 0 here: those that no gate entangles,
        # and the payoff's work qubits.
        reflected = sorted({*objective} | _entangled_qubits(step, {}) & {*index, *ancillas})
        if self._is_limited:
            require_simulable({*reflected} & {*index})
        step.apply(ZeroReflectionGate(len(reflected)), reflected)
        step.include(loader._program, index + ancillas)
        return Block("grover_step", step, "Q")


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
