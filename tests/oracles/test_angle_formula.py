"""The angle gates from formulas, simulated against NumPy."""

import itertools
import pickle
from functools import partial

import numpy as np
import pytest
from qiskit import transpile

from qiskit_rank1 import FunctionPhase, FunctionRotation, OutOfReach
from qiskit_rank1.engine import map_basis_states
from qiskit_rank1.oracles import angle_design
from tests.formulas import random_formula, untraceable
from tests.oracles.test_angle_gates import BOTH, worst_distance, worst_error

SLOW = pytest.mark.slow
SPINS = {"domain": (-1, 1), "endpoint": True}
SIGNED = {"domain": (-1, 1)}


@pytest.fixture(autouse=True)
def light_scan(monkeypatch):
    monkeypatch.setattr("qiskit_rank1.functions.sampling.limits.SCAN_BITS", 14)


@pytest.fixture
def formula_only(monkeypatch):
    """On a grid that is small enough to simulate whole, the search would nearly always win."""

    def refuse(*_):
        raise OutOfReach("The search is switched off.")

    monkeypatch.setattr(angle_design, "_by_search", refuse)


def basis_states(f, sizes, domain=(0, 1), endpoint=False, count=300):
    """Every basis state of a small grid, or random and extreme ones, with the values of f."""
    if sum(sizes) <= 10:
        indices = np.indices([2**size for size in sizes[::-1]]).reshape(len(sizes), -1)[::-1]
    else:
        rng = np.random.default_rng(0)
        tops = np.array([[2**size - 1] for size in sizes])
        landmarks = np.hstack([0 * tops, tops, tops // 2, tops // 2 + 1])
        mixed = np.take_along_axis(landmarks, rng.integers(4, size=(len(sizes), count)), axis=1)
        indices = np.hstack([landmarks, mixed, rng.integers(tops + 1, size=(len(sizes), count))])
    starts = [0, *itertools.accumulate(sizes)]
    inputs = [sum(map(int.__lshift__, point, starts)) for point in indices.T.tolist()]
    step = np.diff(domain) / (2.0 ** np.array(sizes) - endpoint)
    return inputs, f(*domain[0] + step[:, None] * indices) + np.zeros(len(inputs))


def checked(kind, f, sizes, grid=None, **options):
    """Build a gate, and simulate it."""
    grid = grid or {}
    gate = kind(f, sizes, **grid, **options)
    assert worst_error(gate, *basis_states(f, sizes, **grid)) <= gate.max_error
    return gate


def put(*prices):
    return np.maximum(0.45 - sum(prices) / len(prices), 0)


def basket(*logs):
    payoff = np.maximum(np.mean(np.exp(logs), axis=0) - 1, 0)
    return 2 * np.arcsin(np.sqrt(payoff / (np.exp(7 / 16) - 1 + 1e-15)))


def asian(*steps):
    return np.maximum(np.mean(np.exp(np.cumsum(steps, axis=0)), axis=0) - 1, 0)


def coulomb(x, y, z):
    return 0.1 / np.sqrt(x**2 + y**2 + z**2 + 0.01)


def chain(*spins):
    return 0.4 * sum(a * b for a, b in itertools.pairwise(spins))


@pytest.mark.parametrize(
    ("kind", "f", "sizes", "grid", "cx"),
    [
        (FunctionPhase, chain, (1,) * 30, SPINS, 58),
        (FunctionRotation, put, (4,) * 7, {}, 1500),
        (FunctionPhase, np.maximum, (16, 16), {}, 1000),
        pytest.param(FunctionRotation, basket, (4,) * 5, {"domain": (-0.5, 0.5)}, 8000, marks=SLOW),
        pytest.param(FunctionRotation, asian, (3,) * 6, {"domain": (-0.3, 0.3)}, 12000, marks=SLOW),
        pytest.param(FunctionPhase, coulomb, (8,) * 3, {"domain": (-4, 4)}, 8000, marks=SLOW),
        pytest.param(FunctionRotation, put, (4,) * 100, {}, 20000, marks=SLOW),
    ],
)
def test_costs(kind, f, sizes, grid, cx):
    gate = checked(kind, f, sizes, grid)
    assert gate.oracle == "formula"
    assert gate.resources().cx <= cx
    assert gate.resources().oracle_calls == 1


@pytest.mark.usefixtures("formula_only")
@pytest.mark.parametrize("seed", range(8))
def test_random_formulas_on_every_input(seed):
    gate = checked(BOTH[seed % 2], random_formula(seed, 3), (3, 2, 3), SIGNED, max_error=1e-2)
    assert gate.oracle == "formula"


@pytest.mark.parametrize("seed", [101, *(pytest.param(k, marks=SLOW) for k in range(102, 108))])
def test_random_formulas_on_a_large_grid(seed):
    f = random_formula(seed, 8)
    checked(BOTH[seed % 2], f, (7,) * 8, SIGNED, max_error=1e-2)


def bent(x, y, z):
    return np.sqrt(abs(x + y + z)) + np.maximum(x, y) + 0.3 * x * z + np.sin(z) - 0.2


@pytest.fixture
def registers_only(formula_only, monkeypatch):
    """Terms of so few bits would otherwise be listed, and take no register."""
    monkeypatch.setattr("qiskit_rank1.oracles.planning.walsh.expansion._MAX_TABLE_BITS", 2)
    monkeypatch.setattr("qiskit_rank1.oracles.angle_formula._MAX_SEARCHED_VARIABLES", 0)
    monkeypatch.setattr("qiskit_rank1.oracles.angle_formula.WHOLE_QUBITS", 0)


@pytest.mark.slow
@pytest.mark.usefixtures("registers_only")
@pytest.mark.parametrize("kind", BOTH)
def test_transpiled_and_in_clifford_t(kind):
    _, angles = basis_states(bent, (2, 2, 2), **SIGNED)
    gate = kind(bent, (2, 2, 2), max_error=2e-4, **SIGNED)
    assert gate.num_qubits > 7
    level_2 = partial(transpile, basis_gates=["cz", "rz", "sx", "x"], seed_transpiler=1)
    assert worst_distance(gate, angles, level_2) <= 2e-4
    gate = kind(bent, (2, 2, 2), max_error=5e-2, optimize="t", **SIGNED)
    assert gate.resources().t is not None
    assert worst_distance(gate, angles) <= 5e-2
    checked(kind, bent, (2, 2, 2), SIGNED, optimize="depth")


@pytest.mark.usefixtures("registers_only")
@pytest.mark.parametrize("kind", BOTH)
def test_powers_controls_and_pickles(kind):
    inputs, angles = basis_states(bent, (3, 2, 3), **SIGNED)
    gate = pickle.loads(pickle.dumps(kind(bent, (3, 2, 3), **SIGNED)))
    for exponent in (-3, 0.5):
        power = gate.power(exponent)
        assert worst_error(power, inputs, exponent * angles) <= power.max_error
    if kind is FunctionPhase:
        outputs, phases = map_basis_states(gate.control(), range(512))
        assert outputs == list(range(512))
        np.testing.assert_allclose(phases, np.exp(1j * np.outer(angles, [0, 1]).ravel()), atol=1e-3)


@SLOW
def test_max_ancillas(monkeypatch):
    def waves(*x):
        return np.sin(sum(np.exp(x)))

    widest = FunctionPhase(waves, (3,) * 10, max_error=1e-2).num_qubits - 30
    gate = checked(FunctionPhase, waves, (3,) * 10, max_error=1e-2, max_ancillas=widest // 2)
    assert gate.num_qubits <= 30 + widest // 2
    assert checked(FunctionPhase, chain, (2,) * 40, max_ancillas=0).num_qubits == 80
    monkeypatch.setattr("qiskit_rank1.oracles.planning.walsh.cell_search._MAX_EVALUATIONS", 2**16)
    with pytest.raises(OutOfReach, match="Allow more ancillas"):
        FunctionPhase(put, (4,) * 7, max_ancillas=2)


def test_an_angle_that_reads_few_of_many_variables():
    def wave(x, y):
        return np.sin(3 * x * y)

    gate = checked(FunctionRotation, lambda *x: wave(x[3], x[50]), (4,) * 100)
    alone = FunctionRotation(wave, (4, 4))
    assert gate.resources().cx == alone.resources().cx
    assert checked(FunctionPhase, lambda *x: 0.3 + 0 * x[0], (4,) * 100).resources().cx == 0


@SLOW
def test_terms_of_one_variable_cost_what_they_do_alone():
    def kinked(x):
        return abs(x - 0.3)

    gate = checked(FunctionPhase, lambda *x: sum(map(kinked, x)), (20,) * 3)
    alone = FunctionPhase(kinked, 20, max_error=3e-4)
    assert gate.resources().cx <= 3 * alone.resources().cx


def test_whole_periods_take_no_gates():
    def fourier(*j):
        return 2 * np.pi / 16 * sum(a * b for a, b in itertools.pairwise(j))

    gate = checked(FunctionPhase, fourier, (4,) * 12, {"domain": (0, 16)})
    assert gate.resources().cx <= 2 * 10 * 11
    with pytest.raises(ValueError, match="only up to whole periods"):
        gate.power(0.5)


@SLOW
def test_a_phase_of_many_periods_in_a_register():
    gate = checked(FunctionPhase, lambda x, y: 5000 * np.maximum(x, y), (16, 16))
    assert gate.oracle == "formula"


@SLOW
def test_a_refusal_gives_both_reasons(monkeypatch):
    monkeypatch.setattr("qiskit_rank1.oracles.planning.walsh.cell_search._MAX_EVALUATIONS", 0)
    with pytest.raises(OutOfReach, match=r"from_circuit.*As a formula it failed too"):
        FunctionPhase(lambda *x: 1e17 * chain(*np.sin(x)), (3,) * 30)


@pytest.mark.slow
def test_grid_maps():
    gate = FunctionPhase(chain, (3,) * 12, grid_map=np.exp)
    states = basis_states(lambda *x: chain(*np.exp(x)), (3,) * 12)
    assert gate.oracle == "formula"
    assert worst_error(gate, *states) <= 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("optimize", ["cx", pytest.param("depth", marks=SLOW)])
def test_a_spike_between_the_samples_is_followed(optimize):
    def phase(x):
        return x + np.exp(-(((x - 0.7123457) / 2e-10) ** 2))

    inputs = round(0.7123457 * 2**40) + np.arange(-1000, 1000)
    angles = phase(inputs / 2**40)
    assert worst_error(FunctionPhase(untraceable(phase), 40), inputs, angles) > 0.9
    assert worst_error(FunctionPhase(phase, 40, optimize=optimize), inputs, angles) <= 1e-3


def test_a_spike_in_many_variables_is_followed():
    def phase(*x):
        return np.exp(-500 * sum((each - 5 / 16) ** 2 for each in x))

    peak = 0x5555555555
    gate = checked(FunctionPhase, phase, (4,) * 10)
    assert worst_error(gate, [peak, peak + 1], np.exp([0, -500 / 256])) <= 1e-3
