"""Amplitude estimation of payoffs that are formulas."""

import numpy as np
import pytest

from qiskit_rank1 import ExactSampler, estimate_norm, expectation, integrate
from qiskit_rank1.applications.amplitude import objective
from qiskit_rank1.applications.amplitude.payoff_range import payoff_range
from qiskit_rank1.oracles.values import read_values


@pytest.fixture(autouse=True)
def light_scan(monkeypatch):
    monkeypatch.setattr("qiskit_rank1.functions.sampling.limits.SCAN_BITS", 14)


@pytest.mark.parametrize(
    ("f", "sizes", "least", "most"),
    [
        (lambda x: x + 5 * np.exp(-(((x - 0.7123457) / 2e-10) ** 2)), 40, 0, 5.712345),
        (lambda *x: np.maximum(sum(x) - 18, 0), (4,) * 22, 0, 2.625),
        (lambda x, y: x * y - x * x, (20, 20), -0.999998, 0.249999),
    ],
)
def test_the_range_holds_every_value_and_is_tight(f, sizes, least, most):
    grid = {"domain": None, "encoding": "pointwise", "endpoint": False, "grid_map": None}
    low, high = payoff_range(read_values(f, sizes, **grid).values)
    assert low <= least
    assert most <= high
    assert high - low <= 1.03 * (most - least)


def put(*prices):
    return np.maximum(0.5 - sum(prices) / len(prices), 0)


SIZES = (1,) * 11
PUT = put(*np.meshgrid(*[[0, 0.5]] * 11))
ESTIMATES = {
    "expectation": (lambda **o: expectation(put, np.ones((2,) * 11), SIZES, **o), PUT.mean()),
    "integrate": (lambda **o: integrate(put, SIZES, method="amplitude", **o), PUT.mean()),
    "norm": (lambda **o: estimate_norm(put, SIZES, method="amplitude", **o), (PUT**2).mean()),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ESTIMATES)
def test_the_payoff_gate_is_built_from_the_formula(name, monkeypatch):
    designs = []
    design_angle = objective.design_angle

    def recorded(*arguments):
        designs.append(design_angle(*arguments))
        return designs[-1]

    monkeypatch.setattr(objective, "design_angle", recorded)
    run, truth = ESTIMATES[name]
    low, high = run(rtol=0.4, confidence=0.999, sampler=ExactSampler(seed=1)).interval
    assert low <= truth <= high
    assert {design.oracle for design in designs} == {"formula"}
