"""Circuits for correlated variables and fast waves, by their simulated gates."""

import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from scipy import stats

from qiskit_rank1 import StatePrep, simulate
from tests.reference import normalised, points


def shuffled_normal(count, correlation):
    places = np.random.default_rng(1).permutation(count)
    return stats.multivariate_normal(cov=correlation ** abs(places[:, None] - places))


def assert_keeps_promise(prep, infidelity):
    simulated = simulate(prep).infidelity
    assert simulated <= infidelity
    assert prep.infidelity == pytest.approx(simulated, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(3, 2, 3), (1, 7, 2, 7)])
def test_the_amplitudes_of_a_complex_function(sizes):
    def f(x, y, z, w=0):
        return np.exp(-(x**2) - y**2 - z**2 - w**2 + x * z + y * w) * (1j - z + 0.2 * y)

    prep = StatePrep(f, sizes, domain=(-2, 2), infidelity=5e-2, method="mps")
    axes = np.meshgrid(*(points(n, -2, 2) for n in sizes), indexing="ij")
    overlap = np.vdot(normalised(f(*axes).ravel(order="F")), Statevector(prep).data)
    assert 1 - abs(overlap) ** 2 == pytest.approx(prep.infidelity, rel=0.05)
    assert prep.infidelity <= 5e-2
    assert abs(np.angle(overlap)) < 0.01


@pytest.mark.parametrize("optimize", ["cx", "depth", "t"])
@pytest.mark.slow
def test_a_shuffled_normal(optimize):
    prep = StatePrep(shuffled_normal(4, 0.5), (7,) * 4, infidelity=0.2, optimize=optimize)
    assert_keeps_promise(prep, 0.2)
    assert prep.infidelity_is_estimate
    assert prep.resources().cx <= 30
    assert "_on_boxes" not in vars(prep._function.fits)
    if optimize == "cx":
        assert prep == StatePrep(shuffled_normal(4, 0.5), (7,) * 4, infidelity=0.2, method="mps")


@pytest.mark.slow
def test_a_wave_too_fast_for_a_fit():
    prep = StatePrep(lambda x: np.cos(1e6 * x), 30, infidelity=1e-6)
    assert_keeps_promise(prep, 1e-6)
    assert prep.resources().cx <= 70
