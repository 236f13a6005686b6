import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    InverseModifier,
    Parameter,
    PowerModifier,
    library,
)
from qiskit.quantum_info import (
    DensityMatrix,
    Operator,
    Statevector,
    random_clifford,
    random_unitary,
)

from qiskit_rank1.engine import run
from tests.engine.circuits import STANDARD, random_gates


class MatrixOnlyGate(Gate):
    def __init__(self, matrix):
        super().__init__("matrix_only", len(matrix).bit_length() - 1, [])
        self.matrix = matrix

    def __array__(self, dtype=None, copy=None):
        return self.matrix


BLOCK = random_gates(2, 6, seed=3, names=["h", "cx", "ry", "t"]).to_gate()
OPERATIONS = [
    *(gate.base_class(*[0.3, 0.7, -1.1, 2.0][: len(gate.params)]) for gate in STANDARD.values()),
    library.CXGate(ctrl_state=0),
    library.CCXGate(ctrl_state=1),
    library.CSwapGate(ctrl_state=0),
    library.CPhaseGate(0.4, ctrl_state=0),
    library.MCXGate(4),
    library.MCXGate(4, ctrl_state=5),
    library.MCPhaseGate(0.4, 3),
    library.PermutationGate([2, 0, 1]),
    library.QFTGate(3),
    library.UnitaryGate(random_unitary(2, seed=1)),
    library.UnitaryGate(random_unitary(8, seed=1)),
    MatrixOnlyGate(random_unitary(4, seed=2).data),
    random_clifford(3, seed=1),
    BLOCK.control(2, ctrl_state=1, annotated=False),
    AnnotatedOperation(BLOCK, [InverseModifier(), ControlModifier(1, ctrl_state=0)]),
    AnnotatedOperation(BLOCK, PowerModifier(-3)),
    AnnotatedOperation(BLOCK, [PowerModifier(2), InverseModifier(), ControlModifier(1)]),
    AnnotatedOperation(library.SGate(), PowerModifier(0.5)),
]


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda operation: operation.name)
def test_each_kind_of_operation(operation):
    circuit = QuantumCircuit(5)
    for qubit in range(5):
        circuit.u(1 + qubit / 5, qubit, 0.2, qubit)
    qubits = [3, 0, 4, 1, 2][: operation.num_qubits]
    expected = Statevector(circuit).evolve(Operator(operation), qubits)
    circuit.barrier()
    circuit.delay(5, 0)
    circuit.append(operation, qubits)
    assert np.abs(run(circuit).amplitudes(range(5)) - expected.data).max() < 1e-12


@pytest.mark.parametrize(
    "gate",
    [
        library.MCPhaseGate(0.4, 1),
        library.MCPhaseGate(0.4, 1, ctrl_state=0),
        library.MCPhaseGate(0.4, 0),
        library.MCXGate(1),
        library.GlobalPhaseGate(0.4).control(2, annotated=False),
        *(
            gate.control(1, annotated=False)
            for gate in OPERATIONS[: len(STANDARD)]
            if gate.num_qubits == 1
        ),
    ],
    ids=lambda gate: gate.name,
)
def test_controlled_library_gates_in_a_circuit_that_looks_transpiled(gate):
    """Such a circuit is run from its gates' matrices, which some library gates do not have."""
    circuit = random_gates(4, 50, seed=1, names=["u", "cx"])
    circuit.append(gate, [2, 0][: gate.num_qubits])
    assert np.abs(run(circuit).amplitudes(range(4)) - Statevector(circuit).data).max() < 1e-12


@pytest.mark.parametrize("gate", [Gate("x", 1, []), type("Odd", (library.RXGate,), {})(1.0)])
def test_the_current_definition_counts_and_not_the_name(gate):
    gate.definition = QuantumCircuit(1)
    circuit = QuantumCircuit(1)
    circuit.append(gate, [0], copy=False)
    assert run(circuit).probabilities([0]) == pytest.approx([1, 0])
    gate.definition.h(0)
    assert run(circuit).probabilities([0]) == pytest.approx([0.5, 0.5])


def test_nested_instructions_with_resets():
    inner = random_gates(3, 20, seed=5, max_qubits=3, resets=0.2).to_instruction()
    middle = QuantumCircuit(4, global_phase=1)
    middle.append(inner, [3, 1, 0])
    middle.append(inner, [2, 3, 1])
    circuit = QuantumCircuit(4)
    circuit.h(range(4))
    circuit.append(middle, [1, 3, 0, 2])
    factor = run(circuit).factor(range(4))
    assert np.abs(factor @ factor.conj().T - DensityMatrix(circuit).data).max() < 1e-12


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        (library.RZGate(Parameter("t")), "unbound parameter t"),
        (library.CRYGate(Parameter("t")), "unbound parameter"),
        (library.RYGate(float("nan")), "finite"),
        (Gate("opaque", 1, []), "neither a definition nor a matrix"),
        (MatrixOnlyGate(np.diag([1, 0.5])), "not a unitary"),
    ],
)
def test_refuses_gates_that_cannot_be_simulated(gate, message):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    with pytest.raises(ValueError, match=message):
        run(circuit)


def test_refuses_control_flow():
    circuit = QuantumCircuit(1, 1)
    with circuit.if_test((0, 1)):
        circuit.x(0)
    with pytest.raises(ValueError, match="control flow"):
        run(circuit)
