import numpy as np
import pytest

from qiskit_rank1.applications.phase.phase_fit import Readings, fit_eigenvalue, reading_chances


def expected_readings(value, overlap, time, shots, distance=0.0):
    counts = shots * overlap * reading_chances(np.array([value * time]), 4)[0]
    counts[0] += shots * (1 - overlap)
    return Readings(time, np.round(counts).astype(int), distance)


def test_one_phase_qubit_gives_the_hadamard_tests_signal():
    phases = np.linspace(0, 7, 9)
    assert reading_chances(phases, 2)[:, 1] == pytest.approx((1 - np.cos(phases)) / 2)


def test_recovers_the_eigenvalue_and_the_overlap():
    fit = fit_eigenvalue([expected_readings(0.3, 0.4, 7, 10**6)], 0.01, 0.8, 2)
    assert (fit.value, fit.overlap) == pytest.approx((0.3, 0.4), rel=1e-3)
    assert fit.is_plausible


def test_the_interval_allows_for_the_circuits_own_error():
    # A phase that is off by 0.02 moves the state by 0.02 * sqrt(3.5 * overlap).
    shifted = 0.3 + 0.02 / 7
    blind = fit_eigenvalue([expected_readings(shifted, 0.4, 7, 10**6)], 0.01, 0.8, 2)
    aware = fit_eigenvalue([expected_readings(shifted, 0.4, 7, 10**6, 0.024)], 0.01, 0.8, 2)
    assert aware.low < 0.3 < blind.low


def test_noise_is_not_plausible():
    assert not fit_eigenvalue([Readings(2, np.full(4, 1000), 0)], 0.01, 1, 2).is_plausible
