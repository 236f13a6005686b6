import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.methods.mps.circuit import build_mps
from tests.methods.ancilla_free import (
    DELICATE,
    FUNCTIONS,
    assert_keeps_promise,
    assert_keeps_promise_within,
    compare,
    correlated_normal,
    make,
    noise,
    sampled_only,
    transpiled,
)

CEILINGS = {
    "normal": 33,
    "lognormal": 26,
    "slater": 40,
    "root": 28,
    "mixture": 64,
    "negative sine": 26,
    "box": 50,
    "zeta": 58,
    "packet": 46,
}


@pytest.mark.sweep
@pytest.mark.parametrize("name", FUNCTIONS)
def test_state_and_cost(name):
    assert assert_keeps_promise(build_mps, FUNCTIONS[name], 12, 1e-6).resources.cx <= CEILINGS[name]


@pytest.mark.parametrize("name", ["normal", "lognormal"])
@pytest.mark.slow
def test_cost_is_the_same_on_every_fine_grid(name):
    coarse, fine = (make(build_mps, FUNCTIONS[name], n, 1e-6).resources.cx for n in (16, 64))
    assert coarse == fine <= CEILINGS[name]


@pytest.mark.parametrize(("name", "infidelity"), [("slater", 1e-6), ("normal", 0.3)])
def test_state_from_a_fit(name, infidelity):
    assert_keeps_promise(build_mps, FUNCTIONS[name], 17, infidelity)


@pytest.mark.slow
def test_narrow_peak_on_a_large_grid():
    def peak(x):
        return np.exp(-((x - 0.37) ** 2) / 2e-12)

    candidate = assert_keeps_promise_within(build_mps, peak, 40, 1e-6, (0.37 - 8e-6, 0.37 + 8e-6))
    assert candidate.resources.cx <= 48


@pytest.mark.slow
def test_two_variables():
    assert assert_keeps_promise(build_mps, correlated_normal, (10, 7), 1e-4).resources.cx <= 200


@pytest.mark.slow
@pytest.mark.parametrize("name", DELICATE)
def test_transpiling_costs_no_accuracy(name):
    assert_keeps_promise(build_mps, DELICATE[name], 6, 1e-12, levels=(2, 3))


@pytest.mark.slow
@pytest.mark.parametrize(("n", "kind"), [(1, float), (1, complex), (2, complex), (10, float)])
def test_arrays_with_cx_between_neighbours_only(n, kind):
    candidate = assert_keeps_promise(build_mps, noise(n, kind), n, 1e-12, levels=(1,))
    # Level 2 has a floor, as among thousands of angles one can be nearly special by chance.
    assert compare(Statevector(transpiled(candidate, 2, "cz")).data, noise(n, kind))[0] <= 1e-8
    circuit = transpiled(candidate)
    pairs = [[circuit.find_bit(q).index for q in step.qubits] for step in circuit.data]
    assert [abs(pair[0] - pair[1]) for pair in pairs if len(pair) > 1] == [
        1
    ] * candidate.resources.cx


def test_product_states_need_no_cx():
    assert (
        assert_keeps_promise(build_mps, lambda x: np.exp((3 + 40j) * x), 8, 1e-12).resources.cx == 0
    )


def test_same_circuit_every_time():
    first, second = (transpiled(make(build_mps, np.sqrt, 8, 1e-5)) for _ in range(2))
    assert first == second


def test_limits():
    with pytest.raises(OutOfReach, match=r"limit of 64.*grover_rudolph"):
        make(build_mps, noise(16), 16, 1e-3)
    with pytest.raises(OutOfReach, match="more than 1,000 CX"):
        make(build_mps, noise(12), 12, 1e-3, limit=1000)
    cx = make(build_mps, noise(6), 6, 1e-3).resources.cx
    assert make(build_mps, noise(6), 6, 1e-3, limit=cx).resources.cx == cx


def test_small_normal_is_shallow_enough_for_hardware():
    assert assert_keeps_promise(build_mps, FUNCTIONS["normal"], 5, 1e-3).resources.cx <= 10


def test_refuses_a_function_known_only_from_samples():
    with pytest.raises(OutOfReach, match="amplified"):
        build_mps(sampled_only(), ErrorBudget(1e-3), CX_COUNT)
