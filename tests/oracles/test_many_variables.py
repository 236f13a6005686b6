"""From seven variables on, each entry point gives a result or a quick refusal with a way out."""

import itertools
import tracemalloc

import numpy as np
import pytest
from qiskit import QuantumCircuit

from qiskit_rank1 import (
    CoverageWarning,
    FunctionOracle,
    FunctionPhase,
    FunctionRotation,
    OutOfReach,
)
from qiskit_rank1.engine import map_basis_states
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning import many_variables
from tests.formulas import untraceable
from tests.oracles.test_angle_gates import BOTH, worst_error

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_rank1.CoverageWarning")

SPINS = {"domain": (-1, 1), "endpoint": True}
SLOW = pytest.mark.slow


@pytest.fixture(autouse=True)
def light_scan(monkeypatch):
    monkeypatch.setattr("qiskit_rank1.functions.sampling.limits.SCAN_BITS", 14)


def chain(*spins):
    return 0.4 * sum(a * b for a, b in itertools.pairwise(spins))


def put(*prices):
    return np.maximum(0.45 - sum(prices) / len(prices), 0)


def oracle(f, sizes):
    return FunctionOracle(f, sizes, value_bits=8)


def random_inputs(count, size):
    """Basis states, and the index of each variable in them."""
    indices = np.random.default_rng(0).integers(2**size, size=(count, 64))
    return [sum(j << size * v for v, j in enumerate(row)) for row in indices.T.tolist()], indices


@pytest.mark.parametrize(
    ("kind", "count"),
    [
        (FunctionRotation, 7),
        (FunctionPhase, 30),
        pytest.param(FunctionRotation, 22, marks=SLOW),
        pytest.param(FunctionRotation, 40, marks=SLOW),
        pytest.param(FunctionPhase, 101, marks=SLOW),
    ],
)
@pytest.mark.parametrize("f", [chain, untraceable(chain)], ids=["formula", "sampled"])
def test_a_chain_of_spins_takes_two_cx_a_bond(f, kind, count):
    gate = kind(f, (1,) * count, **SPINS)
    inputs, indices = random_inputs(count, 1)
    assert worst_error(gate, inputs, chain(*(2.0 * indices - 1))) <= 1e-3
    assert gate.resources().cx <= 2 * (count - (kind is FunctionPhase))


@SLOW
def test_a_sum_of_more_bits_than_a_quadratic_may_have():
    gate = FunctionPhase(untraceable(lambda *x: sum(x)), (4,) * 101)
    inputs, indices = random_inputs(101, 4)
    assert worst_error(gate, inputs, indices.sum(axis=0) / 16) <= 1e-3


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("build", "count", "size"),
    [
        pytest.param(build, count, size, marks=() if is_quick else SLOW)
        for build in (*BOTH, oracle)
        for count in (7, 22, 40, 101)
        for size in (1, 4)
        for is_quick in [build is oracle or (build, count, size) == (FunctionPhase, 22, 4)]
        if count * size > 22 or (build, count) == (oracle, 22)
    ],
)
def test_a_basket_with_no_formula_is_refused_after_little_work(build, count, size):
    coordinates = 0

    def counted(*prices):
        nonlocal coordinates
        coordinates += np.size(prices[0]) * count
        return put(*prices)

    tracemalloc.start()
    try:
        with pytest.raises(OutOfReach, match=f"has {count} variables.*from_circuit"):
            build(untraceable(counted), (size,) * count)
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2**30
    assert kept < 2**26
    assert coordinates < 2**28


@pytest.mark.filterwarnings("error::qiskit_rank1.CoverageWarning")
def test_only_a_search_is_warned_of():
    with pytest.warns(CoverageWarning, match="7 variables") as caught:
        FunctionPhase(untraceable(lambda *x: sum(x)), (4,) * 7)
    assert len(caught) == 1
    FunctionPhase(lambda *x: sum(x), (4,) * 7)
    FunctionPhase(untraceable(lambda *x: sum(x)), (2,) * 7)
    FunctionPhase(0.3, (4,) * 7)


@pytest.mark.slow
def test_a_payoff_far_out_of_the_money_is_not_taken_for_zero():
    def call(*x):
        return np.maximum(sum(x) - 18, 0)

    with pytest.raises(OutOfReach):
        FunctionPhase(untraceable(call), (4,) * 22)
    assert worst_error(FunctionPhase(call, (4,) * 22), [0, 2**88 - 1], np.array([0, 2.625])) <= 1e-3


def test_a_fit_that_is_on_course_may_pass_the_free_work(monkeypatch):
    monkeypatch.setattr(many_variables, "_FREE_WORK", 2**18)
    sampled = SampledFunction.whole
    bits, j = (2,) * 7, np.arange(4**7)
    smooth = sampled(bits, (j % 4 + j // 4 % 4) ** 2.0)
    assert many_variables.fit_within_work(smooth, 1, 0.3, 2**16).errors.max() <= 0.3
    with pytest.raises(OutOfReach):
        many_variables.fit_within_work(sampled(bits, np.sin(j**2.0)), 1, 1e-9, 2**16)


@pytest.mark.parametrize("kind", BOTH)
def test_the_ways_out_work(kind):
    inputs, indices = random_inputs(7, 1)
    assert worst_error(kind(put, (1,) * 7), inputs, put(*indices / 2)) <= 1e-3

    parity = QuantumCircuit(102)
    parity.cx(range(101), 101)
    gate = kind(FunctionOracle.from_circuit(parity, 101, 1, scale=0.7), (1,) * 101)
    inputs, indices = random_inputs(101, 1)
    assert worst_error(gate, inputs, 0.7 * (indices.sum(axis=0) % 2)) <= 1e-3


def test_an_oracle_of_seven_small_variables():
    gate, (inputs, indices) = oracle(put, (1,) * 7), random_inputs(7, 1)
    values = [gate.decode(output >> 7) for output in map_basis_states(gate, inputs)[0]]
    np.testing.assert_allclose(values, put(*indices / 2), atol=gate.max_error + 1e-12)
