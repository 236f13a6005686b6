"""Runs whose results were computed independently, by dense matrix exponentials."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator

from qiskit_rank1 import AdiabaticStatePrep, simulate
from tests.reference import adiabatic_state, lognormal, normal, normalised, points, slater

# f, n, steps, total time, infidelity with resets, with postselection, and its success probability.
RUNS = [
    (lognormal, 2, 16, 7.0, 0.0773910192, 0.1239394702, 0.2466599842),
    (slater, 2, 16, 7.0, 0.1606558299, 0.6325674767, 0.1209899428),
    (normal, 2, 16, 7.0, 0.1752991183, 0.6972886873, 0.1363713395),
    (lognormal, 3, 64, 7.5, 0.0080674257, 0.0019933649, 0.7095226327),
    (slater, 3, 64, 7.5, 0.0697490541, 0.07063568, 0.3019163761),
    (normal, 3, 64, 7.5, 0.0518119689, 0.0439615898, 0.4188867575),
    (lognormal, 4, 128, 8.0, 0.0065586511, 0.0045756048, 0.8403786281),
    (slater, 4, 128, 8.0, 0.0342691926, 0.0201900944, 0.504819471),
    (normal, 4, 128, 8.0, 0.0174101571, 0.0045450685, 0.6159208839),
]
VARIANTS = [{"oracle": "table"}, {"oracle": "arithmetic"}, {"synthesis": "lemma"}]


@pytest.mark.parametrize("run", RUNS[:6])
@pytest.mark.slow
def test_aer_density_matrix(run):
    f, n, steps, time, expected, _, _ = run
    prep = AdiabaticStatePrep(f, n, steps=steps, total_time=time, oracle="rotations")
    assert prep.num_qubits == 2 * n + 1
    simulator = AerSimulator(method="density_matrix")
    circuit = transpile(prep, simulator, optimization_level=0)
    circuit.save_density_matrix(range(n))
    state = simulator.run(circuit, shots=1).result().data()["density_matrix"].data
    target = normalised(f(points(n)))
    assert 1 - (target.conj() @ state @ target).real == pytest.approx(expected, abs=1e-9)
    assert prep.infidelity == pytest.approx(expected, abs=1e-9)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("run", "options"),
    [
        *((run, options) for run in RUNS[:3] for options in VARIANTS),
        *zip(RUNS[3:6], VARIANTS, strict=True),
        *zip(RUNS[6:], [*VARIANTS[:2], {"oracle": "rotations"}], strict=True),
    ],
)
@pytest.mark.parametrize("ancillas", ["reset", "postselect"])
def test_gate_level_simulation(run, options, ancillas):
    f, n, steps, time, with_resets, postselected, success = run
    prep = AdiabaticStatePrep(f, n, steps=steps, total_time=time, ancillas=ancillas, **options)
    result = simulate(prep)
    expected = (with_resets, 1) if ancillas == "reset" else (postselected, success)
    assert (result.infidelity, result.success_probability) == pytest.approx(expected, rel=0.01)
    assert (prep.steps, prep.total_time) == (steps, time)


@pytest.mark.slow
@pytest.mark.parametrize("options", VARIANTS)
def test_more_value_bits_reach_the_reference_closely(options):
    prep = AdiabaticStatePrep(normal, 2, steps=16, total_time=7.0, value_bits=24, **options)
    assert simulate(prep).infidelity == pytest.approx(0.1752991183, abs=1e-6)


@pytest.mark.parametrize("schedule", ["linear", "resonant"])
@pytest.mark.parametrize("ancillas", ["reset", "postselect", "reflect"])
def test_every_mode_has_the_state_of_the_dense_run(schedule, ancillas):
    values = np.array([-1.0, 0.3, -2.0, 0.7])
    prep = AdiabaticStatePrep(
        values, 2, steps=5, total_time=3.0, schedule=schedule, ancillas=ancillas
    )
    fractions = np.arange(1, 6) / 5 if schedule == "linear" else [0.5] * 5
    durations = np.array([0.5, 1, 1, 1, 0.5]) * 0.75 if ancillas == "reflect" else [0.6] * 5
    expected = adiabatic_state(values, fractions, durations, ancillas, start=-1)
    result = simulate(prep)
    if ancillas == "reflect":
        state = np.outer(result.statevector().data, result.statevector().data.conj())
    else:
        state = result.density_matrix().data * result.success_probability
    np.testing.assert_allclose(state, expected, atol=1e-10)


def test_the_lemma_follows_the_papers_phase_for_a_complex_function():
    values = np.array([-1 + 0.2j, 0.3j, -2 + 1j, 0.7])
    prep = AdiabaticStatePrep(values, 2, steps=3, total_time=2.0, synthesis="lemma", value_bits=14)
    expected = adiabatic_state(
        values, [1 / 3, 2 / 3, 1], [2 / 3] * 3, "reset", (-1 + 1j) / np.sqrt(2)
    )
    np.testing.assert_allclose(simulate(prep).density_matrix().data, expected, atol=5e-4)


def test_an_arithmetic_step_on_aer():
    prep = AdiabaticStatePrep(
        np.exp, 2, steps=1, total_time=0.8, ancillas="reflect", oracle="arithmetic", value_bits=3
    )
    assert prep.oracle == "arithmetic"
    circuit = QuantumCircuit(prep.num_qubits).compose(prep)
    circuit = transpile(circuit, basis_gates=["u", "cx", "ccx"], optimization_level=0)
    circuit.save_amplitudes(list(range(16)))
    on_aer = AerSimulator(method="matrix_product_state").run(circuit, shots=1).result()
    amplitudes = on_aer.data()["amplitudes"]
    np.testing.assert_allclose(amplitudes, simulate(prep).statevector(range(4)).data, atol=1e-6)
    expected = adiabatic_state(np.exp(points(2)), [1], [0.8], "reflect")
    # Three value bits move the state by a few per cent.
    np.testing.assert_allclose(np.outer(amplitudes[:4], amplitudes[:4].conj()), expected, atol=0.02)
    assert np.linalg.norm(amplitudes) == pytest.approx(1, abs=1e-6)
