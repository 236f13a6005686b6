"""Spikes and modes that no sample hits are found from the formula, or warned of."""

import math
from functools import reduce

import numpy as np
import pytest
from qiskit import transpile
from qiskit_aer import AerSimulator
from scipy import special

from qiskit_rank1 import CoverageWarning, StatePrep
from qiskit_rank1.functions.covering.terms import log_products
from qiskit_rank1.functions.derived import derived
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.oracles.values import read_values
from tests.formulas import random_formula, untraceable
from tests.reference import points

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning")


def line_on_a_hill(x):
    return np.exp(-((x - 0.3) ** 2) / 0.01) + 2e4 * np.exp(-(((x - 0.7123457) / 2e-10) ** 2))


def tensors_of(prep):
    """The simulated state of the gates, as one tensor (left, bit, right) for each qubit."""
    circuit = transpile(prep, basis_gates=["cx", "u"], optimization_level=0)
    circuit.save_matrix_product_state()
    result = AerSimulator(method="matrix_product_state").run(circuit).result()
    sites, weights = result.data()["matrix_product_state"]
    return [np.stack(site, 1) * w for site, w in zip(sites, [*weights, 1], strict=True)]


def overlap_with_product(tensors, lines):
    """The inner product of a state with one vector for each variable, and ancillas at 0."""
    bond, tensors = np.ones(1), list(tensors)
    for line in lines:
        block = bond[None]
        for _ in range(int(math.log2(len(line)))):
            block = np.einsum("ia,abc->bic", block, tensors.pop(0)).reshape(2 * len(block), -1)
        bond = line.conj() @ block
    return reduce(lambda left, tensor: left @ tensor[:, 0], tensors, bond).item()


def amplitudes(tensors, indices):
    bond = np.ones((len(indices), 1))
    for qubit, tensor in enumerate(tensors):
        bond = np.einsum("ia,aib->ib", bond, tensor[:, indices >> min(qubit, 62) & 1])
    return bond[:, 0]


@pytest.mark.slow
def test_a_line_between_the_samples_is_loaded():
    prep = StatePrep(line_on_a_hill, 40, infidelity=1e-4)
    # The line is summed point by point, and the hill by a random point in each cell.
    line = round(0.7123457 * 2**40) + np.arange(-2000, 2000)
    indices = np.append(
        line, np.arange(2**16) * 2**24 + np.random.default_rng(0).integers(0, 2**24, 2**16)
    )
    weights = np.append(np.ones(len(line)), np.full(2**16, 2.0**24))
    target = line_on_a_hill(indices / 2**40)
    found = amplitudes(tensors_of(prep), indices)
    norm = weights @ abs(found) ** 2
    assert norm == pytest.approx(1, abs=1e-4)
    assert 1 - abs(weights @ (target * found)) ** 2 / (weights @ target**2) / norm <= 1e-4
    assert np.sum(abs(found[: len(line)]) ** 2) == pytest.approx(4 / 9, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "sizes", "mean_square"),
    [
        (lambda x: np.exp(-(((x - 0.61234567) / 1e-8) ** 2)), 40, 1e-8 * (np.pi / 2) ** 0.5),
        (lambda x: 1 + 1e4 * (abs(np.sin(50 * x + 1)) < 1e-8), 44, 1 + 16 * 4e-10 * (1e8 + 2e4)),
        (lambda x: np.where(x == 77777777 / 2**28, 2**14, 1), 28, 2),
        (lambda x: np.exp(9j * x) * np.hypot(1, 1e5 * (abs(x - 0.3456789) < 1e-10)), 48, 3),
        (
            lambda x, y: np.hypot(1, 1e6 * np.exp(-((x - 0.31) ** 2 + (y - 0.123) ** 2) / 2e-12)),
            (30, 30),
            1 + np.pi,
        ),
    ],
)
def test_narrow_features_have_their_weight(f, sizes, mean_square):
    function = read_function(f, sizes, infidelity=1e-3)
    assert function.scale**2 == pytest.approx(mean_square, rel=2e-3)


@pytest.mark.slow
def test_a_factor_and_a_derived_function_keep_the_line():
    function = read_function(lambda x, y: line_on_a_hill(x) * (1 + y), (40, 8), infidelity=1e-3)
    first, _ = function.factors
    line = read_function(line_on_a_hill, 40, infidelity=1e-3)
    top = np.array([[round(0.7123457 * 2**40)]], np.uint64)
    height = 2e4 / math.sqrt(0.18 * math.sqrt(np.pi / 2))
    untraced = derived(line, lambda values, indices: values + 0 * indices[:, 0])
    with pytest.warns(CoverageWarning, match="may lack others"):
        assert untraced.scale
    for each in (first, derived(line, lambda values, _: abs(values)), untraced):
        assert each.sampled.evaluate(top)[0] == pytest.approx(height, rel=1e-3)


def squares(x, centre):
    return sum((v - c) ** 2 for v, c in zip(x, centre, strict=True))


MIXTURES = {
    "amplitudes": lambda x, m, w, c: (
        np.exp(-squares(x, 0 * m) / 4) + c * np.exp(-squares(x, m) / (4 * w**2))
    ),
    "root of a density": lambda x, m, w, c: np.sqrt(
        np.exp(-squares(x, 0 * m) / 2) + c**2 * np.exp(-squares(x, m) / (2 * w**2))
    ),
    "products": lambda x, m, w, c: (
        np.prod([np.exp(-v * v / 4) for v in x], axis=0)
        + c * math.prod(np.exp(-(((v - a) / (2 * w)) ** 2)) for v, a in zip(x, m, strict=True))
    ),
    "norms": lambda x, m, w, c: (
        np.exp(-(np.linalg.norm(x, axis=0) ** 2) / 4)
        + c * np.exp(-((np.linalg.norm(np.stack(x, axis=-1) - m, axis=-1) / (2 * w)) ** 2))
    ),
    "logarithms": lambda x, m, w, c: np.exp(
        np.logaddexp(-squares(x, 0 * m) / 2, 2 * np.log(c) - squares(x, m) / (2 * w**2)) / 2
    ),
}


def mixture(form, count, width):
    """A normal mode of width 1, and a distant narrow one with 5 % of the mass."""
    rng = np.random.default_rng(count)
    centre = rng.choice([-1, 1], count) * rng.uniform(2, 3.5, count)
    height = math.sqrt(0.05 / 0.95 / width**count)
    return (lambda *x: MIXTURES[form](x, centre, width, height)), centre, height


@pytest.mark.sweep
@pytest.mark.parametrize(("count", "width"), [(30, 0.6), (20, 0.35), (16, 0.2)])
@pytest.mark.parametrize("form", MIXTURES)
def test_the_modes_of_a_mixture_are_found_however_it_is_written(form, count, width):
    f, centre, _ = mixture(form, count, width)
    function = read_function(f, (6,) * count, domain=(-5, 5), infidelity=1e-3)
    found = np.transpose(function.grid.points(np.vstack(function.cover.peaks)))
    assert function.cover.is_complete
    for mode in (0, centre):
        assert np.abs(found - mode).max(axis=1).min() < 10 / 64


@pytest.mark.slow
def test_a_distant_mode_in_many_variables_is_loaded():
    count, width = 16, 0.2
    f, centre, height = mixture("root of a density", count, width)
    tensors = tensors_of(StatePrep(f, (6,) * count, domain=(-5, 5), infidelity=1e-3))
    # The modes are so far apart that they are orthogonal, and their roots add.
    x = points(6, -5, 5)
    modes = [
        np.exp(-((x - 0 * centre[:, None]) ** 2) / 4),
        np.exp(-((x - centre[:, None]) ** 2) / (4 * width**2)),
    ]
    modes[1][0] *= height
    weights = [np.prod((lines**2).sum(axis=1)) for lines in modes]
    overlap = sum(overlap_with_product(tensors, lines) for lines in modes)
    assert weights[1] / sum(weights) == pytest.approx(0.05, rel=0.05)
    assert 1 - abs(overlap) ** 2 / sum(weights) <= 1e-3


PRECISION = np.linalg.inv(0.6 ** abs(np.subtract.outer(range(10), range(10))))
CENTRE = np.linspace(-3, 3, 10)


def quadratic(x):
    return np.einsum("i...,ij,j...->...", x, PRECISION, x)


@pytest.mark.slow
def test_a_light_spike_along_one_of_many_variables_is_fitted():
    def f(*x):
        hill = np.exp(-squares(x, [0] * 7) / 4 + 0.2 * x[1] * x[2])
        return hill * (1 + 1e3 * (abs(x[0] - 0.01234) < 1.2533e-8))

    function = read_function(f, (36,) + (3,) * 6, domain=(-5, 5), infidelity=1e-3)
    first, *_ = function.grid.points(function.comb.draw(40_000, np.random.default_rng(0)))
    assert np.mean(abs(first - 0.01234) < 2e-8) == pytest.approx(0.01, rel=0.15)


@pytest.mark.parametrize(
    "f",
    [
        lambda *x: 2 + np.cos(quadratic(x)),
        lambda *x: np.exp(-quadratic(x) / 4 + 1j * x[0] * x[3]),
        lambda *x: (
            np.exp(-quadratic(x)) + 1e6 * np.exp(-20 * quadratic((np.array(x).T - CENTRE).T))
        ),
        lambda *x: (1 + squares(x, CENTRE)) ** -8.0,
        lambda *x: np.exp(-squares(x, CENTRE)) * np.cos(x[0] * x[1]),
        lambda *x: 1 + 1e9 * np.all([v == 1.25 for v in x], axis=0),
        lambda *x: sum(x),
    ],
)
def test_a_formula_of_many_variables_that_is_covered_gives_no_warning(f):
    read_function(f, (6,) * 10, domain=(-5, 5), infidelity=1e-3).warn_if_not_covered()
    with pytest.warns(CoverageWarning, match="10 variables"):
        read_function(
            untraceable(f), (6,) * 10, domain=(-5, 5), infidelity=1e-3
        ).warn_if_not_covered()


@pytest.mark.parametrize(
    ("f", "sizes"),
    [
        (lambda x: 1 + 1e7 * ((1e9 * x * x + 0.3) % 1 < 1e-13), 50),
        (lambda x: 1 + 1e4 * np.exp(-((np.sin(15000 * x + 1) / 1e-8) ** 2)), 60),
        (lambda x, y: 1 + 1e4 * np.exp(-(((x - 0.7071 * y - 0.1) / 1e-8) ** 2)), (32, 32)),
        (lambda x, y: 1 + 1e5 * (x * y == 1000003 * 999983 / 2**40), (20, 20)),
        (lambda *x: 1 + 1e6 * (abs(np.sin(1e3 * quadratic(x))) < 1e-12), (6,) * 10),
        (lambda *x: 1 + 1e6 * np.exp(-((np.dot(np.exp(CENTRE), x) - 9) ** 2) / 1e-24), (6,) * 10),
    ],
)
def test_weight_that_cannot_be_found_is_warned_of(f, sizes):
    with pytest.warns(CoverageWarning):
        read_function(f, sizes, infidelity=1e-3).warn_if_not_covered()


def test_the_warning_reaches_the_call():
    with pytest.warns(CoverageWarning, match="Bounds on the formula") as caught:
        StatePrep(lambda x, y: 1 + 1e5 * (x * y == 1000003 * 999983 / 2**40), (20, 20))
    assert [warning.filename for warning in caught] == [__file__]


def values_of(f, sizes, domain=None):
    options = {"encoding": "pointwise", "endpoint": False, "grid_map": None}
    return read_values(f, sizes, domain=domain, **options).values


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("f", "sizes"),
    [
        (lambda x: np.sin(1e5 * x) * np.exp(x), 40),
        (lambda x: (1 - np.cos(x)) / x**2, 30),
        (lambda x: abs(x) ** -0.25 + np.log(abs(x - 0.5)), 40),
        (lambda x: np.floor(7 * x) % 3, 40),
        (lambda x: np.cosh(9 * x) ** 2 - np.sinh(9 * x) ** 2 + x, 40),
        (lambda x: special.gamma(x + 2) * special.j0(90 * x), 40),
        (lambda x, y: x * x + y * y < 0.5, (16, 16)),
        (lambda x, y: np.where(x == y, 1, np.sin(x - y) / (x - y)), (16, 16)),
        (lambda x, y: np.where(x * x + y * y < 1, np.exp(-1 / (1 - x * x - y * y)), 0), (16, 16)),
        (lambda x, y: np.exp(-500 * (x * x - 1.9 * x * y + y * y)), (16, 16)),
        (lambda x, y: x * y / (x * x + y * y), (14, 14)),
        (lambda *x: 1 / np.sqrt(squares(x, (0, 0, 0)) + 1e-6), (12,) * 3),
        (
            lambda *x: np.exp(-40 * squares(x[1:], np.square(x[:-1])) - squares(x, [1] * 6)),
            (7,) * 6,
        ),
        *[(random_formula(seed, 2 + seed % 4, 4), (14,) * (2 + seed % 4)) for seed in range(8)],
    ],
)
def test_loose_bounds_alone_give_no_warning(f, sizes):
    function = read_function(f, sizes, domain=(-1.013, 1.1), infidelity=1e-6)
    assert function.formula is not None
    function.warn_if_not_covered()
    values_of(f, sizes, (-1.013, 1.1)).warn_if_not_covered()


def test_the_extremes_of_an_angle_include_a_narrow_notch():
    def notched(x):
        return x - 3 * np.exp(-(((x - 0.7123457) / 2e-10) ** 2))

    assert values_of(notched, 40).extremes() == pytest.approx((0.7123457 - 3, 1), abs=1e-3)
    assert values_of(untraceable(notched), 40).extremes()[0] == 0


def test_an_angle_is_covered_term_by_term():
    values_of(lambda *x: sum(np.sin(v * x[0]) for v in x), (8,) * 9).warn_if_not_covered()
    with pytest.warns(CoverageWarning, match="Bounds on the formula"):
        values_of(lambda x, y: x + (abs(x - 0.7071 * y) < 1e-8), (32, 32)).warn_if_not_covered()


def test_an_exponent_of_many_nested_maxima_stays_one_product():
    def f(x, y):
        level = x + y
        for _ in range(40):
            level = np.maximum(0.9 * level + 0.1, 1.01 * level)
        return np.exp(level)

    formula = read_function(f, (3, 3), infidelity=1e-3).formula
    assert len(log_products([formula.output.written])) == 1
