"""A callable becomes a formula with its values, or is left as it was."""

import copy
import functools
import logging
import math
import random
import statistics
import types
from collections import Counter

import numpy as np
import pytest
from scipy import interpolate, special, stats

from qiskit_rank1 import OutOfReach
from qiskit_rank1.cli.expression import parse
from qiskit_rank1.functions.derived import derived
from qiskit_rank1.functions.formula import recording
from qiskit_rank1.functions.formula.nodes import flat_terms
from qiskit_rank1.functions.grid import all_indices
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.oracles.values import values_on
from tests.formulas import random_formula

pytestmark = pytest.mark.filterwarnings(
    "ignore::qiskit_rank1.CoarseGridWarning", "ignore:f gives other values on an array"
)

J = np.random.default_rng(0).normal(size=(3, 3))
W = np.array([0.5, -1.25, 2.0])


def read(f, sizes=(4, 3, 3), **options):
    return read_function(f, sizes, infidelity=1e-3, **{"domain": (-1, 1), **options})


def assert_traced(f, sizes=(4, 3, 3), **options):
    """Compare the formula with f on the whole grid, which has more points than the trace checks."""
    function = read(f, sizes, **options)
    indices = all_indices(function.grid.bits)
    formula = function.trace.require()
    np.testing.assert_allclose(formula(indices), function.source(indices), rtol=1e-11, atol=1e-12)
    return formula


def kinds(formula):
    return Counter(type(node).__name__ for node in formula.nodes)


def masked(x, y, z):
    result = np.zeros_like(x)
    result[x > y] = np.log((x - y)[x > y])
    result *= 2
    return result + z


def accumulated(*x):
    total = np.zeros(len(x[0]))
    for v in x:
        total += v * v
    return total


def on_scalars(x, y, z):
    point = np.array([x, y, z], dtype=float)
    total = x
    total += point @ J @ point
    return total + x


class Model:
    def __init__(self):
        self.rate = 0.3

    def largest(self, x):
        return np.max(x, axis=0)

    def __call__(self, *x):
        return self.rate * self.largest(x)


WAYS_OF_WRITING = """
np.sum(x, axis=0) + np.mean(x, axis=0) * np.prod(x, axis=0)
np.max(x, axis=0) - np.min(np.array(x), axis=0) + np.maximum.reduce(x) + np.ptp(x, axis=0)
np.stack(x).max(axis=0) + np.stack(x, axis=-1).mean(axis=-1) + np.column_stack(x).sum(1)
np.max(x) + np.sum(np.square(x)) + np.linalg.norm(x)
functools.reduce(np.minimum, x) + math.prod(x) + sum(v > 0 for v in x)
np.maximum(np.mean(np.exp(np.cumsum(x, axis=0)), axis=0) - 1, 0)
np.cumprod(1 + np.asarray(x, float), axis=0)[-1] + np.diff(x, axis=0)[0]
np.maximum.accumulate(x)[1] + np.sort(x, axis=0)[1]
special.erf(np.array(x)).sum(axis=0) + np.where(np.array(x) > 0, 1, -1).prod(axis=0)
W @ x + np.dot(W, x) + np.tensordot(W, x, 1) + np.stack(x, -1) @ W + (W[:, None] * x).sum(0)
x @ J @ x
np.array(x).T @ J @ np.array(x) + np.inner(x, x) + np.outer(x, x).sum() + np.dot(x, J).dot(x)
np.einsum("in,ij,jn->n", x, J, x) + np.sum(x * (J @ x), axis=0) + np.vecdot(x, x, axis=0)
np.linalg.norm(x, axis=0) + np.linalg.norm(x, 1, axis=0) + np.linalg.norm(x, np.inf, axis=0)
np.var(x, axis=0) + np.std(x, axis=0, ddof=1) + np.average(x, axis=0, weights=abs(W))
np.array(x).std(axis=0) + np.array(x).var(0) + np.array(x).clip(0, 0.5).sum(0)
np.all(np.array(x) > 0, axis=0) + 2.0 * np.any([v > 0.5 for v in x], axis=0)
(np.array(x) > 0).sum(axis=0) + (np.array(x) < 0).any(axis=0) + np.count_nonzero(x, axis=0)
(np.array(x) * np.roll(x, 1, axis=0)).sum(axis=0) + np.vstack(x)[::-1][0]
((x[0] > 0) + (x[1] > 0)) * 1.0 + (~(x[2] < 0) ^ (x[0] == x[1])) + np.logical_or(x[0], x[1])
np.hypot(x[0], x[1]) + np.heaviside(x[0] - x[1], 0.5) + np.heaviside(x[2], 1)
np.arctan2(x[0], x[1]) + np.copysign(x[0], x[2]) + np.logaddexp(x[0], x[1]) + np.fmax(*x[1:])
(x[0] + x[1]) % 0.3 + x[2] // 0.25 + np.fmod(x[0], 0.5) + divmod(x[1], 0.5)[0] + 3 % (x[0] + 2)
2 ** x[0] + (x[1] + 2) ** x[2] + x[0] ** 3 + abs(x[1]) ** 0.5 + (-1.0) ** np.floor(4 * x[0])
np.clip(x[0], x[1], 0.5) + np.clip(x[1], None, 0) + x[2].clip(min=0) + np.round(x[0], 1)
special.jv(2, x[0] + x[1]) + special.eval_hermite(3, x[2]) + special.zeta(3 + x[0])
special.logsumexp(x, axis=0) + special.xlogy(abs(x[0]), abs(x[0])) + np.sinc(x[1])
np.where(x[0] > x[1], np.log(x[0] - x[1]), 0) + np.nan_to_num(np.sin(x[2]) / x[2], nan=1)
np.divide(x[0], x[1], out=np.ones_like(x[0]), where=x[1] != 0) + np.isclose(x[0], x[2])
np.choose((x[0] < 0).astype(int) + (x[1] < 0), [2.5, x[2], 7])
np.log(3 * np.sqrt(np.exp(x[0])) / np.exp(2 * x[1] + x[2]) ** 3) - np.prod(np.exp(x), axis=0)
np.max(np.exp(x), axis=0) + np.minimum(2 * np.exp(x[0]), np.maximum(np.exp(-x[1]), 1))
(1 - 2 * np.max(x, axis=0) < 0.3) + 2.0 * (np.min(x, axis=0) <= -0.5)
np.select([x[0] < 0, x[1] < 0], [x[1], x[2]], 3) + np.piecewise(x[0], [x[0] < 0], [np.sin, 2])
np.polyval(W, x[0]) + np.polynomial.Chebyshev(W)(x[1]) + np.polynomial.polynomial.polyval(x[2], W)
((8 * x[0]).astype(int) >> 1 & 1) + (x[1] > 0).astype(float) + np.full_like(x[2], 3)
np.random.default_rng(1).normal(size=3) @ np.array(x)
np.exp(1j * x[0] * x[1]) * (x[2] + 2) / (1 + 2j + x[0])
abs(x[0] + 1j * x[1]) ** 2 + np.conj(x[2] + 1j) * np.exp(1j * x[0]).real + (1j * x[1]).imag
(x[0] + 1j * x[1]) ** 3 + np.sqrt(x[2] + 2j) + np.log(2 + 1j * x[0]) + np.angle(x[0] + 1j * x[2])
np.sin(x[0] + 1j * x[1]) + np.tanh(x[2] + 0.5j) + 1j ** x[0] + np.where(x[0] > 0, 1j, x[1])
np.sum(np.exp(2j * np.array(x)), axis=0) + np.real(np.exp(1j * x[0])) + special.wofz(x[1])
"""


@pytest.mark.parametrize("text", WAYS_OF_WRITING.strip().splitlines())
def test_an_expression_is_traced(text):
    assert_traced(eval(f"lambda *x: {text}"))


@pytest.mark.parametrize(
    "f",
    [
        masked,
        accumulated,
        on_scalars,
        Model(),
        Model().__call__,
        functools.partial(lambda *x, top: top(x, axis=0), top=np.max),
        np.vectorize(lambda x, y, z: np.exp(x) * y + z),
        parse("max(x, y) * (0 < z <= x) + erf(x) % 0.3 + where(y > 0, sqrt(y), |z|) e^(i x)"),
        parse("2"),
    ],
)
def test_a_callable_is_traced(f):
    assert_traced(f)


def test_object_arrays_serve_where_numpy_is_imported_inside():
    def f(*x):
        import numpy

        return numpy.sqrt(numpy.exp(numpy.cumsum(numpy.array(x), axis=0)).mean(axis=0))

    assert_traced(f)


@pytest.mark.parametrize("seed", range(20))
def test_a_random_formula_is_traced(seed):
    assert_traced(random_formula(seed, 3, 4, is_complex=seed % 4 == 0))


def test_the_formula_follows_the_grid():
    assert_traced(lambda x, y: x * y, (6, 5), grid_map=[np.sinh, None], endpoint=True)
    assert_traced(lambda x: np.sin(9 * x) / x, 10, domain=(0, 1))
    entropy = read(lambda x, y: x * np.log(x) + y, (6, 5), domain=(0, 1)).formula
    assert entropy(np.array([[0, 8]], np.uint64))[0] == pytest.approx(0.25, abs=1e-9)
    with pytest.raises(OutOfReach, match="integral"):
        read(np.exp, 5, encoding="integral").trace.require()
    assert read([1, 2], 1).formula is None


@pytest.mark.parametrize(
    ("f", "expected"),
    [
        (lambda x, y, z: np.sin(x) * x + np.where(x > 0, x, 1) / 3, {"FunctionOf": 1}),
        (lambda x, y, z: 2 * (x + y + 1) - (z + 3 * x) / 2, {"WeightedSum": 1}),
        (lambda x, y, z: (1 + x + y) * np.sin(2 * y + 2 * x), {"WeightedSum": 1, "FunctionOf": 1}),
        (
            lambda x, y, z: 2 * x * y * 3 * x / (z + 2),
            {"FunctionOf": 2, "ProductOf": 1, "WeightedSum": 1},
        ),
        (lambda x, y, z: (x + y) - x + z - z + 1, {"WeightedSum": 1}),
        (
            lambda x, y, z: np.hypot(x, y) ** 2 < 1,
            {"FunctionOf": 2, "WeightedSum": 1, "Constant": 1, "Relation": 1},
        ),
        (lambda x, y, z: abs(np.exp(x + 1j * y * z)), {"FunctionOf": 1}),
    ],
)
def test_the_graph_is_simplified(f, expected):
    found = kinds(assert_traced(f))
    del found["Variable"]
    assert found == expected


def test_running_sums_are_shared():
    formula = read(lambda *z: np.exp(np.cumsum(z, axis=0)).sum(axis=0), (2,) * 40).formula
    assert sum(len(node.operands) for node in formula.nodes) == 4 * 40 - 2
    terms, offset = flat_terms(
        max(formula.output.operands, key=lambda n: len(n.variables)).argument
    )
    assert (sorted(node.position for _, node in terms), offset) == (list(range(40)), 0)


def test_mapped_and_derived_functions_keep_a_formula():
    function = read(lambda x, y: np.exp(x) * (2 + 1j * y), (5, 4))
    indices = all_indices((5, 4))
    values = function.source(indices)
    root = derived(function, lambda values, _: np.sqrt(abs(values)))
    np.testing.assert_allclose(root.formula(indices), np.sqrt(abs(values)))
    mapped = values_on(function.given, function.grid).mapped(np.imag)
    np.testing.assert_allclose(mapped.formula(indices), values.imag)
    first, second = (f.formula(indices[:, [k]]) for k, f in enumerate(function.factors))
    np.testing.assert_allclose(first * second * function.scale, values)


def swallows(x):
    try:
        narrow = 1e4 * math.exp(-(((x - 0.123456) / 1e-9) ** 2))
    except Exception:
        narrow = 0
    return np.cos(x) + narrow


@pytest.mark.parametrize(
    ("f", "reason"),
    [
        (lambda x: x if x > 0 else 1, "`if`"),
        (math.exp, "`math` module"),
        (swallows, "`math` module"),
        (lambda x: np.interp(x, [0, 1], [1, 2]), "interp"),
        (lambda x: special.jv(x + 2, x + 3), "jv of several values"),
        (lambda x: special.erf(x + 1j), "erf of a complex number"),
        (lambda x: W[(x > 0).astype(int)], "index|plain number|indices"),
        (lambda x: stats.norm.cdf(x - 2), r"calls scipy\.stats\.norm\.cdf, .*ndtr"),
        (lambda x: stats.gamma(2).sf(x), r"calls scipy\.stats\.gamma\.sf, .*scipy\.special"),
        (stats.norm.pdf, r"calls scipy\.stats\.norm\.pdf, "),
        (lambda x: statistics.NormalDist().cdf(x), r"calls statistics\.NormalDist\.cdf, .*`math`"),
        (interpolate.CubicSpline([0, 1, 2], W), r"calls scipy\.interpolate\.CubicSpline, "),
        (lambda x: x if x > stats.norm.ppf(0.3) else 1, "because it uses the truth"),
        (lambda x: x - x.mean() + 1, "whole array"),
        (lambda x: x + (x.dtype == object), "do not give its value at x = -1.0"),
    ],
)
def test_what_stops_a_trace_is_named(f, reason, caplog):
    function = read(f, 6)
    with caplog.at_level(logging.INFO, "qiskit_rank1"):
        assert function.formula is None
    with pytest.raises(OutOfReach, match=reason):
        function.trace.require()
    assert "has no formula" in caplog.text


def test_a_large_graph_is_refused_at_the_limit(monkeypatch):
    monkeypatch.setattr(recording, "MAX_OPERATIONS", 100)
    with pytest.raises(OutOfReach, match="limit of 100 operations"):
        read(lambda x: sum(np.sin(k * x) for k in range(40)), 3).trace.require()


@pytest.mark.slow
def test_a_dense_quadratic_form_in_100_variables_is_within_the_limit():
    matrix = np.random.default_rng(0).normal(size=(100, 100))
    formula = read(lambda *x: np.einsum("in,ij,jn->n", x, matrix, x), (2,) * 100).formula
    assert kinds(formula)["ProductOf"] == 100 * 99 // 2


def test_the_state_of_a_callable_never_holds_a_symbol():
    seen, latest = [], None
    helpers = types.ModuleType("helpers")

    class Remembers:
        def __call__(self, x):
            nonlocal latest
            seen.append(x)
            latest = self.latest = helpers.latest = x
            return np.exp(x)

    f = Remembers()
    assert read(f, 20).formula is not None
    assert all(np.asarray(x).dtype == float for x in [*seen, latest, f.latest, helpers.latest])


@pytest.mark.parametrize("generator", [np.random.default_rng(0), random.Random(0)])
def test_no_random_number_is_drawn(generator):
    function = read(lambda x: x + 1e-13 * generator.random(), 20)
    before = copy.deepcopy(generator)
    with pytest.raises(OutOfReach, match="random numbers"):
        function.trace.require()
    assert generator.random() == before.random()
