"""An Asian call on a basket, and the loss of independent obligors: small ones, and real ones."""

from functools import partial
from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy import stats

from qiskit_rank1 import OutOfReach, expectation_circuit, simulate
from qiskit_rank1.applications.amplitude.moments import payoff_moments
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.oracles.values import values_on
from tests.applications.contracts import only_by, result_of

CHOLESKY = np.linalg.cholesky([[1, 0.5, 0.3], [0.5, 1, 0.4], [0.3, 0.4, 1]])
RNG = np.random.default_rng(5)
CHANCES, LOSSES = RNG.uniform(0.02, 0.2, 30), RNG.uniform(1, 20, 30)
OBLIGORS = [stats.bernoulli(chance) for chance in CHANCES]


def asian(*shocks):
    dates = len(shocks) // 3
    steps = [CHOLESKY @ np.array(shocks[at : at + 3]) for at in range(0, len(shocks), 3)]
    prices = 100 * np.exp(np.cumsum(0.2 / dates**0.5 * np.array(steps), axis=0))
    return np.maximum(np.mean(prices, axis=(0, 1)) - 100, 0)


def exceeds(losses, threshold, *defaults):
    return losses[: len(defaults)] @ np.array(defaults) > threshold


def chance_to_exceed(losses, threshold):
    """By convolution, for integer losses."""
    masses = np.ones(1)
    for loss, chance in zip(losses.astype(int), CHANCES, strict=False):
        masses = np.convolve(masses, np.r_[1 - chance, np.zeros(loss - 1), chance])
    return masses[threshold + 1 :].sum()


@pytest.mark.slow
@pytest.mark.parametrize("way", ["formula", "rotation"])
@pytest.mark.parametrize("optimize", ["cx", "t"])
def test_a_small_asian_call_by_its_gates(way, optimize, monkeypatch):
    only_by(way, monkeypatch)
    sizes = (2, 1, 1, 1, 1, 1)
    options = {"domain": (-1.5, 2), "endpoint": True, "atol": 0.1, "optimize": optimize}
    circuit = expectation_circuit(asian, [stats.norm()] * 6, sizes, **options)
    shocks = np.array([*product(*(np.linspace(-1.5, 2, 2**size) for size in sizes))]).T
    truth = np.average(asian(*shocks), weights=stats.norm.pdf(shocks).prod(axis=0))
    assert result_of(circuit) == pytest.approx(truth, abs=0.1)


@pytest.mark.parametrize(
    ("way", "count", "optimize"),
    [
        ("formula", 12, "cx"),
        ("rotation", 6, "cx"),
        pytest.param("formula", 17, "cx", marks=pytest.mark.slow),
        pytest.param("formula", 8, "t", marks=pytest.mark.slow),
    ],
)
def test_a_few_obligors_by_their_gates(way, count, optimize, monkeypatch):
    only_by(way, monkeypatch)
    payoff = partial(exceeds, LOSSES, 25)
    circuit = expectation_circuit(
        payoff, OBLIGORS[:count], (1,) * count, atol=1e-3, optimize=optimize
    )
    defaults = np.arange(2**count)[:, None] >> np.arange(count) & 1
    weights = np.where(defaults, CHANCES[:count], 1 - CHANCES[:count]).prod(axis=1)
    assert result_of(circuit) == pytest.approx(weights @ payoff(*defaults.T), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [40, 130, 180])
def test_the_moments_of_a_rare_loss_are_bounds(threshold):
    roots = read_function(OBLIGORS, (1,) * 30, infidelity=1e-4)
    payoff = values_on(partial(exceeds, np.rint(LOSSES), threshold), roots.grid)
    moments, chance = payoff_moments(payoff, roots), chance_to_exceed(np.rint(LOSSES), threshold)
    assert moments.least_mean <= chance <= moments.most_mean < 1000 * chance
    assert chance * (1 - chance) <= moments.deviation**2 < 1000 * chance


def results_on_basis_states(circuit, indices):
    """What the payoff's gates give for each of 16 indices, which four more qubits choose among."""
    chooser = list(range(circuit.num_qubits, circuit.num_qubits + 4))
    choice = QuantumCircuit(circuit.num_qubits + 5)
    choice.h(chooser)
    for number, bits in enumerate(indices):
        choice.mcx(chooser, -1, ctrl_state=number)
        choice.cx(-1, np.flatnonzero(bits).tolist())
        choice.mcx(chooser, -1, ctrl_state=number)
    choice.append(circuit[-1].operation, [*map(circuit.qubits.index, circuit[-1].qubits)])
    chances = simulate(choice).probabilities([*chooser, circuit.objective_qubit])[16:]
    return circuit.post_processing(16 * chances)


@pytest.mark.slow
@pytest.mark.parametrize("losses", [LOSSES, np.rint(LOSSES)], ids=["real", "integer"])
def test_thirty_obligors(losses):
    payoff = partial(exceeds, losses, 130)
    circuit = expectation_circuit(payoff, OBLIGORS, (1,) * 30, atol=1e-6)
    assert circuit.resources().cx <= 4000
    defaults = np.random.default_rng(1).random((16, 30)) < 130 / losses.sum()
    assert results_on_basis_states(circuit, defaults) == pytest.approx(1.0 * payoff(*defaults.T))


@pytest.mark.slow
def test_an_asian_call_on_three_assets_over_twenty_dates():
    options = {"domain": (-3, 3), "endpoint": True, "atol": 0.04, "optimize": "t"}
    circuit = expectation_circuit(asian, [stats.norm()] * 60, (3,) * 60, **options)
    assert circuit.resources().t <= 200_000
    assert circuit.post_processing(1) < asian(*[3] * 60) / 3
    points = np.linspace(-3, 3, 8)
    weights = stats.norm.pdf(points - 0.15)  # Most of these paths end in the money.
    paths = np.random.default_rng(1).choice(8, (16, 60), p=weights / weights.sum())
    bits = (paths[..., None] >> np.arange(3) & 1).reshape(-1, 180)
    expected = asian(*points[paths.T])
    assert np.count_nonzero(expected) >= 10
    assert results_on_basis_states(circuit, bits) == pytest.approx(expected, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    "payoff",
    [
        lambda *x: LOSSES @ x > 70,
        lambda *x: np.where(
            sum(loss * each for loss, each in zip(LOSSES, x, strict=True)) > 70, 1, 0
        ),
        lambda *x: np.sum(LOSSES * np.array(x).reshape(30)) > 70,
    ],
    ids=["tuple", "loop", "one point at a time"],
)
def test_however_the_loss_is_written_it_builds_without_a_warning(payoff):
    assert expectation_circuit(payoff, OBLIGORS, (1,) * 30, atol=1e-4).resources().cx <= 4000


@pytest.mark.slow
def test_a_payoff_without_a_formula_is_refused_with_the_cause():
    with pytest.raises(OutOfReach, match="cannot be read as a formula, because it"):
        expectation_circuit(
            lambda *x: np.asarray(LOSSES @ np.array(x) > 70).view(np.uint8),
            OBLIGORS,
            (1,) * 30,
            atol=0.01,
        )
