import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.quantum_info import Operator, Statevector, random_unitary

from qiskit_rank1 import OutOfReach, StatePrep, simulate
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.core.progress import ProgressBar
from qiskit_rank1.methods.schmidt import isometries, states
from qiskit_rank1.methods.schmidt.circuit import build_schmidt
from qiskit_rank1.methods.schmidt.isometries import FittedDecomposition, isometry_gates
from qiskit_rank1.methods.schmidt.writing import write_steps
from tests.methods.ancilla_free import (
    DELICATE,
    FUNCTIONS,
    assert_keeps_promise,
    compare,
    make,
    noise,
    run,
    transpiled,
)

X = np.arange(256) / 256
DEGENERATE = {
    "normal": FUNCTIONS["normal"](X),
    "faint phase": DELICATE["faint phase"](X),
    "basis state": np.eye(256)[77],
    "Bell pairs": np.eye(16).ravel(),
    "nearly Bell pairs": np.eye(16).ravel() + 1e-4 * noise(8, complex),
    "signs": np.sign(noise(8)),
    "nearly uniform": 1 + 3e-4 * noise(8),
    "mostly zero": noise(8) * (noise(8) > 1.2),
    "real times a phase": np.exp(2j) * noise(8),
    "vast range": 10.0 ** (-100 * np.abs(noise(8))) + 1e-3 * (X < 0.4) * noise(8),
}


def assert_exact(candidate, vector, infidelity=1e-20):
    circuit = transpiled(candidate)
    circuit.save_statevector()
    actual, phase = compare(np.asarray(run(circuit, "statevector")["statevector"]), vector)
    assert actual <= infidelity
    assert abs(phase) < 1e-9


@pytest.mark.sweep
@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("n", range(1, 11))
def test_noise_is_exact_in_the_planned_gates(n, kind):
    candidate = make(build_schmidt, noise(n, kind), n, 1e-12)
    assert_exact(candidate, noise(n, kind))
    formulas = [states.complex_gates] + [states.real_gates] * (kind is float)
    planned = min(CX_COUNT.estimate(formula(n)) for formula in formulas)
    assert candidate.resources.cx == pytest.approx(planned, rel=0.01, abs=2)
    assert n < 3 or candidate.resources.cx <= (0.52 if kind is float else 0.62) * 2**n


@pytest.mark.sweep
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_vectors_keep_the_promise(name):
    vector = DEGENERATE[name]
    n = len(vector).bit_length() - 1
    assert_keeps_promise(build_schmidt, vector, n, 1e-8, levels=(2, 3))
    assert_exact(make(build_schmidt, vector, n, 1e-12), vector, 1e-12)


@pytest.mark.parametrize(("width", "inputs"), [(2, 1), (3, 3), (5, 3), (5, 5)])
def test_an_isometry_up_to_a_diagonal(width, inputs):
    isometry = random_unitary(2**width, seed=inputs).data[:, : 2**inputs]
    steps, circuit = FittedDecomposition(ProgressBar()), QuantumCircuit(width)
    diagonal = steps.add_isometry(isometry, range(width)[::-1]).diagonal()
    program = write_steps(steps.steps, width, tolerance=1.0)
    program.write_to(circuit)
    np.testing.assert_allclose(
        Operator(circuit).data[:, : 2**inputs] * diagonal, isometry, atol=1e-9
    )
    planned = CX_COUNT.estimate(isometry_gates(width, inputs))
    assert count_resources(program).cx == pytest.approx(planned, rel=0.02)


@pytest.mark.parametrize("name", ["faint phase", "Bell pairs", "mostly zero"])
def test_the_state_is_right_if_every_fit_fails(name, monkeypatch):
    fit = isometries.fit_brickwork

    def fit_one_qubit_only(matrix, *options):
        return fit(matrix, *options) if len(matrix) == 2 else None

    monkeypatch.setattr(isometries, "fit_brickwork", fit_one_qubit_only)
    assert_exact(make(build_schmidt, DEGENERATE[name], 8, 1e-12), DEGENERATE[name], 1e-12)


def test_a_state_wider_than_two_unitaries(monkeypatch):
    monkeypatch.setattr(states, "MAX_WIDTH", 3)
    candidate = make(build_schmidt, noise(8, complex), 8, 1e-12)
    assert_exact(candidate, noise(8, complex))
    assert candidate.resources.cx < 2**8 - 8 - 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", [float, complex])
def test_a_low_rank_is_truncated_to_the_budget(kind):
    rng = np.random.default_rng(0)
    matrix = noise(8, kind).reshape(64, 4) @ rng.normal(size=(4, 64))
    matrix = matrix + 0.02 * rng.normal(size=(64, 64))
    candidate = assert_keeps_promise(build_schmidt, matrix, (6, 6), 1e-3)
    assert candidate.infidelity > 1e-5
    assert candidate.resources.cx < 450


@pytest.mark.slow
def test_a_picture():
    cbook = pytest.importorskip("matplotlib.cbook")
    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"][:128, :128]
    candidate = assert_keeps_promise(build_schmidt, heights.astype(float), (7, 7), 1e-3)
    assert candidate.resources.cx < 1000


@pytest.mark.slow
def test_auto_has_no_cliff_at_ten_qubits():
    prep = StatePrep(noise(10, complex), 10, infidelity=1e-8)
    assert prep.method == "schmidt"
    assert prep.resources().cx <= 620


def test_the_circuit_can_be_stored_and_undone():
    prep = StatePrep(noise(7), 7, method="schmidt")
    loaded = pickle.loads(pickle.dumps(prep))
    assert simulate(loaded).infidelity < 1e-12
    gates = qasm2.loads(qasm2.dumps(prep), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    undone = transpile(gates.compose(prep.inverse()), basis_gates=["u", "cx"], optimization_level=0)
    assert abs(Statevector(undone)[0]) == pytest.approx(1)


def test_it_gives_up():
    with pytest.raises(OutOfReach, match="more than 500 CX"):
        make(build_schmidt, noise(12), 12, 1e-4, limit=500)
    with pytest.raises(OutOfReach, match=r"Use method=.auto., or pass .* array"):
        StatePrep(np.exp, 30, method="schmidt")
