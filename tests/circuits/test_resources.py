import math
import pickle
from dataclasses import asdict

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter, library
from qiskit.quantum_info import random_clifford, random_unitary

from qiskit_rank1 import AdiabaticStatePrep, FunctionOracle, StatePrep
from qiskit_rank1.circuits import resources
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import Resources, count_resources


def holding(*operations, spare=0):
    circuit = QuantumCircuit(max(operation.num_qubits for operation in operations) + spare)
    for operation in operations:
        circuit.append(operation, range(operation.num_qubits))
    return circuit


def assert_as_transpiled(circuit):
    flat = transpile(circuit, basis_gates=["cx", "rz", "sx", "x"], optimization_level=0)
    cost, counts = count_resources(circuit), flat.count_ops()
    assert (cost.cx, cost.resets) == (counts.get("cx", 0), counts.get("reset", 0))
    assert cost.depth == flat.depth(lambda step: step.name == "cx")


def with_inverse(circuit):
    return circuit.compose(circuit.inverse(), circuit.qubits[::-1])


def run(**options):
    return AdiabaticStatePrep(np.exp, 2, steps=3, total_time=2, **options)


@pytest.mark.sweep
@pytest.mark.parametrize(
    "build",
    [
        lambda: run(ancillas="postselect"),
        lambda: run(synthesis="lemma", value_bits=2),
        lambda: with_inverse(run(ancillas="reflect", oracle="table", value_bits=3)),
        lambda: StatePrep(np.exp, 6, method="amplified").measure_all(inplace=False),
        lambda: StatePrep(np.random.default_rng(0).random(2**13), 13, method="grover_rudolph"),
        lambda: holding(library.PermutationGate([1, 2, 3, 0])),
        lambda: holding(library.Initialize([0.6, 0.8]), library.Initialize([0.6, 0, 0, 0.8])),
        lambda: holding(library.MCXGate(5), spare=3),
        lambda: holding(library.QFTGate(4), library.ModularAdderGate(3)),
        lambda: holding(library.UnitaryGate(random_unitary(8, 0)), random_clifford(3, 0)),
        lambda: holding(library.SwapGate().control(2, annotated=True)),
    ],
)
def test_counts_and_depth_are_those_of_the_transpiled_circuit(build):
    assert_as_transpiled(build())


def test_every_standard_gate_is_counted_as_transpiled():
    for gate in library.get_standard_gate_name_mapping().values():
        if isinstance(gate, Gate) and gate.num_qubits > 1:
            bound = gate.base_class(*[0.3] * len(gate.params))
            assert_as_transpiled(holding(library.CXGate(), bound, library.CXGate()))


def test_control_flow_counts_its_costliest_branch_and_every_iteration():
    circuit = QuantumCircuit(3, 1)
    circuit.delay(10, 0)
    with circuit.if_test((0, 1)) as otherwise:
        circuit.cx(0, 1)
    with otherwise, circuit.for_loop(range(4)):
        circuit.ccx(0, 1, 2)
    cost = count_resources(circuit)
    assert (cost.cx, cost.toffoli, cost.rotations, cost.t, cost.depth) == (24, 4, 0, 28, 24)


@pytest.mark.parametrize(
    ("gate", "t"),
    [
        (library.CCXGate(), 7),
        (library.CSwapGate(), 7),
        (library.RCCXGate(), 4),
        (library.CHGate(), 2),
        (library.CPhaseGate(math.pi / 2), 3),
        (library.RYGate(-3 * math.pi / 4), 1),
        (library.RZGate(math.pi / 2), 0),
        (library.UGate(0, 0.1, math.pi / 4 - 0.1), 1),
        (library.UGate(math.pi / 4, math.pi, math.pi / 4), 2),
        (library.PermutationGate([1, 0]), 0),
        (library.RZGate(1e-9), None),
        (library.RXGate(Parameter("a")), None),
        (Gate("opaque", 1, []), None),
    ],
)
def test_t_count_of_a_gate(gate, t):
    assert count_resources(holding(gate)).t == t


def test_blocks_of_one_shape_have_their_own_t_counts():
    def block(angle):
        program = Program()
        program.apply(library.RZGate(angle), program.register(1))
        made = Block("rotation", program)
        made._shape = "one rotation"
        return made

    assert count_resources(holding(block(math.pi / 4), block(math.pi), block(0))).t == 1
    assert count_resources(holding(block(math.pi / 4), block(0.1))).t is None


def test_blocks_whose_shape_does_not_fix_their_wiring_have_their_own_depths():
    def block(*pairs):
        program = Program()
        program.register(4)
        for pair in pairs:
            program.apply(library.CXGate(), pair)
        made = Block("two_cx", program)
        made._shape = "two CX"
        made._shape_fixes_wiring = False
        return made

    assert_as_transpiled(holding(block((0, 1), (2, 3)), block((0, 1), (1, 2))))


def test_an_oracles_t_count_is_that_of_its_opened_gates():
    oracle = FunctionOracle(np.exp, 4, value_bits=4)
    opened, kept = holding(oracle), {"x", "z", "h", "s", "sdg", "t", "tdg", "cx", "cz"}
    while others := set(opened.count_ops()) - kept:
        opened = opened.decompose(list(others))
    assert oracle.resources().t == opened.count_ops()["t"] + opened.count_ops()["tdg"] > 0


def test_resources_are_a_plain_record_of_the_circuit_as_it_stood():
    circuit = holding(library.CCXGate())
    cost = count_resources(circuit)
    circuit.ccx(0, 1, 2)
    plain = Resources(3, 6, 1, 0, 0, 0)
    assert (cost, hash(cost), Resources(**asdict(cost))) == (plain, hash(plain), plain)
    loaded = pickle.loads(saved := pickle.dumps(cost))
    assert (loaded, loaded.t, loaded.depth) == (cost, 7, 6)
    assert b"circuit" not in saved
    with pytest.raises(ValueError, match="needs the circuit"):
        _ = plain.t


def test_depth_has_a_stated_limit(monkeypatch):
    monkeypatch.setattr(resources, "MAX_DEPTH_CX", 5)
    with pytest.raises(ValueError, match="up to 5 CX"):
        _ = count_resources(library.CCXGate()).depth
