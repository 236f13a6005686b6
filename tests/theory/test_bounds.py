"""The paper's bounds, against dense matrices of seeded random vectors."""

import numpy as np
import pytest
from scipy.linalg import expm, norm

from qiskit_rank1.theory import bounds
from tests.reference import swap_matrix

SIZE = 4


@pytest.fixture(params=range(12))
def f(request):
    rng = np.random.default_rng(request.param)
    return (rng.normal(size=SIZE) + 1j * rng.normal(size=SIZE)) * 10 ** rng.uniform(-0.7, 0.3)


def interpolated(f, s):
    start = (np.sign(f.sum().real) + 1j * np.sign(f.sum().imag)) / np.sqrt(2)
    f_s = (1 - s) * start + s * f
    return np.outer(f_s, f_s.conj())


def postselected_step(entries, time):
    plus = np.kron(np.full((SIZE, 1), SIZE**-0.5), np.eye(SIZE))
    return plus.T @ expm(1j * time * swap_matrix(entries)) @ plus


def test_gap_delay_factor_and_discretisation(f):
    mean_square, steps = np.mean(np.abs(f) ** 2), 7
    for s in np.linspace(0.001, 0.999, 40):
        here = interpolated(f, s) / SIZE
        gap = np.diff(np.linalg.eigvalsh(-here))[0]
        slope = (interpolated(f, s + 1e-6) / SIZE - here) / 1e-6
        staircase = interpolated(f, np.ceil(s * steps) / steps) / SIZE
        assert gap >= bounds.gap_bound(mean_square)
        assert norm(slope, 2) / gap**2 <= bounds.delay_factor_bound(mean_square)
        assert norm(here - staircase, 2) <= bounds.discretisation_bound(steps, mean_square)


def test_step_error(f):
    entries = interpolated(f, 1)
    largest = np.abs(entries).max()
    time = 0.05 / largest
    error = norm(postselected_step(entries, time) - expm(1j * time * entries / SIZE), 2)
    assert error <= bounds.step_error_bound(time, largest)


@pytest.mark.sweep
def test_success_probability_and_total_error(f):
    f = f / np.sqrt(np.mean(np.abs(f) ** 2))
    time, steps, largest = 2.0, 400, np.abs(f).max() ** 2
    run = ideal = np.eye(SIZE)
    for k in range(steps):
        run = postselected_step(interpolated(f, (k + 1) / steps), time / steps) @ run
        ideal = expm(1j * time / steps * interpolated(f, (k + 0.5) / steps) / SIZE) @ ideal
    least_success = np.linalg.svd(run, compute_uv=False)[-1] ** 2
    assert least_success >= bounds.success_probability_bound(time, steps, largest) > 0.5
    assert norm(run - ideal, 2) <= bounds.total_error_bound(time, steps, largest) < 2


def test_values_for_a_rescaled_function():
    assert (bounds.gap_bound(), bounds.delay_factor_bound()) == (0.5, 8)
    assert bounds.discretisation_bound(4) == 3
