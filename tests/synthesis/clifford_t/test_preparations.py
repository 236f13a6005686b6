"""``optimize="t"`` from end to end, by opening and simulating the synthesised gates."""

import io
import pickle
import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qpy, transpile
from qiskit.quantum_info import Statevector
from qiskit.transpiler import generate_preset_clifford_t_pass_manager
from scipy.linalg import expm

from qiskit_rank1 import (
    AdiabaticStatePrep,
    OutOfReach,
    Rank1Evolution,
    StatePrep,
    compare,
    simulate,
)
from qiskit_rank1.compiler.table import METHODS
from qiskit_rank1.synthesis.clifford_t import dense
from tests.reference import assert_promise, matrix_on_clean_ancillas, normal, normalised, points
from tests.synthesis.clifford_t.counting import opened_t_count

NOISE = np.random.default_rng(0).normal(size=64)


def spiral(x):
    return (x - 0.3) * np.exp(2j * x * x)


def assert_clifford_t(prep, values, infidelity):
    assert prep.resources().t == opened_t_count(prep)
    assert_promise(prep, values, infidelity)


@pytest.fixture(scope="module")
def bell():
    return StatePrep(normal, 12, infidelity=1e-6, method="mps", optimize="t")


@pytest.mark.sweep
@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_the_promise(method):
    prep = StatePrep(spiral, 3, infidelity=1e-3, method=method, optimize="t")
    assert_clifford_t(prep, spiral(points(3)), 1e-3)


@pytest.mark.slow
def test_the_normal_takes_few_t_gates(bell):
    assert_clifford_t(bell, normal(points(12)), 1e-6)
    assert bell.resources().t <= 1500


@pytest.mark.slow
def test_a_sampled_grid_and_several_variables():
    prep = StatePrep(np.sin, 19, infidelity=1e-4, method="mps", optimize="t")
    assert_clifford_t(prep, np.sin(points(19)), 1e-4)
    for f in (lambda x, y: np.cos(x - 2 * y)), (lambda x, y: np.cos(x) * (y - 0.4)):
        prep = StatePrep(f, (3, 2), infidelity=1e-3, method="grover_rudolph", optimize="t")
        assert_clifford_t(prep, f(points(3), points(2)[:, None]).ravel(), 1e-3)


@pytest.mark.parametrize(("f", "n"), [(normal, 8), (NOISE[:8], 3)], ids=["inexact", "exact"])
def test_a_circuit_too_wide_to_sweep_is_predicted_as_well(monkeypatch, f, n):
    monkeypatch.setattr(dense, "_MAX_QUBITS", 0)
    prep = StatePrep(f, n, method="grover_rudolph", optimize="t")
    assert_clifford_t(prep, f(points(n)) if callable(f) else f, 1e-4)


def test_the_finest_request_is_met_without_a_warning():
    with warnings.catch_warnings(action="error"):
        prep = StatePrep([1, 2, -3, 4], 2, infidelity=1e-12, method="mps", optimize="t")
    miss = Statevector(prep).data - normalised([1, 2, -3, 4])
    assert np.vdot(miss, miss).real == pytest.approx(prep.infidelity, rel=0.1, abs=0)
    assert prep.infidelity <= 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("level", [2, 3])
def test_transpilers_have_nothing_to_approximate(bell, level):
    fault_tolerant = generate_preset_clifford_t_pass_manager(level).run(bell)
    assert opened_t_count(fault_tolerant) <= bell.resources().t
    assert simulate(fault_tolerant).infidelity_to(bell) == pytest.approx(bell.infidelity, rel=1e-4)
    plain = transpile(bell, basis_gates=["cz", "rz", "sx", "x"], optimization_level=level)
    assert_promise(bell, normal(points(12)), 1e-6, plain)


def test_inverse_control_and_exports():
    prep = StatePrep([1, 2j, -3, 4], 2, infidelity=1e-3, method="mps", optimize="t")
    state, file = Statevector(prep).data, io.BytesIO()
    qpy.dump(prep, file)
    file.seek(0)
    for copy in qpy.load(file)[0], pickle.loads(pickle.dumps(prep)), prep.inverse().inverse():
        np.testing.assert_allclose(Statevector(copy).data, state, atol=1e-12)
        assert opened_t_count(copy) == prep.resources().t
    assert Statevector(qasm2.loads(qasm2.dumps(prep))).equiv(state)
    controlled = QuantumCircuit(3)
    controlled.x(0)
    controlled.compose(prep.control(annotated=True), inplace=True)
    np.testing.assert_allclose(simulate(controlled).statevector().data[1::2], state, atol=1e-9)
    again = StatePrep([1, 2j, -3, 4], 2, infidelity=1e-3, method="mps", optimize="t")
    assert qasm2.dumps(again) == qasm2.dumps(prep)


@pytest.mark.parametrize(
    "options",
    [
        {"schedule": "counterdiabatic", "ancillas": "reset"},
        {"schedule": "counterdiabatic", "ancillas": "postselect", "oracle": "rotations"},
        {"schedule": "resonant", "ancillas": "reflect", "oracle": "arithmetic"},
        {"steps": 2, "total_time": 2.0, "synthesis": "lemma", "value_bits": 3},
    ],
    ids=["reset", "postselect", "reflect", "lemma"],
)
def test_the_rank_1_run(options):
    request = {} if "steps" in options else {"infidelity": 4e-3}
    prep = AdiabaticStatePrep(np.exp, 2, optimize="t", **request, **options)
    assert_clifford_t(prep, np.exp(points(2)), request.get("infidelity", 1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"synthesis": "projector"}, {"ancillas": "reflect"}], ids=["projector", "steps"]
)
def test_the_evolution_and_its_controlled_form(options):
    evolution = Rank1Evolution(spiral, 2, 2.0, infidelity=1e-2, optimize="t", **options)
    values = spiral(points(2))
    exact = expm(-2j * np.outer(values, values.conj()) / 4)
    controlled = np.kron(exact, np.diag([0, 1])) + np.kron(np.eye(4), np.diag([1, 0]))
    for circuit, width, expected in (evolution, 2, exact), (evolution.control(), 3, controlled):
        assert circuit.resources().t == opened_t_count(circuit)
        agreement = expected.conj().T @ matrix_on_clean_ancillas(circuit, width)
        worst = 2 - np.linalg.eigvalsh(agreement + agreement.conj().T)[0]
        assert worst <= evolution.infidelity <= 1e-2


def test_a_table_oracle_holds_products_and_their_phases_cancel():
    values = 3 + NOISE / 2
    options = {"schedule": "counterdiabatic", "ancillas": "reflect", "oracle": "table"}
    prep = AdiabaticStatePrep(values, 6, infidelity=2e-3, optimize="t", **options)
    assert_clifford_t(prep, values, 2e-3)
    usual = AdiabaticStatePrep(values, 6, infidelity=2e-3, **options)
    assert prep.resources().toffoli < 0.7 * usual.resources().toffoli


@pytest.mark.slow
@pytest.mark.parametrize("optimize", ["cx", "t"])
def test_max_ancillas_narrows_the_oracle_or_is_refused(optimize):
    options = {"infidelity": 1e-2, "method": "amplified", "optimize": optimize}
    prep = StatePrep(NOISE[:16], 4, max_ancillas=2, **options)
    assert prep.num_ancillas <= 2
    assert_promise(prep, NOISE[:16], 1e-2)
    with pytest.raises(OutOfReach, match=r"needs \d+ ancillas .* max_ancillas leaves it 0"):
        StatePrep(NOISE[:16], 4, max_ancillas=0, **options)


def test_max_ancillas_bounds_all_registers_together():
    options = {"method": "amplified", "infidelity": 1e-2}
    assert StatePrep(lambda x, y: np.exp(x - y), (4, 4), max_ancillas=4, **options).num_qubits <= 12
    with pytest.raises(OutOfReach, match="max_ancillas"):
        StatePrep(lambda x, y: np.exp(x - y), (4, 4), max_ancillas=3, **options)


@pytest.mark.parametrize(("bound", "error"), [(-1, ValueError), (1.5, TypeError), ("2", TypeError)])
def test_a_bad_bound_is_refused(bound, error):
    for call in StatePrep, compare:
        with pytest.raises(error, match="max_ancillas"):
            call([1, 2], 1, max_ancillas=bound)


def test_compare_ranks_by_t():
    costs = compare([1, 2, 3, 5], 2, infidelity=1e-2, optimize="t", max_ancillas=0)
    counts = [prep.resources().t for prep in costs.values()]
    assert counts == sorted(counts)
    assert str(costs).splitlines()[1].split()[4] == str(counts[0])
    assert "max_ancillas" in costs.refused["lookup"]
    assert "lookup" not in str(compare([1, 2], 1))
