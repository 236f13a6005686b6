"""Circuits for given matrix product states, against their dense vectors."""

import re

import numpy as np
import pytest
import scipy.sparse as sparse
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector
from scipy.sparse.linalg import eigsh

from qiskit_rank1 import MatrixProductState, OutOfReach, StatePrep, compare, engine, simulate
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT, OBJECTIVES
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.methods.mps.given import design, state
from qiskit_rank1.methods.mps.given.layers import design_layers
from qiskit_rank1.methods.mps.sequence import TrainSweep
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain
from qiskit_rank1.synthesis.clifford_t import train_sweeps
from tests.chains import dense, ghz_chain, random_chain, regauged, uniform_chain, w_chain

CLIFFORD_T = {"h", "s", "sdg", "t", "tdg", "x", "z", "sx", "sxdg", "cx"}


def prepare(cores, infidelity=1e-3, **options):
    return StatePrep(MatrixProductState(cores), len(cores), infidelity=infidelity, **options)


def assert_exact_prediction(prep, cores, infidelity=1e-3):
    overlap = np.vdot(dense(cores), Statevector(prep.decompose(reps=3)).data)
    assert 1 - abs(overlap) ** 2 == pytest.approx(prep.infidelity, rel=1e-6, abs=1e-12)
    assert prep.infidelity <= infidelity
    assert abs(np.angle(overlap)) < 1e-9
    assert not prep.infidelity_is_estimate


def cluster_chain(count):
    return uniform_chain(
        count, np.outer([1.0, 0], [1, 1]), np.outer([0, 1.0], [1, -1]), [1, 1], [1, 0]
    )


def ising_chain(count, field, twist=0.0):
    """The ground state of a transverse-field Ising chain, with a phase between neighbours."""
    states = np.arange(2**count)
    walls = sum((states >> k ^ states >> k + 1) & 1 for k in range(count - 1))
    energy = sparse.diags_array(2.0 * walls)
    for k in range(count):
        energy = energy - field * sparse.eye_array(2**count, format="csr")[states ^ 1 << k]
    vector = eigsh(energy, 1, which="SA", v0=np.ones(2**count))[1][:, 0]
    return TensorTrain.from_vector(vector * np.exp(1j * twist * walls) if twist else vector).cores


@pytest.mark.sweep
@pytest.mark.parametrize("optimize", ["cx", "depth", "t"])
@pytest.mark.parametrize(("count", "is_complex"), [(1, True), (2, True), (4, False)])
def test_small_chains(count, is_complex, optimize):
    cores = random_chain(count, 2, is_complex=is_complex)
    prep = prepare(cores, optimize=optimize)
    assert prep.method == "mps"
    assert (prep.resources().t is not None) == (optimize == "t")
    assert_exact_prediction(prep, cores)


@pytest.mark.slow
@pytest.mark.parametrize("optimize", ["cx", "depth", "t"])
def test_the_prediction_counts_what_is_truncated(optimize):
    cores = random_chain(8, 12, decay=0.15)
    prep = prepare(cores, 1e-2, optimize=optimize, max_ancillas=0)
    assert prep.infidelity > 1e-3
    assert_exact_prediction(prep, cores, 1e-2)


def test_a_real_state_in_a_complex_gauge_costs_no_more():
    rng, cores = np.random.default_rng(0), random_chain(4, 2, is_complex=False)
    disguised = regauged(cores, lambda size: rng.normal(size=(size, size, 2)) @ [1, 1j])
    disguised[0] = disguised[0] * np.exp(0.7j)
    prep = prepare(disguised)
    assert set(prep.count_ops()) == {"ry", "cx"}
    assert_exact_prediction(prep, disguised)


@pytest.mark.parametrize(
    ("chain", "cx", "depth"),
    [
        (lambda n: random_chain(n, 1), 0, 0),
        (ghz_chain, 9, 6),
        (w_chain, 17, 11),
        (cluster_chain, 9, 3),
    ],
)
def test_known_states_are_cheap(chain, cx, depth):
    prep = prepare(cores := chain(10), optimize="depth")
    assert prep.resources().cx <= cx
    assert prep.resources().depth <= depth
    assert_exact_prediction(prep, cores)


@pytest.mark.parametrize("chain", [ghz_chain, cluster_chain])
def test_stabiliser_states_take_no_t_gate(chain):
    prep = prepare(cores := chain(8), optimize="t")
    assert prep.resources().t == 0
    assert_exact_prediction(prep, cores)


@pytest.mark.parametrize("is_brickwork", [False, True])
@pytest.mark.parametrize("twist", [0, 0.3])
def test_layers_meet_their_error(twist, is_brickwork):
    train = TensorTrain.from_cores(ising_chain(7, 2, twist))
    circuit = design_layers(train, 2e-4, np.inf, is_brickwork)
    assert circuit.angles.shape[1] == (2 if twist else 1)
    assert 1 - abs(circuit.apply(train.vector()[:, None])[0, 0]) ** 2 <= 2e-4


@pytest.mark.slow
def test_layers_beat_sites_on_a_ground_state():
    prep = prepare(cores := ising_chain(16, 1), 1e-5)
    sites = TrainSweep(TensorTrain.from_cores(cores), 1e-5, CX_COUNT).finish()
    assert prep.resources().cx < 0.7 * sites.cx
    assert_exact_prediction(prep, cores, 1e-5)
    flat = transpile(prep, basis_gates=["cz", "rz", "sx", "x"], optimization_level=3)
    assert 1 - abs(np.vdot(dense(cores), Statevector(flat).data)) ** 2 <= 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("is_complex", "has_fits"), [(True, True), (True, False), (False, False)])
def test_wide_sites(is_complex, has_fits, monkeypatch):
    if not has_fits:
        monkeypatch.setattr(design, "_MAX_FITTED_ENTRIES", 0)
    prep = prepare(cores := random_chain(11, 32, is_complex=is_complex), 1e-6)
    assert "mps_site" in prep.count_ops()
    assert_exact_prediction(prep, cores, 1e-6)


@pytest.mark.parametrize("is_complex", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_lookups(is_complex, monkeypatch):
    monkeypatch.setattr("qiskit_rank1.methods.mps.given.lookups._with_words", lambda own, *_: own)
    cores, budget = random_chain(4, 4, is_complex=is_complex), ErrorBudget(3e-2)
    given = state.GivenState.of(
        read_function(MatrixProductState(cores), 4, infidelity=budget), budget
    )
    lookups, _ = design._lookups_and_worth(given.train, budget, OBJECTIVES["t"])
    candidate = lookups.build(given, budget, OBJECTIVES["t"])
    circuit = QuantumCircuit(candidate.program.num_qubits)
    candidate.program.write_to(circuit)
    overlap = np.vdot(dense(cores), engine.run(circuit).amplitudes(range(4)))
    assert 1 - abs(overlap) ** 2 == pytest.approx(candidate.infidelity, rel=1e-6)
    assert 0 < candidate.infidelity <= budget
    assert abs(np.angle(overlap)) < 1e-9


@pytest.mark.slow
def test_lookups_are_counted_and_keep_within_max_ancillas():
    cores = random_chain(9, 16, is_complex=False)
    wide = prepare(cores, 1e-2, optimize="t")
    narrow = prepare(cores, 1e-2, optimize="t", max_ancillas=wide.num_ancillas - 1)
    assert 0 < narrow.num_ancillas < wide.num_ancillas
    assert narrow.resources().t > wide.resources().t
    gates = transpile(wide, basis_gates=list(CLIFFORD_T), optimization_level=0).count_ops()
    assert (gates["t"] + gates["tdg"], gates["cx"]) == (wide.resources().t, wide.resources().cx)
    assert simulate(wide).infidelity == pytest.approx(wide.infidelity, rel=1e-6)


@pytest.mark.slow
def test_the_words_beside_lookups_are_part_of_the_prediction(monkeypatch):
    monkeypatch.setattr(design, "_circuits", lambda *_: [])
    prep = prepare(cores := random_chain(8, 8, seed=2, is_complex=False), 2e-2, optimize="t")
    assert prep.oracle == "table"
    overlap = np.vdot(dense(cores), engine.run(prep).amplitudes(range(8)))
    assert 1 - abs(overlap) ** 2 == pytest.approx(prep.infidelity, rel=1e-3)


def test_lookups_that_turn_out_too_wide_give_way_to_words(monkeypatch):
    monkeypatch.setattr("qiskit_rank1.methods.mps.given.lookups._best_split", lambda *_: (1.0, 0))
    prep = prepare(cores := random_chain(3, 2, is_complex=False), optimize="t", max_ancillas=1)
    assert prep.num_ancillas == 0
    assert_exact_prediction(prep, cores)


def test_words_without_sweeps(monkeypatch):
    monkeypatch.setattr(train_sweeps, "_MAX_SWEPT_ROTATIONS", 0)
    monkeypatch.setattr(train_sweeps, "_USUAL_LOSS", 0.05)  # The first words are too coarse.
    prep = prepare(cores := random_chain(3, 2), optimize="t")
    assert prep.resources().t > 0
    assert_exact_prediction(prep, cores)


@pytest.mark.slow
def test_a_thousand_sites():
    prep = prepare(random_chain(1000, 2, is_complex=False), 1e-2)
    assert prep.resources().cx < 2000
    assert simulate(prep).infidelity == pytest.approx(prep.infidelity, rel=1e-3)


def test_too_wide_a_bond_names_an_infidelity_that_works(monkeypatch):
    monkeypatch.setattr(state, "MAX_GIVEN_BOND", 2)
    cores = random_chain(6, 4, decay=0.3)
    with pytest.raises(
        OutOfReach, match=r"a bond of 4 between sites [1-3] and .* limit of 2"
    ) as refusal:
        prepare(cores, 1e-6)
    enough = float(re.search(r"Allow infidelity=([^,]+),", str(refusal.value))[1])
    assert_exact_prediction(prepare(cores, enough), cores, enough)


def test_other_methods_list_a_short_chain_and_refuse_a_long_one():
    cores = random_chain(3, 2)
    for method in ("schmidt", "grover_rudolph", "sparse"):
        prep = prepare(cores, method=method)
        assert prep.method == method
        assert abs(np.vdot(dense(cores), engine.run(prep).amplitudes(range(3)))) ** 2 > 1 - 1e-3
    costs = compare(MatrixProductState(ghz_chain(30)), 30)
    assert list(costs) == ["mps"]
    assert all('Use method="mps"' in reason for reason in costs.refused.values())
