"""The circuit of an expectation, which :func:`expectation_circuit` returns and an estimate runs.

The *loader* prepares the square root of a distribution on the index qubits. The *payoff gate*
sets one more qubit, the objective qubit, so that its probability of reading 1 is the mean of the
rescaled payoff.
"""

from __future__ import annotations

from collections.abc import Sequence

from qiskit_rank1.applications.amplitude.scale import PayoffScale
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.composable import ComposableCircuit
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import Resources, count_resources


class ExpectationCircuit(ComposableCircuit, kind="expectation_circuit"):
    """A loader and then a payoff gate, as :func:`expectation_circuit` returns them.

    It has no ancilla register, since Qiskit's Grover operator would not reflect about its qubits.

    Attributes:
        objective_qubit: The qubit whose chance of reading 1 stands for the expectation.
    """

    def __init__(self, loader: Block, payoff: Block, objective: int, scale: PayoffScale) -> None:
        program = expectation_program(loader, payoff, objective)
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
        return PayoffScale(*self._value_range).value_at(probability)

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


def expectation_program(
    loader: Block, payoff: Block, objective: int, steps: Sequence[Block] = ()
) -> Program:
    """The loader, any Grover steps and the payoff gate.

    The qubits are the index, the objective qubit, the loader's others, and then work qubits.
    """
    program = Program()
    index, flag, others = program.registers(objective, 1, loader.num_qubits - objective)
    program.apply(loader, index, others)
    for step in steps:
        program.apply(step, index, flag, others)
    program.apply(payoff, index, flag)
    return program
