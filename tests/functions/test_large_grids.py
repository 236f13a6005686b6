"""What is found, refused and warned of on a grid that is too large to keep whole."""

import itertools
import math
import time

import mpmath
import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator
from scipy import stats

from qiskit_rank1 import (
    AdiabaticStatePrep,
    CoverageWarning,
    FunctionOracle,
    StatePrep,
    filling_ratio,
    simulate,
)
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.methods.grover_rudolph.circuit import build_grover_rudolph
from qiskit_rank1.preparation.products import by_register
from tests.formulas import untraceable
from tests.reference import normalised, points

pytestmark = pytest.mark.filterwarnings("error", "ignore::qiskit_rank1.CoarseGridWarning")


def amplitudes(prep, states):
    """Chosen amplitudes of the circuit's gates."""
    circuit = transpile(prep, basis_gates=["cx", "u"], optimization_level=0)
    circuit.save_amplitudes(states)
    aer = AerSimulator(method="matrix_product_state", enable_truncation=False)
    return np.asarray(aer.run(circuit).result().data()["amplitudes"])


@pytest.mark.parametrize(
    ("n", "states", "window"),
    [
        (21, [5, 77777, 200001], None),
        (23, [0, 1234567, 7654321], None),
        (40, [10**9 + 5, 10**9 + 77777, 10**9 + 200001], (10**9, 10**9 + 2**18)),
    ],
)
@pytest.mark.slow
def test_isolated_points_are_all_found(n, states, window):
    prep = StatePrep(lambda j: np.isin(j, states), n, domain=(0, 2**n), window=window)
    assert abs(amplitudes(prep, states).sum()) ** 2 / len(states) > 1 - 1e-4


@pytest.mark.slow
def test_a_function_that_defies_fitting_is_kept_whole_only_within_the_limit():
    def f(x):
        return np.sin(1e15 * x * x)

    function = read_function(f, 21, infidelity=1e-4)
    np.testing.assert_allclose(function.sampled.values * function.scale, f(points(21)), atol=1e-12)
    assert function.is_known_whole
    with pytest.raises(ValueError, match="too rough"):
        StatePrep(f, 23)


@pytest.mark.slow
def test_one_point_on_a_large_product_is_found():
    def f(j, k):
        return 1 + 2000.0 * ((j == 1237) & (k == 771))

    prep = StatePrep(f, (11, 11), domain=(0, 2**11))
    expected = np.array([2001, 1]) / math.sqrt(2001**2 + 2**22 - 1)
    np.testing.assert_allclose(amplitudes(prep, [1237 + (771 << 11), 0]), expected, rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "n", "window"),
    [
        (lambda j: np.isin(j, [0, 77777777]), 27, None),
        (lambda j: 1 + 1e4 * np.isin(j, [4, 77777]), 27, None),
        (lambda j: np.isin(j, [4, 77777]), 27, (70000, 80000)),
        (lambda j, k: np.isin(j + 1j * k, [0, 777 + 5555j]), (14, 14), None),
    ],
)
def test_isolated_points_that_cannot_all_be_found_are_refused(f, n, window):
    with pytest.raises(ValueError, match="isolated points"):
        StatePrep(f, n, domain=(0, 2 ** int(np.max(n))), window=window)


def test_a_feature_found_by_luck_is_warned_of():
    with pytest.warns(CoverageWarning, match=r"x = 0\.(5|49).*narrower"):
        assert read_function(untraceable(lambda x: abs(x - 0.5) < 1e-8), 40, infidelity=1e-4).scale


@pytest.mark.slow
def test_no_clock_decides_what_is_found(monkeypatch):
    hours = itertools.count(step=3600.0)
    for clock in ("thread_time", "process_time", "perf_counter"):
        monkeypatch.setattr(time, clock, lambda: next(hours))
    prep = StatePrep(lambda x: 1 + 30 * (abs(x - 0.31234567) < 2e-6), 22, method="mps")
    monkeypatch.undo()
    outside, inside = amplitudes(prep, [0, round(0.31234567 * 2**22)])
    assert inside / outside == pytest.approx(31, rel=0.05)


@pytest.mark.parametrize(("exp", "n", "bits"), [(math.exp, 22, 18), (mpmath.exp, 15, 12)])
def test_a_check_that_is_cut_short_is_warned_of(exp, n, bits):
    calls = itertools.count()
    function = read_function(lambda x: (next(calls), exp(x))[1], n, infidelity=1e-4)
    with pytest.warns(CoverageWarning, match=rf"cut short at 2\*\*{bits} "):
        assert function.scale**2 == pytest.approx((math.e**2 - 1) / 2, rel=1e-4)
    assert 2**bits < next(calls) < 2 ** (bits + 1)


def test_only_a_figure_from_samples_has_a_floor():
    assert StatePrep(lambda x: 1 + 0 * x, 10).infidelity < 1e-20
    assert StatePrep(lambda x: 1 + 0 * x, 40).infidelity == 1e-12
    with pytest.warns(UserWarning, match="use fit_to_backend"):
        assert 1e-14 <= StatePrep(np.exp, 64, infidelity=1e-12).infidelity <= 1e-12


def bell(*x):
    return np.exp(-sum((v - k % 3) ** 2 for k, v in enumerate(x)) / 4)


def test_the_gates_of_a_product_of_many_variables():
    prep = StatePrep(stats.multivariate_normal(np.arange(17) % 3), (3,) * 17, domain=(-4, 4))
    x = points(3, -4, 4)
    lines = [normalised(np.exp(-((x - k % 3) ** 2) / 4)) for k in range(17)]
    digits = np.random.default_rng(0).integers(-1, 2, (8, 17)) + 4 + np.arange(17) % 3
    expected = [math.prod(line[j] for line, j in zip(lines, row, strict=True)) for row in digits]
    found = amplitudes(prep, (digits @ 8 ** np.arange(17)).tolist())
    np.testing.assert_allclose(found, expected, rtol=0.05)


def test_equal_factors_share_a_circuit_and_unequal_ones_do_not():
    built = []

    def method(factor, infidelity):
        built.append(infidelity)
        return build_grover_rudolph(factor, infidelity, CX_COUNT)

    function = read_function(bell, (2,) * 7, domain=(-2, 4), infidelity=1e-3)
    circuit = QuantumCircuit(14)
    by_register(function, ErrorBudget(1e-3), method).program.write_to(circuit)
    assert len(built) == 3
    assert simulate(circuit).infidelity_to(function.amplitudes()) <= 1e-3


@pytest.mark.slow
def test_the_steps_of_all_registers_have_a_limit():
    with pytest.raises(ValueError, match=r"200 registers.*steps"):
        AdiabaticStatePrep(stats.multivariate_normal(np.zeros(200)), (6,) * 200)


@pytest.mark.slow
@pytest.mark.parametrize("count", [10, 200])
def test_a_callable_of_many_variables_splits_into_its_factors(count):
    with pytest.warns(CoverageWarning, match=f"{count} variables"):
        factors = read_function(
            untraceable(bell), (4,) * count, domain=(-5, 5), infidelity=1e-4
        ).factors
    assert len(factors) == count
    for k in (0, 4, count - 1):
        expected = normalised(np.exp(-((points(4, -5, 5) - k % 3) ** 2) / 4))
        np.testing.assert_allclose(factors[k].amplitudes(), expected, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "f",
    [
        untraceable(lambda *x: bell(*x) * np.exp(1e-3 * x[7] * x[31])),
        untraceable(lambda *x: bell(*x) + bell(*(v + 3 for v in x))),
        stats.multivariate_normal(np.zeros(50), 0.1 + np.eye(50)),
    ],
)
def test_many_coupled_variables_are_refused_where_a_comb_cannot_serve(f):
    for call in (AdiabaticStatePrep, lambda *a, **k: FunctionOracle(*a, value_bits=8, **k)):
        with pytest.raises(ValueError, match="50 variables"):
            call(f, (6,) * 50, domain=(-5, 5))
    with pytest.raises(ValueError, match="50 variables"):
        filling_ratio(f, [(-5, 5)] * 50)


def test_quadrature_in_many_variables_is_refused():
    with pytest.raises(ValueError, match=r"20 variables.*integral"):
        StatePrep(bell, (1,) * 20, encoding="integral")
