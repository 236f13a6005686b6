"""The accuracy promise after layout, routing and optimisation."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap

from qiskit_rank1 import AdiabaticStatePrep, StatePrep, fit_to_backend, simulate
from qiskit_rank1.compiler.table import METHODS
from qiskit_rank1.core.cost_model import CX_COUNT
from tests.reference import FAST, normalised, points

FLOOR = 1e-8
FAMILIES = [
    lambda a, x: 1 / (1 + a * x),
    lambda a, x: np.exp(-4 * a * (x - 0.4) ** 2),
    lambda a, x: np.exp(-3 * a * abs(x - 0.3)),
    lambda a, x: 1 + 1e-4 * a * np.sin(5 * x),
    lambda a, x: np.exp(1j * a * x * x - 4 * x),
]


def routed(circuit, level, entangler="cz"):
    return transpile(
        circuit,
        basis_gates=[entangler, "rz", "sx", "x"],
        coupling_map=CouplingMap.from_line(circuit.num_qubits),
        optimization_level=level,
        seed_transpiler=0,
    )


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    family=st.sampled_from(FAMILIES),
    a=st.floats(0.5, 2),
    n=st.integers(2, 5),
    method=st.sampled_from([name for name, row in METHODS.items() if row.suits(CX_COUNT)]),
    digits=st.integers(4, 12),
    level=st.sampled_from([2, 3]),
    entangler=st.sampled_from(["cz", "cx", "ecr"]),
)
@pytest.mark.slow
def test_the_promise_holds_or_is_warned_of(family, a, n, method, digits, level, entangler):
    infidelity, n = 10.0**-digits, min(n, 3) if method == "adiabatic" else n
    values = family(a, points(n))
    with warnings.catch_warnings(record=True, action="always") as caught:
        prep = StatePrep(values, n, method=method, infidelity=infidelity)
    assert any("fit_to_backend" in str(each.message) for each in caught) == (infidelity < FLOOR)
    target = normalised(values)
    plain = routed(prep, level, entangler)
    assert simulate(plain).infidelity_to(target, range(n)) <= max(infidelity, FLOOR)
    if infidelity < FLOOR:
        line = CouplingMap.from_line(prep.num_qubits)
        basis = [entangler, "rz", "sx", "x"]
        backend = GenericBackendV2(prep.num_qubits, basis, coupling_map=line, seed=0)
        fitted, _ = fit_to_backend(prep, backend, optimization_level=level)
        assert simulate(fitted).infidelity_to(target, range(n)) <= infidelity


@pytest.mark.filterwarnings("ignore:infidelity=.* is below")
@pytest.mark.parametrize(
    ("build", "infidelity"),
    [
        (
            lambda e: StatePrep(lambda x: 1 / (1 + x), 5, method="grover_rudolph", infidelity=e),
            1e-10,
        ),
        (
            lambda e: StatePrep(lambda x: 1 / (1 + x), 13, method="grover_rudolph", infidelity=e),
            3e-9,
        ),
        (lambda e: AdiabaticStatePrep(FAMILIES[1](1, points(3)), 3, infidelity=e, **FAST), 1e-8),
    ],
)
@pytest.mark.slow
def test_small_rotations_survive_routing(build, infidelity):
    prep = build(infidelity)
    assert simulate(routed(prep, 2)).infidelity_to(prep) <= infidelity
