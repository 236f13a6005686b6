import io
import pickle
import random
from collections import defaultdict

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy, transpile
from qiskit.quantum_info import Operator
from scipy import sparse

from qiskit_rank1 import AdiabaticStatePrep, OutOfReach, StatePrep, compare, simulate
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT, read_objective
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.functions.sparse_function import bits_of
from qiskit_rank1.methods.sparse import circuit as sparse_circuit
from qiskit_rank1.methods.sparse.reflections import controlled_reflection, reflection_gates
from qiskit_rank1.methods.sparse.tree import grow_tree, tree_gates
from qiskit_rank1.methods.sparse.writing import write_tree
from tests.methods.ancilla_free import transpiled

AMPLITUDES = {
    "complex": lambda rng: complex(rng.gauss(0, 1), rng.gauss(0, 1)),
    "real": lambda rng: rng.gauss(0, 1),
    "equal": lambda rng: -1,
    "nearly equal": lambda rng: rng.gauss(1, 1e-4),
    "faint phases": lambda rng: np.exp(1j * rng.gauss(0, 1e-4)),
    "vast range": lambda rng: 10 ** rng.uniform(-5, 0),
}


def entries(count, n, kind="complex"):
    rng = random.Random(count + n)
    return {rng.getrandbits(n): AMPLITUDES[kind](rng) for _ in range(count)}


def final_state(circuit, start=0):
    """The nonzero amplitudes, from the matrix of each standard gate in turn."""
    circuit = transpile(circuit, basis_gates=["cx", "cz", "u"], optimization_level=0)
    state = {start: np.exp(1j * circuit.global_phase)}
    for step in circuit.data:
        first, *rest = (circuit.find_bit(qubit).index for qubit in step.qubits)
        if step.name == "cx":
            state = {key ^ (key >> first & 1) << rest[0]: a for key, a in state.items()}
        elif step.name == "cz":
            state = {
                key: -a if key >> first & key >> rest[0] & 1 else a for key, a in state.items()
            }
        else:
            columns, after = Operator(step.operation).data.T.tolist(), defaultdict(complex)
            for key, amplitude in state.items():
                zero, one = columns[key >> first & 1]
                after[key & ~(1 << first)] += zero * amplitude
                after[key | 1 << first] += one * amplitude
            state = {key: a for key, a in after.items() if abs(a) > 1e-12}
    return state


def infidelity_of(circuit, target):
    """With every ancilla at 0. The global phase must be right too."""
    state, norm = final_state(circuit), np.linalg.norm(list(target.values()))
    overlap = sum(np.conj(value / norm) * state.get(key, 0) for key, value in target.items())
    assert abs(np.angle(overlap)) < 1e-6
    keys = {*state, *target}
    return sum(abs(state.get(k, 0) - overlap * target.get(k, 0) / norm) ** 2 for k in keys)


@pytest.mark.sweep
@pytest.mark.parametrize("by_tree", [False, True])
@pytest.mark.parametrize("kind", AMPLITUDES)
def test_both_circuits_keep_the_promise(kind, by_tree, monkeypatch):
    if by_tree:
        monkeypatch.setattr(sparse_circuit, "_MAX_MERGING_WORK", 0)
    target = entries(14, 7, kind)
    cost = read_objective("cx", max_ancillas=None if by_tree else 0)
    for infidelity, level, entangler in [(1e-12, 0, "cx"), (1e-8, 2, "cz"), (1e-8, 3, "cx")]:
        function = read_function(target, 7, infidelity=infidelity)
        candidate = sparse_circuit.build_sparse(function, ErrorBudget(infidelity), cost)
        assert (candidate.program.num_qubits > 7) == by_tree
        circuit = transpiled(candidate, level, entangler)
        assert circuit.layout is None
        actual = infidelity_of(circuit, target)
        assert actual <= infidelity
        assert candidate.infidelity == pytest.approx(actual, rel=0.1, abs=1e-4 * infidelity)


def test_many_entries_without_ancillas():
    target = entries(70, 9)
    function = read_function(target, 9, infidelity=1e-12)
    candidate = sparse_circuit.build_sparse(
        function, ErrorBudget(1e-12), read_objective("cx", max_ancillas=0)
    )
    assert candidate.program.num_qubits == 9
    assert infidelity_of(transpiled(candidate), target) < 1e-20


@pytest.mark.parametrize(
    ("count", "n"), [(1, 1), (1, 70), (2, 1024), (12, 65), (9, 1024), (60, 90)]
)
def test_every_qubit_of_a_wide_vector_is_right(count, n):
    target = entries(count, n)
    prep = StatePrep(target, n, infidelity=1e-8)
    assert infidelity_of(prep, target) < 1e-15
    assert simulate(prep).infidelity < 1e-12
    assert not prep.infidelity_is_estimate


def test_the_simulator_sees_a_wrong_wide_state():
    target = entries(12, 80)
    prep = StatePrep(target, 80)
    other = target | {next(iter(target)): 0}
    expected = infidelity_of(prep, other)
    assert simulate(prep).infidelity_to(StatePrep(other, 80)) == pytest.approx(expected)


def test_the_smallest_entries_are_left_out():
    large = entries(10, 100)
    target = large | dict.fromkeys(entries(40, 100), 3e-3)
    prep = StatePrep(target, 100, infidelity=1e-4)
    assert 0 < prep.infidelity == pytest.approx(infidelity_of(prep, target))
    assert prep.resources().cx < StatePrep(target, 100, infidelity=1e-8).resources().cx / 2


@pytest.mark.slow
def test_costs():
    vector = np.zeros(2**12, complex)
    vector[list(entries(16, 12))] = list(entries(16, 12).values())
    assert StatePrep(vector, 12).resources() == StatePrep(entries(16, 12), 12).resources()
    assert StatePrep(vector, 12).resources().cx < 80
    assert StatePrep({1 << k: 1 for k in range(100)}, 100).resources().cx <= 2 * 100 - 3
    assert StatePrep({0: 1, 2**500 - 1: 1}, 500).resources().depth == 9
    assert StatePrep(entries(1000, 64), 64).resources().cx < 25_000


def test_neighbouring_entries_reach_every_method():
    target = {2**199 + j: np.exp(-((j / 100) ** 2)) for j in range(-256, 256)}
    prep = StatePrep(target, 200)
    assert prep.method != "sparse"
    assert prep.infidelity == pytest.approx(infidelity_of(prep, target), rel=0.1)
    assert prep.resources().cx < 240


@pytest.mark.slow
def test_several_variables_and_scipy_formats():
    places = {(3, 2**39 + 1): 1.0, (2**29, 5): -2.0, (77, 77): 2j, (0, 0): 0.5}
    target = {x + (y << 30): value for (x, y), value in places.items()}
    matrix = sparse.coo_array((list(places.values()), np.transpose(list(places))), (2**30, 2**40))
    for f in (places, matrix):
        assert infidelity_of(StatePrep(f, (30, 40)), target) < 1e-15
    assert (
        infidelity_of(
            StatePrep(matrix, (70, 41), pad=True),
            {x + (y << 70): value for (x, y), value in places.items()},
        )
        < 1e-15
    )
    repeated = [1.0, 3.0, 1.0], ([0, 0, 0], [7, 2**49, 7])
    for f in (row := sparse.csr_matrix(repeated, (1, 2**50)), row.tocoo().T):
        assert infidelity_of(StatePrep(f, 50), {7: 2, 2**49: 3}) < 1e-15


@pytest.mark.parametrize("n", [20, 130])
@pytest.mark.parametrize("encoding", ["pointwise", "integral"])
def test_a_pickle_keeps_the_target(n, encoding):
    masses = {key: abs(value) for key, value in entries(30, n).items()}
    target = masses if encoding == "pointwise" else {key: m**0.5 for key, m in masses.items()}
    given = dict(masses)
    prep = StatePrep(given, n, encoding=encoding, infidelity=1e-8)
    given.clear()
    stored = pickle.dumps(prep)
    assert len(stored) < 10**6
    assert infidelity_of(loaded := pickle.loads(stored), target) < 1e-15
    assert simulate(loaded).infidelity < 1e-12


@pytest.mark.slow
def test_qiskit_habits():
    target = entries(50, 70)
    prep, outer = StatePrep(target, 70, infidelity=1e-8), QuantumCircuit(71)
    assert prep.num_ancillas
    prep.append_to(outer, range(1, 71))
    assert infidelity_of(outer, {2 * key: value for key, value in target.items()}) < 1e-15
    assert infidelity_of(prep.compose(prep.inverse()), {0: 1}) < 1e-15
    qpy.dump(prep, file := io.BytesIO())
    assert infidelity_of(qpy.load(io.BytesIO(file.getvalue()))[0], target) < 1e-15
    small = StatePrep(entries(8, 70), 70)
    older = QuantumCircuit.from_qasm_str(qasm2.dumps(small))
    for loaded in (qasm3.loads(qasm3.dumps(small)), older):
        assert simulate(loaded).infidelity_to(small) == pytest.approx(small.infidelity, abs=1e-12)


@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize(("count", "n", "max_ancillas"), [(40, 30, None), (9, 12, 0)])
@pytest.mark.slow
def test_clifford_t(kind, count, n, max_ancillas):
    prep = StatePrep(entries(count, n, kind), n, optimize="t", max_ancillas=max_ancillas)
    assert bool(prep.num_ancillas) == (max_ancillas is None)
    assert prep.resources().t > 0
    assert prep.infidelity == pytest.approx(simulate(prep).infidelity, rel=0.1)
    assert prep.infidelity <= 1e-4


def test_depth():
    target = entries(12, 300)
    usual, shallow = (StatePrep(target, 300, optimize=goal) for goal in ("cx", "depth"))
    assert shallow.resources().depth < usual.resources().depth / 2
    assert infidelity_of(shallow, target) <= 1e-4


def test_other_methods_refuse():
    costs = compare(entries(40, 200), 200)
    assert list(costs) == ["sparse"]
    assert all('Use method="sparse"' in reason for reason in costs.refused.values())
    with pytest.raises(OutOfReach, match="StatePrep"):
        AdiabaticStatePrep(entries(40, 200), 200)


@pytest.mark.parametrize(
    ("f", "options", "message"),
    [
        ({}, {}, "zero"),
        ({5: 0}, {}, "zero"),
        ({2**100: 1}, {}, r"2\*\*100 - 1"),
        ({2**99: np.nan}, {}, f"NaN at sample {2**99}"),
        ({1: -1}, {"encoding": "integral"}, "negative"),
        ({1: 1}, {"window": (0, 0.5)}, "leave out window"),
    ],
)
def test_bad_input(f, options, message):
    with pytest.raises(ValueError, match=message):
        StatePrep(f, 100, **options)


def test_limits(monkeypatch):
    with pytest.raises(OutOfReach, match="every nonzero value"):
        StatePrep(np.exp, 30, method="sparse")
    monkeypatch.setattr("qiskit_rank1.methods.sparse.entries.MAX_BITS", 1000)
    with pytest.raises(OutOfReach, match="is 10"):
        StatePrep(entries(40, 100), 100)


def test_the_formulas_count_the_gates():
    target = entries(50, 20)
    branches = grow_tree(bits_of(list(target), 20), np.array(list(target.values())))
    assert (
        CX_COUNT.estimate(tree_gates(branches))
        == count_resources(write_tree(branches, CX_COUNT)).cx
    )
    for count in range(12):
        steps = controlled_reflection([(qubit, True) for qubit in range(count)], 1, 2j)
        assert reflection_gates(count).cx == sum(step.name == "cx" for step in steps)
