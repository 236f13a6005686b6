"""Bounds on values, slopes and changes hold at every point, and are not needlessly wide."""

import numpy as np
import pytest
from scipy import special

from qiskit_rank1.functions.formula.extremes import bracket_maximum
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.nodes import Variable
from qiskit_rank1.functions.formula.tracing import transformed
from qiskit_rank1.functions.grid import all_indices, make_grid
from qiskit_rank1.functions.reading.intake import read_function
from tests.formulas import random_formula

UFUNCS = {
    ufunc.__name__: ufunc
    for module in (special, np)
    for ufunc in vars(module).values()
    if isinstance(ufunc, np.ufunc) and ufunc.nin == 1 and ufunc is not np.isnat
}
WITH_PARAMETERS = {
    **{f"power {p}": lambda x, p=p: x**p for p in (-3, -2, -0.5, 0.3, 3, 4)},
    "exponential": lambda x: 0.5**x,
    "remainder": lambda x: x % 0.7 + x % -1.3,
    "quotient": lambda x: x // -0.7,
    "ratio": lambda x: (x + 1) / (x - 2),
    "angle": lambda x: np.arctan(1 / x) + np.arctan(np.reciprocal(-x)) / 2,
    "bessel": lambda x: special.jv(2, 5 * x),
    "selection": lambda x: np.where(x > 1, np.log(x - 1), np.minimum(x, -x * x)),
}


def node_of(function):
    """The outputs of a function of one variable, which need not be finite anywhere."""
    identity = Formula(make_grid([20], None, False, None), (Variable(0),))
    return transformed(identity, function).outputs


def results(function, x):
    outputs = function(x)
    return outputs if isinstance(outputs, tuple) else (outputs,)


@pytest.mark.sweep
@pytest.mark.parametrize("name", [*UFUNCS, *WITH_PARAMETERS])
def test_a_function_of_one_value_keeps_within_its_bounds(name):
    function = (UFUNCS | WITH_PARAMETERS)[name]
    if name in ("invert", "bitwise_count"):
        function = lambda x: UFUNCS[name](x.astype(int))  # noqa: E731
    rng = np.random.default_rng(0)
    low = np.append(rng.normal(0, 1, 60) * rng.choice([1, 8], 60), [0, -1, -1, 0.5])
    high = low + np.append(10 ** rng.uniform(-3, 1.5, 60), [1, 1, 2, 0.5])
    x = np.linspace(low, high, 51)
    with np.errstate(all="ignore"):
        for k, exact in enumerate(results(function, x)):
            nodes = node_of(lambda v, k=k: 1.5 * results(function, v)[k])
            for node, part in zip(nodes, (np.real, np.imag), strict=False):
                if not callable(node):  # It is linear.
                    continue
                values = node(x)
                is_finite = np.isfinite(exact)
                expected = 1.5 * part(exact[is_finite])
                np.testing.assert_allclose(values[is_finite], expected, rtol=1e-13)
                values[~is_finite] = np.nan
                bounds = node.bounds(low, high)
                assert ((bounds.low <= values) & (values <= bounds.high))[is_finite].all()
                steps = np.abs(np.diff(values, axis=0)) - 1e-9 * np.abs(values[1:])
                allowed = node.slopes(low, high).magnitude * (high - low) / 50
                assert not (steps > allowed * (1 + 1e-6) + 1e-12).any()


@pytest.mark.parametrize(
    ("function", "ends", "change"),
    [
        (np.sqrt, (0, 1), 1e-3),
        (lambda x: np.arcsin(np.sqrt(np.maximum(x - 0.3, 0))), (0, 1), 1e-3),
        (lambda x: 0.1 / np.sqrt(x + 0.01), (0, 48), 5e-5),
        (lambda x: np.sin(40 * x), (0, 9), 4e-5),
        (np.floor, (0.5, 3), 1),
        (np.reciprocal, (-1, 1), np.inf),
    ],
)
def test_the_modulus_of_continuity_is_tight(function, ends, change):
    (node,) = node_of(function)
    assert 0.999 * change <= node.largest_change(*ends, 1e-6) <= 1.1 * change


def test_subdivision_tightens_a_range():
    (node,) = node_of(lambda x: x - x * x)
    assert node.range_on(0, 1) == pytest.approx((0, 0.25), abs=5e-3)


@pytest.mark.parametrize("seed", range(20))
def test_every_node_of_a_random_formula_keeps_within_its_bounds(seed):
    sizes = (3, 4, 3)
    formula = read_function(random_formula(seed, 3), sizes, domain=(-1, 1), infidelity=1e-3).formula
    indices = all_indices(sizes)
    low, high = np.sort(indices[np.random.default_rng(seed).choice(len(indices), (2, 30))], axis=0)
    is_inside = ((low[:, None] <= indices) & (indices <= high[:, None])).all(axis=2)
    for node in formula.nodes:
        values = formula.evaluate(node, indices)
        least, most = formula.ranges[node]
        assert least <= values.min() <= values.max() <= most
        bounds = formula.bounds(node, low, high)
        assert ((bounds.low[:, None] <= values) & (values <= bounds.high[:, None]))[is_inside].all()
    values = formula(indices)
    slopes = formula.slopes(formula.output, 0, low, high).magnitude
    is_step_inside = is_inside[:, 1:] & is_inside[:, :-1] & (indices[1:, 0] > 0)
    assert not (np.abs(np.diff(values)) > slopes[:, None] / 4 + 1e-12)[is_step_inside].any()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(4))
def test_branch_and_bound_brackets_the_maximum_and_ends_on_it(seed, sign):
    bits = (5, 1, 4)
    f = random_formula(seed, 3)
    formula = read_function(f, bits, infidelity=1e-3, domain=(-1, 1)).formula
    maximum = (sign * f(*formula.grid.points(all_indices(bits)))).max()
    found, bounds = np.transpose([each[1:] for each in bracket_maximum(formula, sign, 16)])
    assert (found <= maximum + 1e-14).all()
    assert (bounds >= maximum - 1e-14).all()
    assert found[-1] == bounds[-1]
