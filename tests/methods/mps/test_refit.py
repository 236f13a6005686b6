"""The joint refit, against Qiskit's simulation of the gates that it returns."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qiskit_rank1.core.cost_model import CX_COUNT, FewestTGates
from qiskit_rank1.methods.mps.circuit import write_inverse
from qiskit_rank1.methods.mps.refit import measure, refit
from qiskit_rank1.methods.mps.tensor_train import train_of_values
from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler, is_clifford
from tests.methods.ancilla_free import compare

FAR_PAIRS = [(0, 3), (1, 2), (4, 2), (3, 5), (2, 6), (6, 3)]


def random_circuit(pairs, axes, seed=0):
    pairs = np.array(pairs)
    shape = (pairs.size + pairs.max() + 1, axes)
    return Disentangler(pairs, np.random.default_rng(seed).uniform(-3, 3, shape))


def state_of(disentangler):
    circuit = QuantumCircuit(disentangler.num_qubits)
    write_inverse(disentangler).write_to(circuit)
    state = Statevector(circuit.reverse_bits()).data
    return state if disentangler.angles.shape[1] == 2 else state.real


def assert_prepares(fit, target, budget):
    infidelity, phase = compare(np.exp(1j * fit.phase) * state_of(fit.circuit), target)
    assert infidelity == pytest.approx(fit.infidelity, rel=1e-3, abs=1e-6 * budget)
    assert infidelity <= budget
    assert abs(phase) < 1e-6


@pytest.mark.parametrize("axes", [1, 2])
def test_measures_gates_between_any_qubits(axes):
    target = state_of(random_circuit(FAR_PAIRS[::-1], axes, seed=1))
    assert_prepares(
        measure(random_circuit(FAR_PAIRS, axes), train_of_values(target, 1e-9)), target, 1
    )


@pytest.mark.parametrize("axes", [1, 2])
def test_removes_entanglers_that_do_little(axes):
    lean = random_circuit(FAR_PAIRS, axes)
    # Two CZ on one pair cancel if nothing comes between them.
    padded = Disentangler(
        np.vstack([[(1, 4), (1, 4)], lean.pairs]),
        np.vstack([np.full((4, axes), 0.02), lean.angles]),
    )
    target = state_of(lean)
    fit = refit(padded, train_of_values(target, 1e-7), 1e-7, CX_COUNT)
    assert fit.circuit.cx <= lean.cx
    assert_prepares(fit, target, 1e-7)


def test_a_circuit_of_several_segments():
    exact = random_circuit([(q, q + 1) for q in range(11) for _ in range(4)], axes=1)
    shaken = replace(exact, angles=exact.angles + 1e-3)
    target = state_of(exact)
    fit = refit(shaken, train_of_values(target, 1e-7), 1e-7, CX_COUNT)
    assert fit.circuit.cx <= 22  # Two CZ make any real gate on a pair.
    assert_prepares(fit, target, 1e-7)


def test_removes_rotations_if_they_are_what_costs():
    circuit = random_circuit([(0, 1), (0, 1), (1, 2), (1, 2), (2, 3)], axes=1)
    target, dear = state_of(circuit), FewestTGates()
    fits = [refit(circuit, train_of_values(target, 1e-6), 1e-6, cost) for cost in (CX_COUNT, dear)]
    usual, fewest = (np.count_nonzero(~is_clifford(fit.circuit.angles)) for fit in fits)
    assert fewest <= 11 < usual  # A real state of rank 2 on four qubits has 11 parameters.
    assert_prepares(fits[1], target, 1e-6)


def test_gives_nothing_if_the_budget_is_out_of_reach():
    target = np.random.default_rng(0).normal(size=128)
    assert (
        refit(random_circuit(FAR_PAIRS, 1), train_of_values(target, 1e-3), 1e-3, CX_COUNT) is None
    )
