import io
import pickle
from collections import defaultdict

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.quantum_info import Operator
from scipy import sparse

from qiskit_rank1 import OutOfReach, StatePrep, engine
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import read_objective
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.methods.sparse.entries import RankedEntries
from qiskit_rank1.methods.sparse.hashed import build_hashed
from tests.numerics.test_perfect_hash import of_weight, scattered, subspace

KINDS = {
    "complex": lambda noise: noise @ [1, 1j],
    "signed": lambda noise: noise[:, 0],
    "positive": lambda noise: np.abs(noise[:, 0]),
    "equal": lambda noise: np.full(len(noise), -1j),
}

KEYS = {
    "two": (scattered(2, 9), 9),
    "three": (scattered(3, 9), 9),
    "a power of two": (scattered(16, 30), 30),
    "one more": (scattered(17, 30), 30),
    "weight 2": (of_weight(2, 8), 8),
    "consecutive": (list(range(2**20 - 9, 2**20 + 11)), 22),
    "subspace": (subspace(4, 40), 40),
    "half of all": (scattered(16, 5), 5),
    "wide": (scattered(12, 300), 300),
}


def vector(keys, kind):
    noise = np.random.default_rng(len(keys)).normal(size=(len(keys), 2))
    return dict(zip(keys, KINDS[kind](noise).tolist(), strict=True))


def hashed(target, n, infidelity, optimize="t", max_ancillas=None):
    """The hashed circuit, even where it is not the cheapest."""
    entries = RankedEntries(
        read_function(target, n, infidelity=infidelity), ErrorBudget(infidelity)
    )
    candidate = build_hashed(entries, read_objective(optimize, max_ancillas))
    candidate.program.write_to(circuit := QuantumCircuit(candidate.program.num_qubits))
    return circuit, candidate.infidelity


def by_matrices(circuit, qubits=None, state=None):
    """The nonzero amplitudes, from Qiskit's matrix of each small gate in turn."""
    state = {key: a * np.exp(1j * circuit.global_phase) for key, a in (state or {0: 1}).items()}
    for step in circuit.data:
        places = [circuit.find_bit(qubit).index for qubit in step.qubits]
        places = [qubits[place] for place in places] if qubits else places
        if len(places) > 3:
            state = by_matrices(step.operation.definition, places, state)
            continue
        keys = [
            sum((k >> b & 1) << at for b, at in enumerate(places)) for k in range(1 << len(places))
        ]
        columns = zip(keys, Operator(step.operation).data.T.tolist(), strict=True)
        moves = {old: [(k, a) for k, a in zip(keys, col, strict=True) if a] for old, col in columns}
        after = defaultdict(complex)
        for key, amplitude in state.items():
            for new, factor in moves[key & keys[-1]]:
                after[key & ~keys[-1] | new] += factor * amplitude
        state = {key: a for key, a in after.items() if abs(a) > 1e-12}
    return state


def overlap(state, target):
    """With every ancilla at 0."""
    total = sum(np.conj(value) * state.get(key, 0) for key, value in target.items())
    return total / np.linalg.norm(list(target.values()))


def amplitudes(circuit):
    return engine.run(circuit).nonzero_amplitudes(range(circuit.num_qubits))


def simulated_overlap(circuit, target):
    return overlap(amplitudes(circuit), target)


def assert_predicted(found, predicted, infidelity):
    assert 1 - abs(found) ** 2 <= infidelity
    assert predicted == pytest.approx(1 - abs(found) ** 2, rel=0.1, abs=1e-12)
    assert abs(np.angle(found)) < 0.05 * np.sqrt(infidelity), "wrong global phase"


@pytest.mark.sweep
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", KEYS)
def test_amplitudes_phases_and_ancillas(name, kind):
    keys, n = KEYS[name]
    circuit, predicted = hashed(target := vector(keys, kind), n, 1e-3)
    assert_predicted(simulated_overlap(circuit, target), predicted, 1e-3)


@pytest.mark.parametrize("name", ["one more", "subspace", "weight 2"])
def test_without_toffolis_the_loader_is_exact(name):
    keys, n = KEYS[name]
    circuit, _ = hashed(target := vector(keys, "complex"), n, 1e-10, "cx")
    assert overlap(by_matrices(circuit), target) == pytest.approx(1, abs=1e-10)


@pytest.mark.slow
def test_the_gates_by_their_matrices():
    target = vector(scattered(40, 10), "signed")
    prep = StatePrep(target, 10, infidelity=0.03, optimize="t", method="sparse")
    assert "row_lookup" in prep.count_ops()
    assert_predicted(overlap(by_matrices(prep), target), prep.infidelity, 0.03)


def test_fewer_ancillas_cost_more_t_gates():
    target, counts = vector(scattered(130, 40), "signed"), []
    for most in 200, 30, 7:
        prep = StatePrep(target, 40, infidelity=1e-2, optimize="t", max_ancillas=most)
        assert "row_lookup" in prep.count_ops()
        assert prep.num_ancillas <= most
        assert_predicted(simulated_overlap(prep, target), prep.infidelity, 1e-2)
        counts.append(prep.resources().t)
    assert counts[0] < counts[1] < counts[2]
    with pytest.raises(OutOfReach, match="max_ancillas"):
        hashed(target, 40, 1e-2, max_ancillas=3)


def test_a_subspace_needs_no_table_of_keys():
    target = vector(subspace(6, 60), "signed")
    prep = StatePrep(target, 60, infidelity=1e-8)
    assert (prep.num_ancillas, prep.method) == (0, "sparse")
    assert prep.resources().cx < 64 + 54 * 4
    assert overlap(by_matrices(prep), target) == pytest.approx(1, abs=1e-8)


@pytest.mark.slow
def test_the_t_count_grows_as_a_root():
    few, many, over = (
        StatePrep(vector(scattered(count, 64), "complex"), 64, optimize="t").resources().t
        for count in (250, 1000, 1100)
    )
    assert many < min(2.2 * few, 5300)
    assert over < 1.15 * many


@pytest.mark.slow
def test_a_long_tail_is_cut_alike_in_every_form():
    keys = scattered(3000, 18)
    dense = np.zeros(2**18)
    dense[keys] = np.random.default_rng(0).permutation((-1) ** np.arange(3000) / np.arange(1, 3001))
    target = {key: dense[key] for key in keys}
    forms = target, {f"{key:018b}": dense[key] for key in keys}, dense, sparse.csr_array([dense])
    preps = [StatePrep(f, 18, infidelity=1e-2, optimize="t") for f in forms]
    assert len({prep.resources().t for prep in preps}) == 1
    assert preps[0].resources().t < 1700
    assert_predicted(simulated_overlap(preps[0], target), preps[0].infidelity, 1e-2)


@pytest.mark.slow
def test_qiskit_habits():
    target = vector(scattered(40, 20), "signed")
    prep = StatePrep(target, 20, infidelity=1e-2, optimize="t")
    assert "row_lookup" in prep.count_ops()
    assert prep == StatePrep(target, 20, infidelity=1e-2, optimize="t")
    expected = simulated_overlap(prep, target)
    qpy.dump(prep, file := io.BytesIO())
    for copy in pickle.loads(pickle.dumps(prep)), qpy.load(io.BytesIO(file.getvalue()))[0]:
        assert simulated_overlap(copy, target) == pytest.approx(expected)
    for text in QuantumCircuit.from_qasm_str(qasm2.dumps(prep)), qasm3.loads(qasm3.dumps(prep)):
        assert abs(simulated_overlap(text, target)) == pytest.approx(abs(expected))
    assert simulated_overlap(prep.compose(prep.inverse()), {0: 1}) == pytest.approx(1)
    controlled = QuantumCircuit(prep.num_qubits + 1)
    controlled.h(0)
    controlled.append(prep.to_gate().control(), controlled.qubits)
    state = amplitudes(controlled)
    assert state[0] == pytest.approx(0.5**0.5)
    moved = {2 * key + 1: value for key, value in target.items()}
    assert overlap(state, moved) == pytest.approx(0.5**0.5 * expected)


@pytest.mark.parametrize(
    ("count", "n", "infidelity", "most"),
    [
        (12, 40, 1e-4, 298),
        (16, 40, 1e-4, 90),
        pytest.param(20, 9, 1e-2, 300, marks=pytest.mark.slow),
    ],
)
def test_few_equal_entries_are_not_hashed_if_that_costs_more(count, n, infidelity, most):
    target = dict.fromkeys(np.random.default_rng(0).choice(2**n, count, replace=False).tolist(), 1)
    prep = StatePrep(target, n, infidelity=infidelity, optimize="t", method="sparse")
    assert prep.resources().t <= most
    assert_predicted(simulated_overlap(prep, target), prep.infidelity, infidelity)
