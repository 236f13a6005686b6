"""The infidelity of a preparation that is too wide to list."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile

from qiskit_rank1 import AdiabaticStatePrep, SimulationTooLargeError, StatePrep, simulate
from qiskit_rank1.functions.grid import make_grid
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.simulation.wide_infidelity import sampled_infidelity

pytestmark = pytest.mark.filterwarnings("error", "ignore::qiskit_rank1.CoarseGridWarning")


def two_peaks(x):
    return np.exp(-((x - 0.2) ** 2) / 1e-3) + 0.2 * np.exp(-((x - 0.83) ** 2) / 1e-5 + 9j * x)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "sizes", "method"),
    [
        (two_peaks, 17, "grover_rudolph"),
        (lambda x, y: np.cos(3 * x * y), (4, 5), "grover_rudolph"),
        (lambda x: 1 + x**2, 6, "amplified"),
    ],
)
def test_the_sample_agrees_with_the_exact_figure(f, sizes, method):
    prep = StatePrep(f, sizes, infidelity=1e-2, method=method)
    sampled = sampled_infidelity(prep, prep._function, range(prep.num_state_qubits), 2**31)
    assert sampled == pytest.approx(simulate(prep).infidelity, rel=0.07)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        (lambda prep: prep.rz(0.1, 70), np.sin(0.05) ** 2),
        (lambda prep: prep.ry(0.002, 3), np.sin(0.001) ** 2),
        (lambda prep: prep.cz(99, 0), 0.75),
        (lambda prep: prep.z(40), 1),
    ],
)
@pytest.mark.slow
def test_a_fault_in_the_gates_shows_at_its_size(fault, expected):
    prep = StatePrep(lambda x, y: 1 + 0 * x, (80, 20))
    fault(prep)
    assert simulate(prep).infidelity == pytest.approx(expected, rel=0.07)


@pytest.mark.slow
def test_a_transpiled_circuit_is_compared_with_its_preparation():
    prep = StatePrep(np.exp, 30, domain=(0, 1e-3), infidelity=1e-8)
    backwards = transpile(prep, basis_gates=["u", "cx"], initial_layout=list(range(30))[::-1])
    positions = backwards.layout.final_index_layout()
    assert sampled_infidelity(backwards, prep._function, positions, 2**31) <= 1e-8
    assert sampled_infidelity(backwards, prep._function, range(30), 2**31) > 5e-8


@pytest.mark.slow
def test_what_cannot_be_sampled_is_refused():
    with pytest.raises(ValueError, match="pure state"):
        _ = simulate(AdiabaticStatePrep(lambda x: 1 + x, 26)).infidelity
    with pytest.raises(SimulationTooLargeError, match="bonds"):
        _ = simulate(StatePrep(lambda x: np.cos(30 * x**2), 26), max_memory=500).infidelity


class MissedSectors:
    """What the compiler knows of f when its search found only the vacuum."""

    log_amplitudes = GridFunction.log_amplitudes

    def __init__(self, f, sites):
        self.factors = [read_function([1, 0], 1, infidelity=1e-2)] * sites
        self.grid = make_grid((1,) * sites, (0, 2), False, None)
        self.source = lambda indices: f(indices.T.astype(int))


@pytest.mark.slow
@pytest.mark.parametrize(("ones", "amplitude"), [(2, 0.02), (4, 0.002), (37, 0.005)])
def test_a_sector_that_both_the_gates_and_the_fit_lack_shows_at_its_size(ones, amplitude):
    function = MissedSectors(lambda s: (sum(s) == 0) + amplitude * (sum(s) == ones), 40)
    weight = math.comb(40, ones) * amplitude**2
    sampled = sampled_infidelity(QuantumCircuit(40), function, range(40), 2**31)
    assert sampled == pytest.approx(weight / (1 + weight), rel=0.07)


@pytest.mark.slow
def test_an_estimate_that_a_few_points_carry_is_warned_of():
    function = MissedSectors(
        lambda s: (sum(s) == 0) + 0.2 * (sum(s) == 2) * s[3] * sum(s[20:24]), 40
    )
    with pytest.warns(UserWarning, match=r"rests on about \d+ of its"):
        sampled_infidelity(QuantumCircuit(40), function, range(40), 2**31)
