import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector
from scipy import stats

from qiskit_rank1 import (
    AdiabaticStatePrep,
    HadamardTestStatePrep,
    PhaseEstimationStatePrep,
    simulate,
)
from qiskit_rank1.rank1.filters import initial_state
from tests.applications.cases import bump, chirp, uniform, unit, wave, zero_mean_oracle
from tests.reference import points

both_filters = pytest.mark.parametrize("build", [HadamardTestStatePrep, PhaseEstimationStatePrep])


def check_promise(prep, values, infidelity=1e-2):
    result = simulate(prep)
    simulated = result.infidelity_to(unit(values))
    assert simulated <= infidelity
    assert prep.infidelity == pytest.approx(simulated, rel=0.1, abs=1e-13)
    assert prep.success_probability == pytest.approx(result.success_probability, rel=0.01)
    return result.success_probability


def overlap(first, second):
    return abs(np.vdot(unit(first), unit(second))) ** 2


@pytest.mark.sweep
@both_filters
@pytest.mark.parametrize(("n", "infidelity"), [(1, 1e-2), (3, 1e-2), (3, 1e-6), (5, 1e-3)])
def test_succeeds_as_often_as_the_uniform_state_overlaps(build, n, infidelity):
    values = bump(points(n))
    success = check_promise(build(bump, n, infidelity=infidelity), values, infidelity)
    assert success == pytest.approx(overlap(values, np.ones(2**n)), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("oracle", ["rotations", "table", "arithmetic"])
def test_every_oracle_keeps_the_promise_with_more_values_than_nodes(oracle):
    prep = HadamardTestStatePrep(np.exp, 6, infidelity=2e-5, oracle=oracle)
    assert prep.oracle == oracle
    check_promise(prep, np.exp(points(6)), 2e-5)


@pytest.mark.parametrize("count", [1, 3, 4])
def test_any_size_of_phase_register(count):
    prep = PhaseEstimationStatePrep(bump, 2, num_phase_qubits=count)
    values = bump(points(2))
    assert check_promise(prep, values) == pytest.approx(overlap(values, np.ones(4)), rel=0.03)


def test_agrees_with_qiskits_own_statevector_after_transpiling():
    prep = PhaseEstimationStatePrep(bump, 2, infidelity=1e-3)
    flat = transpile(prep, basis_gates=["cx", "rz", "sx", "x"])
    kept = Statevector(flat.remove_final_measurements(inplace=False)).data[:4]
    assert np.vdot(kept, kept).real == pytest.approx(prep.success_probability, rel=1e-6)
    assert 1 - overlap(kept, bump(points(2))) == pytest.approx(prep.infidelity, rel=1e-3)


@both_filters
def test_a_zero_mean_function_goes_through_its_positive_part(build):
    values = wave(points(3))
    part = np.maximum(values, 0)
    expected = overlap(np.ones(8), part) * overlap(part, values)
    success = check_promise(build(wave, 3, infidelity=1e-4), values, 1e-4)
    assert success == pytest.approx(expected, rel=0.1)


def test_a_signed_function_that_overlaps_well_takes_one_stage():
    prep = HadamardTestStatePrep(lambda x: x - 0.2, 3)
    assert prep.total_time == pytest.approx(np.pi)
    check_promise(prep, points(3) - 0.2)


@pytest.mark.slow
@both_filters
def test_every_kind_of_function(build):
    x = points(3)
    check_promise(build(chirp, 3), chirp(x))
    check_promise(build(lambda x: -2, 3), np.ones(8))
    check_promise(build([3, -1, 0, 2], 2), np.array([3.0, -1, 0, 2]))
    masses = np.diff(stats.norm.cdf(np.linspace(-2, 2, 9)))
    check_promise(build(stats.norm(), 3, domain=(-2, 2), encoding="integral"), np.sqrt(masses))
    for f in (lambda x, y: np.exp(-3 * (x - y) ** 2), lambda x, y: (1 + x) * np.cos(y)):
        check_promise(build(f, (2, 1)), f(*np.meshgrid(points(2), points(1))).ravel())
    oracle, values = zero_mean_oracle(3)
    assert check_promise(build(oracle, 3), values) == pytest.approx(0.25, rel=0.05)


@pytest.mark.sweep
@pytest.mark.parametrize("ancillas", ["reset", "postselect", "reflect"])
@pytest.mark.parametrize("f", [bump, wave, chirp])
def test_refines_a_crude_adiabatic_run(f, ancillas):
    crude = AdiabaticStatePrep(f, 3, steps=6, total_time=5, ancillas=ancillas)
    before = simulate(crude)
    fidelity = 1 - before.infidelity_to(unit(f(points(3))), range(3))
    prep = HadamardTestStatePrep(f, 3, initial=crude, infidelity=1e-5)
    success = check_promise(prep, f(points(3)), 1e-5)
    assert success == pytest.approx(fidelity * before.success_probability, rel=0.03)
    assert not prep.infidelity_is_bound


@both_filters
def test_starts_from_any_circuit(build):
    entangled = QuantumCircuit(4)
    entangled.ry(0.7, [0, 3])
    entangled.h(1)
    entangled.cx(3, 2)
    nested = QuantumCircuit(8, 1)
    inner = QuantumCircuit(5, 1)
    inner.compose(entangled, inplace=True)
    inner.cry(1.0, 0, 4)
    inner.measure(4, 0)
    nested.append(inner, range(5), [0])
    for initial in (QuantumCircuit(3), uniform(3), entangled, nested):
        check_promise(build(np.exp, 3, initial=initial), np.exp(points(3)))


def test_cost_is_flat_in_n():
    small, large = (HadamardTestStatePrep(np.exp, n) for n in (12, 64))
    assert large.resources().cx <= 1.1 * small.resources().cx
    assert large.num_qubits - 64 == small.num_qubits - 12
    check_promise(small, np.exp(points(12)))


def test_a_coarse_start_is_simulated_on_a_grid_too_large_to_evaluate():
    initial = uniform(18)
    initial.ry(0.3, 17)
    initial.cz(16, 17)
    prep = HadamardTestStatePrep(np.exp, 18, initial=initial)
    assert prep.num_qubits < 18 + 8
    check_promise(prep, np.exp(points(18)))


def test_a_preparation_too_large_to_simulate_gives_a_bound(monkeypatch):
    monkeypatch.setattr(initial_state, "_MAX_STEPPED_QUBITS", 2)
    crude = AdiabaticStatePrep(bump, 4, steps=8, total_time=6)
    prep = HadamardTestStatePrep(bump, 4, initial=crude, infidelity=1e-3)
    result = simulate(prep)
    assert prep.infidelity_is_bound
    assert result.infidelity <= prep.infidelity <= 1e-3
    assert prep.success_probability == pytest.approx(result.success_probability, rel=0.05)


def unbound():
    circuit = QuantumCircuit(3)
    circuit.ry(Parameter("angle"), 0)
    return circuit


@pytest.mark.parametrize(
    ("n", "options", "error", "message"),
    [
        (3, {"initial": uniform(3)}, ValueError, "initial is orthogonal"),
        (3, {"initial": uniform(2)}, ValueError, "state of 2 qubits"),
        (3, {"initial": uniform(3).measure_all(inplace=False)}, ValueError, "measures its state"),
        (3, {"initial": unbound()}, ValueError, "unbound"),
        (3, {"initial": [1, 0]}, TypeError, "initial must be a QuantumCircuit"),
        (30, {"initial": QuantumCircuit(30)}, ValueError, "at most 20 can be simulated"),
        (3, {"infidelity": 0}, ValueError, "infidelity"),
        (3, {"oracle": "magic"}, ValueError, "oracle"),
        (3, {"num_phase_qubits": 0}, ValueError, "num_phase_qubits"),
    ],
)
def test_bad_input_is_refused(n, options, error, message):
    with pytest.raises(error, match=message):
        PhaseEstimationStatePrep(wave, n, **options)
