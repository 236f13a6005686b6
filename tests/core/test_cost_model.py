"""Each formula from which a planner estimates gates, against the count of the circuit."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

from qiskit_rank1 import StatePrep, simulate
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.compiler.table import ORACLE_OVERHEAD
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT, OBJECTIVES, CostModel, Gates
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.methods.grover_rudolph.multi_controlled import multi_controlled_ry
from qiskit_rank1.methods.grover_rudolph.planner import RotationPlanner
from qiskit_rank1.methods.grover_rudolph.walsh_pursuit import multi_controlled_gates, parity_gates
from qiskit_rank1.methods.mps.circuit import write_cosine_sine
from qiskit_rank1.methods.mps.sites import CosineSine, cosine_sine_cx
from qiskit_rank1.oracles.loader import Loader
from qiskit_rank1.oracles.planning.tolerances import MeanSquareError
from qiskit_rank1.synthesis.parity import ParityRotationGate, ParitySequence
from tests.reference import lognormal, normal, transpiled_cx


def counted_cx(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return transpiled_cx(circuit)


@pytest.mark.parametrize("width", range(2, 7))
def test_a_site_in_closed_form(width):
    rng, half = np.random.default_rng(width), 2 ** (width - 1)
    blocks = np.linalg.qr(rng.normal(size=(2, half, half, 2)) @ [1, 1j])[0]
    program = write_cosine_sine(CosineSine(rng.random(half), tuple(blocks)), tolerance=1.0)
    assert count_resources(program).cx == cosine_sine_cx(width)


@pytest.mark.parametrize("width", [*range(1, 12), 31])
def test_a_multi_controlled_rotation(width):
    gate = multi_controlled_ry(width, 1, 0.3)
    assert CX_COUNT.estimate(multi_controlled_gates(width)) == counted_cx(gate)


@pytest.mark.parametrize("f", [normal, lognormal, np.sqrt])
def test_the_walsh_terms_of_a_qubit(f):
    planner = RotationPlanner(read_function(f, 12, infidelity=1e-7), ErrorBudget(1e-7))
    plan = planner.choose(CX_COUNT, allows_multi_controlled=True)
    gates = [
        ParityRotationGate(
            ParitySequence(each.masks, len(each.controls), from_zero=True), each.coefficients
        )
        for each in plan.angles
    ]
    distances = [
        np.bitwise_count(mask ^ each.masks[:count]).min()
        for each in plan.angles
        for count, mask in enumerate(each.masks)
        if count
    ]
    estimate = sum(CX_COUNT.estimate(parity_gates(int(distance))) for distance in distances)
    # The way back from the last term is not priced, and is longest for an even function.
    assert 2 / 3 <= estimate / sum(map(counted_cx, gates)) <= 1.25


@pytest.mark.parametrize("f", [normal, np.sqrt])
@pytest.mark.parametrize(("degree", "budget"), [(0, 1e-4), (1, 1e-6), (2, 1e-8), (3, 1e-11)])
@pytest.mark.slow
def test_a_table_or_arithmetic(f, degree, budget):
    sampled = read_function(f, 24, infidelity=budget).sampled
    (encoding,) = MeanSquareError(sampled, budget).encodings(degree, 2**16)
    estimate, counted = encoding.loader.estimated_gates(), count_resources(Loader(encoding).gate)
    assert estimate.toffoli == pytest.approx(counted.toffoli, rel=0.15)
    assert CX_COUNT.estimate(estimate) == pytest.approx(counted.cx, rel=0.15)


@pytest.mark.parametrize("method", ["amplified", "adiabatic"])
def test_an_oracle_method_spends_at_least_its_overhead(method):
    cost = StatePrep(normal, 8, method=method, infidelity=1e-3).resources().cx
    assert CX_COUNT.estimate(ORACLE_OVERHEAD) <= cost


class FewestRotations(CostModel):
    unit = "rotations"
    prices = Gates(cx=0.01, toffoli=0.01, rotations=1)

    def of(self, counts):
        return counts.rotations


@pytest.mark.filterwarnings("ignore:infidelity=1e-09 is below")
def test_a_new_objective_needs_only_a_row(monkeypatch):
    monkeypatch.setitem(OBJECTIVES, "rotations", FewestRotations())
    for method, oracle in (("auto", None), ("amplified", "arithmetic")):
        usual = StatePrep(np.exp, 12, method=method, infidelity=1e-9)
        other = StatePrep(np.exp, 12, method=method, infidelity=1e-9, optimize="rotations")
        assert other.resources().rotations <= usual.resources().rotations
        assert simulate(other).infidelity <= 1e-9
        assert other.oracle == oracle != (usual.oracle or "")
