import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy import special
from scipy.linalg import expm

from qiskit_rank1 import AdiabaticStatePrep, FunctionOracle, OutOfReach, StatePrep, simulate
from tests.reference import (
    assert_promise,
    gaussian,
    lognormal,
    normal,
    normalised,
    points,
    swap_matrix,
)

ANCILLAS = {"reflect": 1e-5, "postselect": 1e-4, "reset": 3e-2}
FUNCTIONS = {
    "normal": normal,
    "negative": lambda x: -lognormal(x),
    "no mean": lambda x: np.cos(2 * np.pi * x),
    "complex": lambda x: (1 + x) * np.exp(5j * x * x),
    "two peaks": lambda x: gaussian(0.1, 0.02)(x) - gaussian(0.7, 0.03)(x),
}


def run(f, n, ancillas="reflect", **options):
    return AdiabaticStatePrep(f, n, schedule="counterdiabatic", ancillas=ancillas, **options)


@pytest.mark.sweep
@pytest.mark.parametrize("ancillas", ANCILLAS)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_promise(name, ancillas):
    f, n, infidelity = FUNCTIONS[name], 4 if ancillas == "reset" else 6, ANCILLAS[ancillas]
    assert_promise(run(f, n, ancillas, infidelity=infidelity), f(points(n)), infidelity)


@pytest.mark.sweep
@pytest.mark.parametrize("ancillas", ANCILLAS)
@pytest.mark.parametrize("oracle", ["table", "arithmetic", "circuit"])
def test_every_oracle_with_a_value_register(oracle, ancillas):
    infidelity = 10 * ANCILLAS[ancillas] if ancillas != "reset" else 0.1
    if oracle == "circuit":
        circuit = QuantumCircuit(8)
        circuit.ccx(0, 1, 7)
        circuit.cx([7, 2, 3], [4, 5, 6])
        circuit.ccx(0, 1, 7)
        f = FunctionOracle.from_circuit(circuit, 4, 3, signed=True, offset=1.5)
        values = [(j & j >> 1 & 1) + (j >> 1 & 2) - (j >> 1 & 4) + 1.5 for j in range(16)]
        prep = run(f, 4, ancillas, infidelity=infidelity)
    else:
        values = normal(points(4))
        prep = run(normal, 4, ancillas, infidelity=infidelity, oracle=oracle)
    assert prep.oracle == oracle
    assert_promise(prep, values, infidelity)


@pytest.mark.slow
def test_a_window_and_two_variables():
    peak = gaussian(0.3, 0.004)
    assert_promise(run(peak, 9, window=(0.27, 0.33), infidelity=1e-5), peak(points(9)), 1e-5)
    x, y = np.meshgrid(points(3), points(4))
    prep = run(lambda x, y: np.cos(3 * x * y), (3, 4), infidelity=1e-5)
    assert_promise(prep, np.cos(3 * x * y).ravel(), 1e-5)


@pytest.mark.slow
def test_an_even_function_is_folded_and_a_cusp_gets_cells():
    x = points(8)
    even = run(normal(x + 2**-9), 8, infidelity=1e-4, window=(0, 1))
    assert even.count_ops()["cx"] == even.num_ancillas - 2
    assert_promise(even, normal(x + 2**-9), 1e-4)
    cusp = run(np.sqrt(abs(x - 0.3)), 8, infidelity=1e-5)
    assert "rccx" in cusp.count_ops()
    assert_promise(cusp, np.sqrt(abs(x - 0.3)), 1e-5)


@pytest.mark.parametrize("ancillas", ANCILLAS)
@pytest.mark.parametrize("options", [{}, {"synthesis": "lemma"}, {"oracle": "table"}])
def test_one_step_is_the_exponential_of_the_matrix(ancillas, options):
    # With two values, g is f: no correction is orthogonal to both 1 and f.
    f = np.array([1, 3, 3, 3]) / 7**0.5
    prep = run(f, 2, ancillas, steps=1, total_time=0.7, **options)
    step = expm(0.7j * swap_matrix(-1j * np.subtract.outer(f, f)))
    joint = (step @ np.full(16, 0.25)).reshape(4, 4)
    result = simulate(prep)
    if ancillas == "reset":
        np.testing.assert_allclose(result.density_matrix().data, joint.T @ joint.conj(), atol=1e-9)
    else:
        amplitudes = result.statevector().data * np.sqrt(result.success_probability)
        np.testing.assert_allclose(amplitudes, joint.sum(axis=0) / 2, atol=1e-9)


@pytest.mark.parametrize("f", [lognormal, FUNCTIONS["no mean"]])
def test_the_tuned_steps_give_the_amplitudes_of_the_lemma(f):
    options = {"steps": 4, "total_time": 1.2}
    lemma, table, rotations = (
        simulate(run(f, 3, **options, **more)).statevector().data
        for more in (
            {"synthesis": "lemma", "oracle": "table", "value_bits": 24},
            {"oracle": "table", "value_bits": 24},
            {"oracle": "rotations"},
        )
    )
    np.testing.assert_allclose(table, lemma, atol=1e-10)
    np.testing.assert_allclose(rotations, lemma, atol=1e-6)


def test_the_lemma_takes_a_users_oracle_and_a_complex_function():
    hashed = FunctionOracle.pseudo_random(3, value_bits=3)
    assert simulate(run(hashed, 3, synthesis="lemma", infidelity=1e-3)).infidelity <= 1e-3
    f = FUNCTIONS["complex"]
    assert_promise(run(f, 2, synthesis="lemma", infidelity=1e-4), f(points(2)), 1e-4)


def test_the_reported_steps_and_time_give_the_run_again():
    chosen = run(normal, 4, infidelity=1e-6)
    fixed = run(normal, 4, steps=chosen.steps, total_time=chosen.total_time)
    assert (fixed.steps, fixed.total_time) == (chosen.steps, pytest.approx(chosen.total_time))
    assert_promise(fixed, normal(points(4)), 1e-6)
    assert run(normal, 4, total_time=1.17, infidelity=1e-3).total_time == pytest.approx(1.17)


def test_too_few_steps_or_value_bits_are_refused():
    with pytest.raises(ValueError, match="steps=2 reaches"):
        run(normal, 4, steps=2, infidelity=1e-6)
    with pytest.raises(OutOfReach, match="value_bits=3"):
        run(normal, 4, value_bits=3, infidelity=1e-6)


def test_a_constant_needs_no_step():
    prep = run(lambda x: -2 + 0 * x, 5)
    assert prep.steps == 0
    np.testing.assert_allclose(simulate(prep).statevector().data, -normalised(np.ones(32)))


@pytest.mark.parametrize(("infidelity", "steps", "cx"), [(1e-3, 4, 900), (1e-6, 6, 5000)])
@pytest.mark.slow
def test_the_cost_of_the_normal_is_flat_in_n(infidelity, steps, cx):
    small = run(normal, 16, infidelity=infidelity)
    large = StatePrep(normal, 64, infidelity=infidelity, method="adiabatic")
    assert small.steps == large.steps <= steps
    assert small.resources().cx == large.resources().cx <= cx


@pytest.mark.slow
def test_a_function_through_zero_takes_the_cheaper_of_sign_and_phase():
    def f(x):
        return special.zeta(0.5 + 20j * x)

    assert run(f, 16, infidelity=1e-6).resources().cx <= 187_811 / 20
    assert_promise(run(f, 6, infidelity=1e-4), f(points(6)), 1e-4)


def test_a_hash_costs_a_dozen_halves_of_its_oracle():
    assert run(FunctionOracle.pseudo_random(32), 32, infidelity=1e-3).resources().cx <= 30_000


@pytest.mark.parametrize("ancillas", ["reflect", "postselect"])
@pytest.mark.parametrize("total_time", [None, 0.7])
def test_steps_with_nothing_to_fit_leave_a_constant_alone(ancillas, total_time):
    prep = run(np.ones(4), 2, ancillas, steps=2, total_time=total_time)
    assert simulate(prep).infidelity < 1e-12
