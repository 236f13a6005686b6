"""Weight that a conservation law hides from steps of one variable."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import transpile
from qiskit_aer import AerSimulator

from qiskit_rank1 import StatePrep
from qiskit_rank1.functions.cross.comb import FittedComb
from qiskit_rank1.functions.grid import all_indices
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.functions.sampling.sectors import log_density_by_weight, points_by_weight

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore::qiskit_rank1.CoarseGridWarning", "ignore::qiskit_rank1.CoverageWarning"
)


def train_of_sum(amplitude, sites, levels):
    """The exact tensors of ``amplitude(sum(s))``, whose bond counts the sum so far."""
    size = sites * (levels - 1) + 1
    core = np.stack([np.eye(size, k=level) for level in range(levels)], axis=1)
    return [core[:1], *[core] * (sites - 2), (core @ amplitude(np.arange(size)))[..., None]]


def train_of_exchanges(sites, angle, layers):
    """The Neel state after layers of partial swaps of neighbours, which keep the magnetisation."""
    train = [np.eye(2)[site % 2].reshape(1, 2, 1) for site in range(sites)]
    gate = np.eye(4)
    gate[1:3, 1:3] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    for layer in range(layers):
        for site in range(layer % 2, sites - 1, 2):
            pair = np.tensordot(train[site], train[site + 1], 1)
            pair = (gate @ pair.reshape(len(pair), 4, -1)).reshape(2 * len(pair), -1)
            left, values, right = np.linalg.svd(pair, full_matrices=False)
            rank = np.count_nonzero(values > 1e-12)
            train[site] = (left[:, :rank] * values[:rank]).reshape(-1, 2, rank)
            train[site + 1] = right[:rank].reshape(rank, 2, -1)
    return train


def infidelity(first, second):
    def overlap(bra, ket):
        bond = np.ones((1, 1))
        for a, b in zip(bra, ket, strict=True):
            bond = np.tensordot(a.conj(), np.tensordot(bond, b, 1), ([0, 1], [0, 1]))
        return abs(bond.item())

    return 1 - overlap(first, second) ** 2 / (overlap(first, first) * overlap(second, second))


def train_of_circuit(prep):
    flat = transpile(prep, basis_gates=["cx", "u"], optimization_level=0)
    flat.save_matrix_product_state(label="state")
    simulator = AerSimulator(method="matrix_product_state", enable_truncation=False)
    gammas, lambdas = simulator.run(flat, shots=1).result().data()["state"]
    return [np.stack(pair, 1) * v for pair, v in zip(gammas, [*lambdas, 1], strict=True)]


def train_of_comb(comb):
    """Its tensors in the order of its spine, from the stored arrays alone."""
    train = []
    for tooth, core in zip(comb.teeth, comb.spine, strict=True):
        basis = np.ones((1, 1))
        for bit in tooth:
            basis = np.vstack([basis @ bit[:, 0], basis @ bit[:, 1]])
        train.append(basis @ core)
    return train


@pytest.mark.slow
def test_the_gates_hold_the_pairs_above_a_vacuum():
    def amplitude(total):
        return (total == 0) + 0.02 * (total == 2)

    prep = StatePrep(lambda *s: amplitude(sum(s)), (1,) * 40, domain=(0, 2), infidelity=1e-2)
    exact = infidelity(train_of_circuit(prep), train_of_sum(amplitude, 40, 2))
    assert exact <= 1e-2
    assert prep.infidelity == pytest.approx(exact, rel=0.1, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("amplitude", "sites", "bits"),
    [
        pytest.param(lambda t: 1.0 * (t == 1), 30, 1, id="one particle"),
        pytest.param(lambda t: (t == 0) + 0.003 * (t == 4), 30, 1, id="four steps away"),
        pytest.param(lambda t: (t == 0) + 0.02 * (t == 28), 30, 1, id="a distant sector"),
        pytest.param(lambda t: (t <= 1) + 0.02 * (t == 4), 30, 1, id="no law at the peak"),
        pytest.param(lambda t: (t == 0) + 0.03 * (t == 3), 12, 3, id="bosons"),
        pytest.param(lambda t: 1.0 * (t == 6), 8, 4, id="a sum of wide variables"),
    ],
)
def test_every_sector_is_fitted(amplitude, sites, bits):
    function = read_function(
        lambda *s: amplitude(sum(s)), (bits,) * sites, domain=(0, 2**bits), infidelity=1e-2
    )
    assert not function.factors
    exact = train_of_sum(amplitude, sites, 2**bits)
    assert infidelity(train_of_comb(function.comb), exact) <= 3e-4


@pytest.mark.slow
def test_the_pairs_above_a_vacuum_are_fitted():
    def amplitude(total):
        return (total == 0) + 0.02 * (total == 2)

    function = read_function(lambda *s: amplitude(sum(s)), (1,) * 30, domain=(0, 2), infidelity=0.1)
    comb = replace(function, limit=function.limit.at_most(14)).comb
    assert infidelity(train_of_comb(comb), train_of_sum(amplitude, 30, 2)) <= 3e-3


@pytest.mark.slow
def test_a_spin_chain_of_fixed_magnetisation_is_prepared():
    train = train_of_exchanges(30, 0.15, 3)

    def f(*spins):
        bond = np.ones((np.size(spins[0]), 1))
        for core, spin in zip(train, spins, strict=True):
            bond = np.where(np.reshape(spin, (-1, 1)), bond @ core[:, 1], bond @ core[:, 0])
        return bond.reshape(np.shape(spins[0])) * (sum(spins) == 15)

    prep = StatePrep(f, (1,) * 30, domain=(0, 2), infidelity=1e-2)
    exact = infidelity(train_of_circuit(prep), train)
    assert exact <= 1e-2
    assert prep.infidelity == pytest.approx(exact, rel=0.1)


@pytest.mark.slow
def test_a_chain_of_singlets_is_found():
    def f(*s):
        return np.prod(np.subtract(s[::2], s[1::2]), axis=0)

    comb = read_function(f, (1,) * 40, domain=(0, 2), infidelity=1e-2).comb
    rng = np.random.default_rng(0)
    allowed = np.repeat(rng.integers(0, 2, (1000, 20)), 2, axis=1) ^ np.arange(40) % 2
    # The comb has mean square 1, and one point in 2**20 is allowed.
    np.testing.assert_allclose(comb(allowed.astype(np.uint64)), 2**10 * f(*allowed.T), rtol=1e-9)


def test_points_across_sectors_come_with_their_true_odds():
    sizes, rng, count = (2, 2, 2), np.random.default_rng(0), 50_000
    tooth = [np.eye(2).reshape(1, 2, 2), np.eye(4).reshape(2, 2, 4)]
    spine = train_of_sum(lambda total: (total == 1) + 0.5 * (total == 4), 3, 4)
    comb, grid = FittedComb.canonical([2, 0, 1], [tooth] * 3, spine), all_indices(sizes)
    for drawn, logs in [
        (comb.draw_with_slips(count, rng), comb.log_density_with_slips(grid)),
        (points_by_weight(sizes, count, rng), log_density_by_weight(sizes, grid)),
    ]:
        expected = count * np.exp(logs) / len(grid)
        counts = np.bincount(drawn.astype(int) @ [1, 4, 16], minlength=len(grid))
        assert expected.sum() == pytest.approx(count)
        assert np.abs((counts - expected) / np.sqrt(expected)).max() < 4
