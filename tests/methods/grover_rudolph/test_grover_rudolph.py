import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qiskit_rank1 import StatePrep
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.methods.grover_rudolph import cell_sums, conditional_angles
from qiskit_rank1.methods.grover_rudolph.circuit import build_grover_rudolph
from qiskit_rank1.methods.grover_rudolph.planner import RotationPlanner
from tests.methods.ancilla_free import (
    DELICATE,
    FUNCTIONS,
    assert_keeps_promise,
    assert_keeps_promise_within,
    correlated_normal,
    make,
    noise,
    sampled_only,
    transpiled,
)


@pytest.mark.sweep
@pytest.mark.parametrize("name", FUNCTIONS)
def test_state(name):
    assert_keeps_promise(build_grover_rudolph, FUNCTIONS[name], 9, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "ceiling"), [("normal", 90), ("lognormal", 100), ("packet", 95)])
def test_cost(name, ceiling):
    assert make(build_grover_rudolph, FUNCTIONS[name], 64, 1e-6).resources.cx <= ceiling


@pytest.mark.parametrize(("name", "infidelity"), [("normal", 1e-6), ("packet", 0.3)])
def test_state_from_a_fit(name, infidelity):
    assert_keeps_promise(build_grover_rudolph, FUNCTIONS[name], 17, infidelity)


@pytest.mark.parametrize("most_qubits", [8, 12])
def test_the_cells_of_a_large_array_are_sampled(most_qubits, monkeypatch):
    for module in cell_sums, conditional_angles:
        monkeypatch.setattr(module, "MAX_COMPLETE_LEVELS", most_qubits)
    monkeypatch.setattr(conditional_angles, "_LISTED_CELLS", 2**10)
    x, y = np.meshgrid(*[np.linspace(-3, 3, 64)] * 2)
    f = np.exp(-(x**2 + y**2 - x * y) / 4 + 0.3j * np.sin(x * y))
    prep = StatePrep(f, [6, 6], method="grover_rudolph", infidelity=1e-2)
    true = 1 - abs(np.vdot(f.ravel(), Statevector(prep).data) / np.linalg.norm(f)) ** 2
    assert true <= 1e-2
    assert prep.infidelity == pytest.approx(true, rel=0.05)
    assert prep.infidelity_is_estimate == (most_qubits < 12)


def test_narrow_peak_on_a_large_grid():
    def peak(x):
        return np.exp(-((x - 0.37) ** 2) / 2e-12)

    ends = 0.37 - 8e-6, 0.37 + 8e-6
    assert (
        assert_keeps_promise_within(build_grover_rudolph, peak, 40, 1e-6, ends).resources.cx <= 100
    )


def test_two_variables():
    assert (
        assert_keeps_promise(build_grover_rudolph, correlated_normal, (10, 7), 1e-4).resources.cx
        <= 230
    )


@pytest.mark.parametrize("name", DELICATE)
def test_transpiling_costs_no_accuracy(name):
    assert_keeps_promise(build_grover_rudolph, DELICATE[name], 7, 1e-12, levels=(2, 3))


@pytest.mark.parametrize(("n", "kind"), [(1, float), (1, complex), (6, complex), (9, float)])
def test_noise_costs_no_more_than_plain_multiplexors(n, kind):
    candidate = assert_keeps_promise(build_grover_rudolph, noise(n, kind), n, 1e-6)
    assert candidate.resources.cx == transpiled(candidate).count_ops().get("cx", 0)
    assert candidate.resources.cx <= 2**n - n - 1 + (kind is complex) * (2**n - 2)


@pytest.mark.slow
def test_a_root_is_cheaper_without_multi_controlled_rotations():
    cx = assert_keeps_promise(build_grover_rudolph, np.sqrt, 20, 1e-5).resources.cx
    assert cx <= 137
    assert make(build_grover_rudolph, np.sqrt, 20, 1e-5, limit=cx).resources.cx == cx


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "infidelity", "rotating_cells_pays"),
    [(np.sqrt, 1e-5, False), (lambda x: 1 + (x > 0.37), 1e-5, True)],
)
def test_more_kinds_of_term_never_cost_more(monkeypatch, f, infidelity, rotating_cells_pays):
    choose = RotationPlanner.choose

    def cx_with_only(is_allowed):
        def forced(planner, cost, _):
            return choose(planner, cost, is_allowed)

        with monkeypatch.context() as patch:
            patch.setattr(RotationPlanner, "choose", forced)
            return make(build_grover_rudolph, f, 10, infidelity).resources.cx

    mixed, plain = cx_with_only(True), cx_with_only(False)
    assert (mixed < plain) if rotating_cells_pays else (plain < mixed)
    kept = assert_keeps_promise(build_grover_rudolph, f, 10, infidelity)
    assert kept.resources.cx == min(mixed, plain)


def test_same_circuit_every_time():
    first, second = (transpiled(make(build_grover_rudolph, np.sqrt, 30, 1e-3)) for _ in range(2))
    assert first == second


def test_refuses_a_function_known_only_from_samples():
    with pytest.raises(OutOfReach, match="amplified"):
        build_grover_rudolph(sampled_only(), ErrorBudget(1e-3), CX_COUNT)


def test_gives_up_only_when_too_costly():
    with pytest.raises(OutOfReach, match="more than 100 CX"):
        make(build_grover_rudolph, noise(14), 14, 1e-3, limit=100)
    cx = make(build_grover_rudolph, np.sqrt, 12, 1e-4).resources.cx
    assert make(build_grover_rudolph, np.sqrt, 12, 1e-4, limit=cx).resources.cx == cx


def test_tables_of_small_entries_are_given_up_before_they_are_written():
    """No one entry of these tables is above the goal, but most of them are needed."""
    with pytest.raises(OutOfReach, match="more than 500 CX"):
        make(build_grover_rudolph, noise(12), 12, 2e-2, limit=500)
