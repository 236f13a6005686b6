"""Fidelities measured by the Hadamard test, and their confidence intervals."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import CouplingMap
from scipy import stats

from qiskit_rank1 import AdiabaticStatePrep, StatePrep, simulate, verify
from qiskit_rank1.applications.execution import Executor
from tests.applications.cases import bump, chirp, uniform, unit, wave, zero_mean_oracle
from tests.reference import points


def check(estimate, fidelity):
    low, high = estimate.interval
    assert low <= fidelity <= high <= low + 0.1
    assert low <= estimate.value <= high


@pytest.mark.sweep
@pytest.mark.parametrize("ancillas", ["reset", "postselect", "reflect"])
@pytest.mark.parametrize("f", [bump, wave, chirp])
def test_measures_the_fidelity_of_a_crude_run(f, ancillas):
    crude = AdiabaticStatePrep(f, 2, steps=4, total_time=4, ancillas=ancillas)
    fidelity = 1 - simulate(crude).infidelity_to(unit(f(points(2))), range(2))
    check(verify(crude, f, shots=20_000, confidence=0.999, seed=1), fidelity)


def test_tells_right_from_wrong_by_the_phase_alone():
    prep = StatePrep(wave, 3, domain=(-0.5, 0.5), infidelity=1e-8)
    assert verify(prep, wave, seed=1).interval[0] > 0.99
    assert verify(prep, lambda x: abs(wave(x)), seed=1).interval[1] < 0.01


def test_follows_a_layout_and_takes_an_oracle():
    oracle, values = zero_mean_oracle(3)
    prep = StatePrep(values, 3, method="mps", infidelity=1e-8)
    routed = transpile(prep, coupling_map=CouplingMap.from_line(6), initial_layout=[4, 0, 2])
    assert verify(routed, oracle, seed=1).interval[0] > 0.99


def test_a_wide_register():
    check(verify(uniform(40), lambda x: 2 + x, shots=1000, confidence=0.999, seed=1), 75 / 76)


@pytest.mark.slow
def test_intervals_cover_the_truth_at_the_stated_rate(monkeypatch):
    """One long run is cut into many, so that the circuit is simulated once."""
    runs, shots, batches = 60, 200, []

    def measure(executor, program, qubits, _, real=Executor.measure):
        batches.extend(
            [] if batches else np.split(real(executor, program, qubits, runs * shots), runs)
        )
        return batches.pop()

    monkeypatch.setattr(Executor, "measure", measure)
    found = [verify(uniform(1), [1, 0.2], shots=shots, confidence=0.8, seed=1) for _ in range(runs)]
    hits = sum(low <= 0.72 / 1.04 <= high for low, high in (e.interval for e in found))
    assert stats.binomtest(hits, runs, 0.8, alternative="less").pvalue > 0.05
    assert hits < runs


def test_without_the_evolution_nothing_passes(no_evolution):
    assert verify(uniform(2), lambda x: 1, seed=1).value == 0


def test_a_circuit_that_never_succeeds_is_an_error():
    circuit = QuantumCircuit(2, 1)
    circuit.x(1)
    circuit.measure(1, 0)
    with pytest.raises(RuntimeError, match="failed in all 100 shots"):
        verify(circuit, [1, 1], 1, shots=100)


@pytest.mark.parametrize(
    "grid",
    [{"encoding": "integral"}, {"domain": (0, 4), "endpoint": True}, {"grid_map": np.square}],
)
@pytest.mark.filterwarnings("ignore:infidelity=1e-09 is below")
def test_a_preparation_passes_on_its_whole_grid(grid):
    prep = StatePrep(lambda x: x**3, 2, infidelity=1e-9, **grid)
    assert verify(prep, lambda x: x**3, seed=1).value > 0.998


@pytest.mark.parametrize("coupling_map", [None, CouplingMap.from_line(6)])
def test_the_ancillas_of_a_transpiled_preparation_are_not_taken_for_state(coupling_map):
    prep = StatePrep(np.exp, 2, method="amplified")
    flat = transpile(prep, basis_gates=["u", "cx"], coupling_map=coupling_map, seed_transpiler=1)
    assert verify(flat, np.exp, seed=1).value > 0.998
