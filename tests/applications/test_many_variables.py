"""With many variables, each application gives its result or refuses with a way out."""

from itertools import pairwise

import numpy as np
import pytest

from qiskit_rank1 import (
    ExactSampler,
    OutOfReach,
    SimulationTooLargeError,
    StatePrep,
    estimate_norm,
    expectation,
    find_maximum,
    importance_sample,
    integrate,
    sample,
    simulate,
    verify,
)
from tests.applications.cases import uniform

# A callable of so many variables may be searched without being covered.
pytestmark = pytest.mark.filterwarnings("ignore::qiskit_rank1.CoverageWarning")

LOOSE = {"rtol": 0.1, "confidence": 0.999, "seed": 1}
SIZES = {f"{count}x{bits}": (bits,) * count for count, bits in [(7, 4), (22, 1), (40, 1), (101, 3)]}
sizes_of_many = pytest.mark.parametrize("sizes", SIZES.values(), ids=SIZES)


def product(*x):
    return np.exp(sum(x) / len(x))


def coupled(*x):
    return 1 + sum(a * b for a, b in pairwise(x)) / len(x)


ON_SEVEN_BITS = np.meshgrid(*[[0, 0.5]] * 7)
BY_EVOLUTION = {
    "estimate_norm": (
        lambda f, sizes: estimate_norm(f, sizes, **LOOSE).interval,
        lambda values: np.mean(values**2),
    ),
    "integrate": (lambda f, sizes: integrate(f, sizes, **LOOSE).interval, np.mean),
    "verify": (
        lambda f, sizes: verify(uniform(sum(sizes)), f, sizes, shots=200, seed=1).interval,
        lambda values: np.mean(values) ** 2 / np.mean(values**2),
    ),
    "find_maximum": (
        lambda f, sizes: pytest.approx(find_maximum(f, sizes, power=1, shots=999, seed=1).value),
        np.max,
    ),
}


@sizes_of_many
@pytest.mark.parametrize("f", [product, coupled])
@pytest.mark.parametrize("name", BY_EVOLUTION)
def test_the_evolution_refuses_many_variables_on_a_large_grid(name, f, sizes):
    with pytest.raises(OutOfReach, match="Use fewer variables or qubits"):
        BY_EVOLUTION[name][0](f, sizes)


@pytest.mark.slow
@pytest.mark.parametrize("name", BY_EVOLUTION)
def test_the_evolution_takes_many_variables_on_a_small_grid(name):
    run, truth = BY_EVOLUTION[name]
    found, expected = run(coupled, (1,) * 7), truth(coupled(*ON_SEVEN_BITS))
    assert found == expected if name == "find_maximum" else found[0] <= expected <= found[1]


@pytest.mark.sweep
@sizes_of_many
@pytest.mark.parametrize("draw", [sample, importance_sample])
def test_draws_from_many_coupled_variables_are_refused(draw, sizes):
    with pytest.raises(OutOfReach, match="A product of one-variable functions may have any number"):
        draw(coupled, sizes, 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "power", "sizes"),
    [
        (sample, 1, SIZES["7x4"]),
        (sample, 1, SIZES["40x1"]),
        (importance_sample, 2, SIZES["22x1"]),
        (importance_sample, 2, SIZES["101x3"]),
    ],
)
def test_draws_from_a_product_of_many_variables(draw, power, sizes):
    draws = draw(lambda *x: np.exp(sum(x)), sizes, 1000, infidelity=1e-2, seed=1)
    x = np.arange(2 ** sizes[0]) / 2 ** sizes[0]
    assert draws.shape == (1000, len(sizes))
    assert draws.mean() == pytest.approx(np.average(x, weights=np.exp(power * x)), abs=0.02)


BY_AMPLITUDE = {
    "expectation": lambda f, sizes, **options: expectation(f, product, sizes, **options),
    "estimate_norm": lambda f, sizes, **options: estimate_norm(
        f, sizes, method="amplitude", **options
    ),
    "integrate": lambda f, sizes, **options: integrate(f, sizes, method="amplitude", **options),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "f", "sizes"),
    [
        ("expectation", coupled, SIZES["7x4"]),
        ("expectation", coupled, SIZES["101x3"]),
        ("estimate_norm", product, SIZES["22x1"]),
        ("integrate", coupled, SIZES["40x1"]),
    ],
)
def test_amplitude_estimation_refuses_what_the_default_sampler_cannot_hold(name, f, sizes):
    with pytest.raises(OutOfReach, match="the default sampler's limit is 16"):
        BY_AMPLITUDE[name](f, sizes, rtol=0.1)


@pytest.mark.slow
def test_amplitude_estimation_takes_a_payoff_that_reads_few_of_many_variables():
    low, high = expectation(lambda *x: x[0], product, (1,) * 40, **LOOSE).interval
    assert low <= 0.5 / (1 + np.exp(-0.5 / 40)) <= high


@pytest.mark.slow
def test_a_preparation_of_many_variables_is_checked_by_simulation():
    prep = StatePrep(product, (1,) * 22)
    with pytest.raises(OutOfReach, match=r"simulate\(prep\)\.infidelity"):
        verify(prep, product)
    assert simulate(prep).infidelity < 1e-4


def test_a_sampler_that_is_too_small_names_its_argument():
    def run(max_memory):
        sampler = ExactSampler(seed=1, max_memory=max_memory)
        return verify(uniform(4), np.exp, shots=10, sampler=sampler)

    with pytest.raises(OutOfReach, match=r"sampler=ExactSampler\(max_memory=") as caught:
        run(2**11)
    assert isinstance(caught.value, SimulationTooLargeError)
    assert run(2**24).shots == 10
