"""The distribution of an expectation, as the user's own circuit or as a sparse vector."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import StatePreparation
from qiskit.quantum_info import Statevector, random_unitary
from qiskit_aer.primitives import SamplerV2
from scipy import stats

from qiskit_rank1 import AdiabaticStatePrep, StatePrep, expectation, expectation_circuit, simulate
from tests.applications.contracts import result_of

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning")

PAYOFF = np.array([-1, 0.5, 2, 3.25])


def with_garbage():
    """Two index qubits that stay entangled with a third, and a fourth that is left rotated."""
    circuit = QuantumCircuit(4, 1)
    circuit.ry(0.7, [0, 2, 3])
    circuit.barrier()
    circuit.cry(1.9, 2, 1)
    circuit.cx(1, 0)
    return circuit


def of(build, size=2):
    circuit = QuantumCircuit(size, 1)
    build(circuit)
    return circuit


LOADERS = {
    "garbage": with_garbage,
    "gate": lambda: StatePreparation([0.1, 0.7j, -0.5, 0.5]),
    "matrix": lambda: of(lambda c: c.unitary(random_unitary(8, seed=1), range(3)), 3),
    "instruction": lambda: with_garbage().to_instruction(),
    "ancillas": lambda: StatePrep([1, 2, 3, 1], 2, method="amplified"),
    "empty": lambda: QuantumCircuit(2),
}


def mean_under(loader):
    if isinstance(loader, StatePrep):
        return simulate(loader).probabilities([0, 1]) @ PAYOFF
    circuit = QuantumCircuit(loader.num_qubits, loader.num_clbits).compose(loader)
    return Statevector(circuit.decompose()).probabilities([0, 1]) @ PAYOFF


@pytest.mark.sweep
@pytest.mark.parametrize("name", LOADERS)
@pytest.mark.parametrize(
    ("optimize", "atol"), [("cx", 1e-8), pytest.param("t", 1e-3, marks=pytest.mark.slow)]
)
def test_a_circuit_counts_as_exact(name, optimize, atol):
    loader = LOADERS[name]()
    circuit = expectation_circuit(PAYOFF, loader, 2, atol=atol, optimize=optimize)
    assert result_of(circuit) == pytest.approx(mean_under(loader), abs=atol)
    assert optimize != "t" or circuit.resources().t is not None


@pytest.mark.parametrize("name", ["garbage", pytest.param("ancillas", marks=pytest.mark.slow)])
def test_the_grover_step_reflects_about_all_of_a_loader(name):
    loader = LOADERS[name]()
    low, high = expectation(PAYOFF, loader, 2, rtol=0.03, confidence=0.999, seed=1).interval
    assert low <= mean_under(loader) <= high


@pytest.mark.slow
def test_aer_runs_the_inverse_of_qiskits_own_loader():
    loader = LOADERS["gate"]()
    result = expectation(PAYOFF, loader, 2, rtol=0.1, confidence=0.999, sampler=SamplerV2(seed=1))
    assert result.interval[0] <= mean_under(loader) <= result.interval[1]


@pytest.mark.slow
def test_a_state_that_qiskit_fails_to_synthesise():
    x = np.linspace(-4, 4, 2**8)
    loader = QuantumCircuit(8)
    loader.prepare_state(np.exp(-(x**2) / 4), normalize=True)
    truth = np.average(x**2, weights=np.exp(-(x**2) / 2))
    assert result_of(expectation_circuit(x**2, loader, 8, atol=1e-7)) == pytest.approx(
        truth, abs=1e-7
    )


def test_a_preparation_brings_its_grid():
    prep = StatePrep(stats.norm(5, 1), 3, domain=(2, 8), endpoint=True)
    for grid, mean in [({}, 5), ({"domain": (0, 2)}, 1)]:
        circuit = expectation_circuit(lambda x: x, prep, 3, atol=0.01, **grid)
        assert result_of(circuit) == pytest.approx(mean, abs=0.03)


def test_a_preparation_of_other_sizes_needs_a_domain():
    prep = StatePrep([1, 2, 3, 4], 2, domain=(2, 8))
    with pytest.raises(ValueError, match="Give those sizes, or give domain"):
        expectation_circuit(np.add, prep, (1, 1), atol=0.1)
    expectation_circuit(np.add, prep, (1, 1), atol=0.1, domain=(2, 8))


def test_a_circuit_without_a_domain_is_warned_of():
    loader = StatePrep([1, 2, 3, 4], 2, domain=(2, 8)).to_gate()
    with pytest.warns(UserWarning, match=r"read on \(0, 1\)\. Give domain"):
        expectation_circuit(np.exp, loader, 2, atol=0.1)


def test_bounds_that_are_not_read_are_warned_of():
    loader = with_garbage()
    loader.bounds = (2, 8)
    with pytest.warns(UserWarning, match=r"domain=distribution\.bounds"):
        expectation_circuit(np.exp, loader, 2, atol=0.1)
    expectation_circuit(np.exp, loader, 2, atol=0.1, domain=loader.bounds, endpoint=True)


def conditional(circuit):
    with circuit.if_test((0, 1)):
        circuit.x(0)


def routed():
    return transpile(of(lambda c: c.cx(0, 1)), coupling_map=[[0, 1]], initial_layout=[1, 0])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: of(lambda c: c.reset(0)), "contains reset"),
        (lambda: of(lambda c: c.measure(0, 0)), "contains measure"),
        (lambda: of(lambda c: c.reset(0)).to_instruction(), "contains reset"),
        (lambda: of(lambda c: c.initialize([0, 1], 0)), "prepare_state in place of initialize"),
        (lambda: of(conditional), "contains if_else"),
        (lambda: AdiabaticStatePrep([1, 2, 2, 1], 2, infidelity=0.01), "contains reset"),
        (lambda: of(lambda c: c.ry(Parameter("a"), 0)), "unbound parameters, such as a"),
        (lambda: QuantumCircuit(1), "circuit of 1 qubits, but num_state_qubits asks for 2"),
        (lambda: Gate("opaque", 2, []), "cannot translate"),
        (routed, "no longer in order"),
    ],
)
@pytest.mark.parametrize("function", [expectation, expectation_circuit])
def test_a_circuit_that_cannot_serve_is_refused(function, build, message):
    with pytest.raises(ValueError, match=f"^distribution .*{message}"):
        function(PAYOFF, build(), 2, atol=0.1)


@pytest.mark.parametrize(
    ("counts", "sizes", "payoff", "mean"),
    [
        ({0: 1, 2**29: 3}, 30, lambda x: x >= 0.5, 0.75),
        ({(2**39, 0): 1, (0, 2**38): 3}, (40, 40), lambda x, y: x - 2 * y, -0.25),
    ],
)
def test_a_sparse_distribution_is_never_listed(counts, sizes, payoff, mean):
    circuit = expectation_circuit(payoff, counts, sizes, atol=0.01)
    assert result_of(circuit) == pytest.approx(mean, abs=0.01)


def test_a_negative_entry_of_a_sparse_distribution_is_named():
    with pytest.raises(ValueError, match=r"distribution is -1 at x = 0\.5"):
        expectation_circuit(np.exp, {1: 1, 2**29: -1}, 30, atol=0.01)
