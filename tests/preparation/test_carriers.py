"""A polynomial phase costs its few terms, and a zero of the modulus costs no jump."""

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

from qiskit_rank1 import StatePrep, simulate
from qiskit_rank1.functions.phases import split_phase
from qiskit_rank1.functions.reading.intake import read_function
from tests.reference import normalised, points

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning")


def bell(x):
    return np.exp(-((x - 0.5) ** 2) / 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "sizes", "method", "most"),
    [
        (lambda x: bell(x) * np.exp(2000j * x**2), (13,), "mps", 170),
        (lambda x: np.sin(7 * x) * np.exp(300j * x**3 + 2j), (11,), "grover_rudolph", 560),
        (lambda x, y: bell(x) * (y - 0.4) * np.exp(360j * x * y), (8, 8), "auto", 180),
        (lambda x: (1 + x) * np.exp(-900j * x), (11,), "auto", 8),
    ],
)
def test_amplitudes_and_cost(f, sizes, method, most):
    prep = StatePrep(f, sizes, method=method)
    axes = np.meshgrid(*map(points, sizes), indexing="ij")
    overlap = np.vdot(normalised(f(*axes).ravel(order="F")), Statevector(prep).data)
    assert 1 - abs(overlap) ** 2 == pytest.approx(prep.infidelity, rel=0.05)
    assert prep.infidelity <= 1e-4
    assert abs(np.angle(overlap)) < 1e-3
    assert prep.resources().cx <= most


@pytest.mark.slow
def test_a_chirp_too_fast_for_a_fit():
    prep = StatePrep(lambda x: bell(x) * np.exp(1e7j * x**2), 70, method="grover_rudolph")
    assert simulate(prep).infidelity == pytest.approx(prep.infidelity, rel=0.1)
    assert prep.infidelity <= 1e-4


def test_a_narrow_departure_from_the_polynomial_is_kept():
    def f(x):
        return np.exp(3000j * x + 2j * (abs(x - 0.3123) < 1e-4))

    assert simulate(StatePrep(f, 17, method="mps")).infidelity <= 1e-4


@pytest.mark.parametrize("zero", [0.3, 0.5])
def test_the_angle_stays_smooth_where_the_modulus_passes_zero(zero):
    function = read_function(lambda x: (x - zero) * np.exp(3j * np.exp(x)), 9, infidelity=1e-4)
    real, angle = split_phase(function.sampled)
    np.testing.assert_allclose(real.values * np.exp(1j * angle.values), function.sampled.values)
    assert np.abs(np.diff(angle.values[real.values != 0])).max() < 0.1
