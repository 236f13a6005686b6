"""Estimates whose objective qubit is set by the gates of ``expectation_circuit``."""

import math

import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy import stats

from qiskit_rank1 import (
    ExactSampler,
    FunctionOracle,
    OutOfReach,
    expectation,
    expectation_circuit,
    simulate,
)
from qiskit_rank1.applications.amplitude import estimation
from qiskit_rank1.applications.amplitude.grover import ComparisonCircuits
from qiskit_rank1.applications.amplitude.scale import PayoffScale
from qiskit_rank1.applications.execution import Executor
from qiskit_rank1.applications.expectation import _read
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.functions.reading.intake import grid_options
from tests.applications.contracts import only_by

WEIGHTS = [1, 4, 2, 3]


def square(k):
    return k * k - 2


def signed_index():
    circuit = QuantumCircuit(4)
    circuit.cx([0, 1], [2, 3])
    return FunctionOracle.from_circuit(circuit, 2, 2, signed=True)


@pytest.mark.parametrize("way", ["its oracle", "formula", "table", "rotation"])
def test_each_grover_step_adds_twice_the_angle(way, monkeypatch):
    only_by(way, monkeypatch)
    is_oracle = way == "its oracle"
    options = grid_options(None if is_oracle else (0, 4), "pointwise", False, None, False)
    payoff, law = _read(signed_index() if is_oracle else square, WEIGHTS, 2, options)
    mean = np.average([0, 1, -2, -1] if is_oracle else square(np.arange(4)), weights=WEIGHTS)
    circuits = ComparisonCircuits(Executor("test", None, None, 1), payoff, law)
    scale = PayoffScale(-2.5, 7.5)
    scale = scale.including(circuits.compile(scale, 0.01, 0.1))
    chances = []
    for steps in range(4):
        program = circuits.program(steps)
        program.write_to(circuit := QuantumCircuit(program.num_qubits))
        chances.append(simulate(circuit).probabilities([2])[1])
        assert count_resources(program).oracle_calls == 2 * steps + 1
    angle = math.asin(chances[0] ** 0.5)
    assert scale.value(angle) == pytest.approx(mean, abs=0.1)
    assert chances == pytest.approx(np.sin(np.array([1, 3, 5, 7]) * angle) ** 2, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("weights", [WEIGHTS, [9, 1, 1, 0], [1, 0, 0, 99]])
def test_a_whole_estimate_by_comparison(weights, monkeypatch):
    only_by("formula", monkeypatch)
    monkeypatch.setattr(estimation, "circuits_for", lambda *given: ComparisonCircuits(*given[:3]))
    result = expectation(square, weights, 2, domain=(0, 4), rtol=0.05, confidence=0.99, seed=1)
    low, high = result.interval
    assert low <= np.average(square(np.arange(4)), weights=weights) <= high
    assert high - low <= 0.1 * abs(result.value)


class Reached(Exception):
    pass


class Refusing(ExactSampler):
    def run(self, pubs, *, shots=None):
        raise Reached(count_resources(pubs[0][0]))


def barrier(*shocks):
    path = 100 * np.exp(np.cumsum(0.1 * np.array(shocks), axis=0))
    return np.maximum(path[-1] - 100, 0) * (np.max(path, axis=0) < 130)


def large_loss(*defaults):
    return np.arange(1, 31) @ defaults > 120


@pytest.mark.slow
@pytest.mark.parametrize(
    ("contract", "domain", "atol"),
    [
        ((barrier, [stats.norm()] * 5, (6,) * 5), (-3.5, 3.5), 0.02),
        ((large_loss, [stats.bernoulli(0.1)] * 30, (1,) * 30), None, 1e-4),
    ],
)
def test_a_large_contract_reaches_the_users_sampler_alone(contract, domain, atol):
    with pytest.raises(OutOfReach, match="expectation_circuit builds"):
        expectation(*contract, domain=domain)
    with pytest.raises(Reached) as caught:
        expectation(*contract, domain=domain, sampler=Refusing())
    alone = expectation_circuit(*contract, domain=domain, atol=atol).resources()
    assert caught.value.args[0].cx < 1.5 * alone.cx
