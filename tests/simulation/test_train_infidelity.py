"""The infidelity to a matrix product state, against closed forms and plain contractions."""

import copy
import io
import math
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy, transpile
from qiskit.circuit.library import PhaseGate
from qiskit.quantum_info import random_unitary
from qiskit.transpiler import CouplingMap

from qiskit_rank1 import MatrixProductState, SimulationTooLargeError, simulate
from qiskit_rank1.arithmetic.lookup import LookupGate
from qiskit_rank1.arithmetic.phase_gradient import compute_gradient, phase_by_register
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import H
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.simulation.wide_infidelity import train_infidelity
from tests.chains import dense, ghz_chain, inner, random_chain, w_chain


def preparation_of(circuit, cores):
    """These gates with that target, whether or not they prepare it."""
    function = read_function(MatrixProductState(cores), len(cores), infidelity=1e-4)
    candidate = Candidate(Program.of_circuit(circuit), "mps", 0.0)
    return Preparation("state_prep", function, candidate)


def ghz_circuit(count, width=None):
    circuit = QuantumCircuit(width or count)
    _ = circuit.h(0), circuit.cx(range(count - 1), range(1, count))
    return circuit


def w_circuit(count):
    circuit = QuantumCircuit(count)
    circuit.x(0)
    for qubit in range(count - 1):
        circuit.cry(2 * math.acos((count - qubit) ** -0.5), qubit, qubit + 1)
        circuit.cx(qubit + 1, qubit)
    return circuit


def staircase(count, width):
    """Random unitaries on a moving window, and the cores of their state, read off their entries."""
    circuit, cores = QuantumCircuit(count), []
    bond = 2 ** (width - 1)
    for first in range(count - width + 1):
        unitary = random_unitary(2 * bond, seed=first).data
        circuit.unitary(unitary, range(first, first + width))
        cores.append(unitary[:, : bond if first else 1].reshape(bond, 2, -1).T)
    cores += [np.eye(bond >> k).reshape(-1, 2, bond >> k).T for k in range(width - 1)]
    return circuit, cores


@pytest.mark.parametrize("count", [80, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("circuit", "chain"), [(ghz_circuit, ghz_chain), (w_circuit, w_chain)])
def test_a_fault_shows_at_its_size_however_small(circuit, chain, count):
    prep = preparation_of(circuit(count), chain(count))
    assert not prep.infidelity_is_estimate
    assert simulate(prep).infidelity < 1e-20
    prep.ry(2e-6, count // 2)
    assert simulate(prep).infidelity == pytest.approx(1e-12, rel=1e-6, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("count", [5, 24, pytest.param(70, marks=pytest.mark.slow)])
def test_the_infidelity_to_another_state_is_that_of_a_plain_contraction(count):
    circuit, cores = staircase(count, 3)
    rng = np.random.default_rng(0)
    target = [1e20 * (core + 0.02 * rng.normal(size=core.shape)) for core in cores]
    expected = 1 - abs(inner(target, cores)) ** 2
    prep = preparation_of(circuit, target)
    assert 0.001 < expected < 0.5
    assert simulate(prep).infidelity == pytest.approx(expected, abs=1e-11)
    loaded = pickle.loads(pickle.dumps(prep._target)).function.cores
    assert inner(loaded, target) == pytest.approx(1)
    assert simulate(circuit).infidelity_to(copy.deepcopy(prep)) == pytest.approx(
        expected, abs=1e-11
    )


@pytest.mark.parametrize("level", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_routed_circuit_is_compared_with_its_preparation(level):
    prep = preparation_of(*staircase(26, 2))
    routed = transpile(
        prep,
        basis_gates=["ecr", "rz", "sx", "x"],
        coupling_map=CouplingMap.from_grid(5, 6),
        initial_layout=np.random.default_rng(0).permutation(30)[:26].tolist(),
        optimization_level=level,
        seed_transpiler=0,
    )
    result = simulate(routed)
    routed.x(0)  # The result is that of the circuit as it was.
    assert result.infidelity_to(prep) < 1e-12


def test_other_qubits_must_be_zero_unless_they_are_traced_out():
    prep = preparation_of(ghz_circuit(30), ghz_chain(30))
    circuit = ghz_circuit(30, 32)
    circuit.ry(0.2, 31)
    assert simulate(circuit).infidelity_to(prep) == pytest.approx(math.sin(0.1) ** 2)
    assert simulate(circuit).infidelity_to(prep, range(30)) < 1e-20
    circuit.cx(4, 30)
    assert simulate(circuit).infidelity_to(prep, range(30)) == pytest.approx(0.5)
    composed = QuantumCircuit(40).compose(prep, range(35, 5, -1))
    assert simulate(composed).infidelity_to(prep, range(35, 5, -1)) < 1e-20


@pytest.mark.slow
def test_what_does_not_fit_is_refused():
    prep = preparation_of(*staircase(26, 3))
    with pytest.raises(SimulationTooLargeError, match="max_memory"):
        _ = simulate(prep, max_memory=1e5).infidelity
    for member in (prep.grid, prep.target_state):
        with pytest.raises(ValueError, match=r"2\*\*26 values"):
            member()


def looked_up_circuit(count, bits=4, fault=None):
    """Each qubit is turned by an angle that is looked up from the qubit before it."""
    program = Program()
    state = program.register(count)
    rng = np.random.default_rng(0)
    with program.scope():
        gradient = compute_gradient(program, bits)
        if fault:
            program.apply(fault, gradient[1])
        program.apply(H, 0)
        for qubit in state[1:]:
            own = Program()
            (index, target), register = own.registers(2, bits)
            own.apply(H, target)
            with own.scope():
                entry = own.borrow(bits)
                own.compute(LookupGate(rng.integers(2**bits, size=2).tolist(), bits), index, entry)
                phase_by_register(own, entry, register, target)
            own.apply(H, target)
            program.apply(Block("looked_up_rotation", own), qubit - 1, qubit, gradient)
    circuit = QuantumCircuit(program.num_qubits)
    program.write_to(circuit)
    return circuit


def test_looked_up_rotations_agree_with_the_sparse_simulator():
    circuit, target = looked_up_circuit(4), random_chain(4, 2)
    circuit.ry(0.3, circuit.num_qubits - 1)
    found = train_infidelity(circuit, target, range(4), 2**31, others_zero=True)
    assert found == pytest.approx(simulate(circuit).infidelity_to(dense(target)), abs=1e-12)
    assert found < 0.999


def test_a_poor_gradient_is_warned_of_with_a_bound_that_holds():
    circuit, target = looked_up_circuit(4, fault=PhaseGate(0.4)), random_chain(4, 2)
    with pytest.warns(UserWarning, match="gradient is off by 0.039"):
        found = train_infidelity(circuit, target, range(4), 2**31, others_zero=True)
    assert found == pytest.approx(simulate(circuit).infidelity_to(dense(target)), abs=2 * 0.039)


def test_a_gate_is_not_taken_for_a_rotation_by_its_name():
    circuit = looked_up_circuit(2)
    impostor = QuantumCircuit(circuit.num_qubits, name="looked_up_rotation")
    impostor.cz(0, 3)
    circuit.append(impostor.to_gate(), circuit.qubits)
    with pytest.raises(SimulationTooLargeError, match="does more than add"):
        train_infidelity(circuit, ghz_chain(2), range(2), 2**31, others_zero=True)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "width"), [(22, 2), (40, 2), (30, 7)])
def test_a_plain_circuit_needs_no_list_of_amplitudes(count, width):
    circuit, cores = staircase(count, width)
    # The gates of the target's own circuit are never read.
    prep = preparation_of(circuit if width == 2 else QuantumCircuit(count), cores)
    file = io.BytesIO()
    qpy.dump(circuit, file)
    file.seek(0)
    assert simulate(qpy.load(file)[0], max_memory=2**24).infidelity_to(prep) < 1e-12
    if width == 2:
        assert simulate(prep, max_memory=2**20).infidelity < 1e-12
        host = QuantumCircuit(count)
        prep.append_to(host, range(count)[::-1])
        assert simulate(host, max_memory=2**20).infidelity_to(prep, range(count)[::-1]) < 1e-12


@pytest.mark.slow
def test_a_plain_circuit_of_looked_up_rotations_is_recognised():
    circuit, target = looked_up_circuit(26), random_chain(26, 1)
    host = QuantumCircuit(circuit.num_qubits)
    host.append(circuit.to_gate(), host.qubits)
    found = simulate(host).infidelity_to(preparation_of(QuantumCircuit(26), target))
    assert found == train_infidelity(circuit, target, range(26), 2**31, others_zero=True)


@pytest.mark.slow
def test_a_circuit_that_is_too_entangled_is_refused_at_the_call():
    circuit, gate = QuantumCircuit(300), random_unitary(4, seed=0)
    for layer in range(20):
        for qubit in range(layer % 2, 299, 2):
            circuit.unitary(gate, [qubit, qubit + 1])
    with pytest.raises(SimulationTooLargeError, match="max_memory"):
        simulate(circuit, max_memory=2**23)
