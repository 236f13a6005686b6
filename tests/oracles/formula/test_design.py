"""The gates of formulas, run on basis states against NumPy."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import special

from qiskit_rank1 import OutOfReach
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core.cost_model import CX_COUNT, OBJECTIVES
from qiskit_rank1.functions.grid import all_indices
from qiskit_rank1.oracles.formula.design import MAX_DEPTH, design_formula
from qiskit_rank1.oracles.formula.gates import FormulaGate
from qiskit_rank1.oracles.formula.masking import with_masked_poles
from tests.formulas import random_formula
from tests.oracles.formula.checks import check, formula_of, gate_codes, inputs

SIGNED = (-1, 1)


def cx(design, leaves_garbage=False):
    return count_resources(FormulaGate(design, leaves_garbage)).cx


def running_mean(*steps):
    return np.mean(np.exp(np.cumsum(np.array(steps), axis=0)), axis=0)


def radial_sinc(x, y):
    r = np.hypot(x, y)
    with np.errstate(invalid="ignore"):
        return np.where(r > 0, np.sin(5 * r) / r, 5)


def masked_logarithm(x, y):
    with np.errstate(all="ignore"):
        return np.where(x > y, np.log(x - y), 0)


def iterated(x, y):
    for _ in range(3):
        x, y = np.sin(x + y / 2), x * y
    return x + y


CASES = {
    "largest sum": (lambda *x: sum(x), (3, 3, 3, 3), 1e-9),
    "largest product": (lambda x, y: -x * y, (6, 6), 1e-9, SIGNED),
    "negative weights": (lambda x, y, z: -0.3 * x - np.pi * y + z - 7, (4, 4, 4), 1e-5, (-3, -1)),
    "root at zero": (np.hypot, (6, 6), 1e-4, SIGNED),
    "root at zero of a long register": (np.hypot, (24, 24), 1e-3, SIGNED),
    "root of an overestimate": (lambda x, y: np.sqrt(x * x - 2 * x * y + y * y), (8, 8), 1e-2),
    "pole between points": (lambda x, y: 1 / (x - y + 2.0**-7), (6, 6), 1e-2),
    "pole under a minimum": (lambda x, y: np.minimum(1 / (x + y + 1e-9), 9), (9, 9), 1e-2),
    "pole under a where": (masked_logarithm, (11, 11), 1e-2),
    "poles under a function": (np.arctan2, (11, 11), 1e-2, SIGNED),
    "removable pole": (radial_sinc, (11, 11), 1e-2, SIGNED),
    "quotient": (lambda x, y: x / (1 + y), (20, 20), 1e-4),
    "correlated bell": (
        lambda x, y: np.exp(-50 * (x * x + x * y + y * y)),
        (14, 14),
        1e-2,
        (-4, 4),
    ),
    "far from the origin": (lambda x, y: (x - 1e6) * (y - 1e6), (16, 16), 1e-4, (1e6, 1e6 + 1)),
    "long indices": (lambda x, y: np.exp(x) - y * x, (64, 64), 1e-4, SIGNED),
    "special function": (lambda x, y: special.j0(9 * x * y), (12, 12), 1e-3),
    "kinks": (lambda x, y: np.clip(abs(x - 2 * y), 0.1, 0.6), (12, 12), 1e-5),
    "extrema": (lambda *x: np.max(x, axis=0) - np.minimum(np.sin(x[0]), x[1]), (9,) * 5, 1e-3),
    "chirp": (lambda x: 2 + np.cos(1e7 * x * x), (30,), 1e-2),
    "floor": (lambda x, y: np.floor(3 * x + 5 * y), (12, 12), 1e-3),
    "remainder": (lambda x, y: x * y % 16, (12, 12), 0.1, (0, 4096)),
    "shared nodes": (iterated, (8, 8), 1e-2),
    "running sum": (running_mean, (2,) * 6, 1e-4, SIGNED),
    "constant": (lambda x, y: 3 + 1e-9 * x * y, (4, 4), 1e-3),
}

SLOW_CASES = {"poles under a function", "shared nodes", "removable pole", "special function"}


@pytest.mark.sweep
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW_CASES)) for name in CASES]
)
def test_gates_follow_numpy_within_the_bound(name):
    check(*CASES[name])


COMPARISONS = {
    "ties": (lambda x, y: (x + y <= 1) + 2 * (x * y < 0.25) + 4 * (x == y), (6, 6), (0, 1)),
    "ties of long registers": (lambda x, y: (x + y >= 1) ^ (x != y), (30, 30), (0, 1)),
    "threshold off the lattice": (lambda x, y: (x + y > 0.1) | (x - y == 0.1), (14, 14), (0, 1)),
    "circle": (lambda x, y: x * x + y * y <= 0.25, (12, 12), SIGNED),
    "root": (lambda x, y: np.hypot(x, y) < 0.625, (12, 12), SIGNED),
    "mean": (lambda *x: np.mean(x, axis=0) > 0.5, (8,) * 6, (0, 1)),
    "rounded axes": (lambda x, y: x <= y, (30, 30), (0, 0.7)),
    "rounded lattice": (lambda x, y: x + y < 1, (16, 16), (0, 0.7)),
    "ties that round-off decides": (lambda x, y: x + y <= 0.7, (6, 6), (0, 0.7)),
    "separate sides": (lambda x, y: np.exp(x) < 3 * y, (11, 11), (0, 1)),
}


@pytest.mark.parametrize("name", COMPARISONS)
def test_a_comparison_is_exact_at_its_boundary(name):
    f, bits, domain = COMPARISONS[name]
    assert check(lambda *x: 1.0 * f(*x), bits, 1e-6, domain).error < 1e-12


def test_a_comparison_of_rounded_values_is_refused_or_wrong_on_little_of_the_grid():
    formula = formula_of(lambda x, y: 1.0 * (np.sin(3 * x * y) < y * y), (30, 30))
    with pytest.raises(OutOfReach, match="round-off decides"):
        design_formula(formula, 1e-3)
    design = design_formula(formula, 1e-3, wrong_fraction=1e-2)
    points = np.random.default_rng(5).integers(0, 2**30, (20_000, 2), np.uint64)
    assert not design.is_bound
    assert 0 < np.mean(np.abs(design.values_at(points) - formula(points)) > 0.5) < 1e-2
    assert gate_codes(design, (30, 30), points[:200], True) == design.codes(points[:200]).tolist()


def check_random(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 5))
    bits = (12 // count,) * count if seed % 2 else tuple(rng.integers(6, 22, count).tolist())
    cost = list(OBJECTIVES.values())[seed % 3]
    check(random_formula(seed, count), bits, 10 ** rng.uniform(-4, -1), SIGNED, cost)


@pytest.mark.parametrize("seed", range(4))
def test_random_formulas(seed):
    check_random(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4, 36))
def test_more_random_formulas(seed):
    check_random(seed)


def test_endpoint_and_grid_map():
    maps = [np.sinh, None]
    check(lambda x, y: np.cos(x * y) + x, (6, 6), 1e-4, SIGNED, endpoint=True, grid_map=maps)


def test_a_spike_between_all_samples_is_within_the_bound():
    def f(x):
        return np.cos(x) + np.exp(-(((x - 0.7123457) / 2e-10) ** 2))

    formula = formula_of(f, (40,))
    design = design_formula(formula, 1e-2)
    points = np.arange(-2000, 2000)[:, None] + int(0.7123457 * 2**40)
    points = points.astype(np.uint64)
    assert formula(points).max() > 1.7
    assert np.abs(design.values_at(points) - formula(points)).max() <= design.error <= 1e-2


def test_sums_and_squares_of_indices_are_exact():
    design = check(lambda x, y, z: x * x + 3 * x * y - z, (4, 4, 4), 1e-6, SIGNED)
    assert design.error < 1e-12


def test_a_periodic_function_reads_only_the_bits_within_its_period():
    design = check(lambda x: np.sin(2 * np.pi * 2**20 * x), (28,), 1e-3)
    assert max(design.read) < 8


def test_a_value_modulo_a_period_leaves_out_its_top_bits():
    formula = formula_of(lambda x, y: 1000 * x * y, (6, 6))
    design = design_formula(formula, 1e-2, period=2 * np.pi)
    points = all_indices((6, 6))
    errors = np.angle(np.exp(1j * (design.values_at(points) - formula(points))))
    assert np.abs(errors).max() <= design.error <= 1e-2
    assert design.unit * 2**design.width == pytest.approx(2 * np.pi)
    assert gate_codes(design, (6, 6), points, False) == design.codes(points).tolist()


@pytest.mark.slow
def test_a_dense_quadratic_form_takes_one_product_for_each_variable():
    couplings = np.random.default_rng(0).normal(size=(12, 12))

    def f(*x):
        return 2 + np.cos(np.sum(np.array(x) * (couplings @ np.array(x)), axis=0))

    assert cx(check(f, (4,) * 12, 0.03), leaves_garbage=True) < 22_000


@pytest.mark.slow
def test_a_running_sum_reuses_its_register():
    formula = formula_of(running_mean, (2,) * 24, (-0.1, 0.1))
    design = design_formula(formula, 1e-2, replace(CX_COUNT, max_ancillas=60))
    points = inputs((2,) * 24, 200)
    assert gate_codes(design, (2,) * 24, points, True) == design.codes(points).tolist()
    assert cx(design) < 2 * cx(design_formula(formula, 1e-2))


@pytest.mark.slow
def test_a_hundred_variables():
    design = check(lambda *x: np.sqrt(sum(np.cos(each) for each in x)), (2,) * 100, 1e-2)
    assert cx(design, leaves_garbage=True) < 15_000


@pytest.mark.parametrize("share", [0.7, pytest.param(0.5, marks=pytest.mark.slow)])
def test_fewer_ancillas_cost_more_gates(share):
    def f(*x):
        return np.tanh(sum(np.sin(a * b) for a, b in pairwise(x)))

    wide = design_formula(formula_of(f, (4,) * 5), 1e-2)
    cost = replace(CX_COUNT, max_ancillas=int(share * wide.num_ancillas()))
    assert cx(check(f, (4,) * 5, 1e-2, cost=cost)) > cx(wide)


def test_refusals():
    formula = formula_of(lambda x, y: np.exp(x * y), (16, 16))
    with pytest.raises(OutOfReach, match="max_ancillas"):
        design_formula(formula, 1e-3, replace(CX_COUNT, max_ancillas=12))
    with pytest.raises(OutOfReach, match="100 CX"):
        design_formula(formula, 1e-3, CX_COUNT.within(100))
    with pytest.raises(OutOfReach, match="double precision"):
        design_formula(formula, 1e-17)

    def deep(x, y):
        for _ in range(MAX_DEPTH):
            x = np.sin(x + y)
        return x

    with pytest.raises(OutOfReach, match="chains of up to"):
        design_formula(formula_of(deep, (4, 4)), 1e-3)


@pytest.mark.parametrize(
    ("f", "bits"),
    [
        (lambda x, y, z: np.sin(x + y + z - z) + z, (3, 3, 3)),
        (lambda x, y, z: np.exp(-9 * (x * x + y * y + x * y + z - z)) + z, (9, 9, 3)),
    ],
)
def test_a_variable_may_cancel_in_a_part_of_the_formula(f, bits):
    check(f, bits, 0.03, SIGNED)


def test_a_pole_is_masked_beside_a_chain_of_any_length():
    def f(x, y):
        total = x
        for _ in range(400):
            total = np.maximum(total * y, x)
        return np.where(x > 0, np.log(x) + total, 0)

    masked = with_masked_poles(formula_of(f, (4, 4)))
    points = all_indices((4, 4))
    assert np.isfinite(masked.evaluate_each(masked.nodes, points)).all()
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(masked(points), f(*points.T / 16))


@pytest.mark.parametrize("level", [0.4, 4])
def test_a_comparison_with_a_rare_nan_is_false_and_the_guarded_one_is_right(level):
    def ring(x, y, guard):
        square = (x - 0.3) ** 2 + (y - 0.3) ** 2 - 1e-4
        return np.where(np.sqrt(guard(square)) < level, x, -y)

    hole = np.uint64(598) + all_indices((5, 5))
    with np.errstate(invalid="ignore"):
        design = check(lambda x, y: ring(x, y, np.positive), (11, 11), 0.01)
        expected = ring(*hole.T / 2**11, np.positive)
    assert (expected < 0).sum() > 900
    assert np.abs(design.values_at(hole) - expected).max() <= 0.01
    check(lambda x, y: ring(x, y, lambda square: np.maximum(square, 0)), (11, 11), 0.01)
