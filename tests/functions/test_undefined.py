"""A comparison with a NaN has NumPy's outcome, and a NaN in f itself is warned of."""

import numpy as np
import pytest
from scipy import special, stats

from qiskit_rank1 import FunctionOracle, FunctionPhase, FunctionRotation, expectation_circuit
from qiskit_rank1.engine import map_basis_states
from qiskit_rank1.functions.formula import tracing
from qiskit_rank1.functions.formula.undefined import warn_if_undefined
from qiskit_rank1.functions.grid import all_indices
from tests.oracles.formula.checks import check, formula_of

READS_A_NAN = [
    "np.sqrt(x + y + 1.9) < 4",
    "np.log(x + y + 1.9) > -99",
    "np.sqrt(x + y + 1.9) != 5",
    "np.arcsin(0.52 * (x + y)) < 2",
    "(x + y + 1.9) ** 1.5 < 9",
    "special.ndtri(0.5 + 0.26 * (x + y)) < 9",
    "special.jv(0.5, x + y + 1.9) < 2",
    "np.maximum(np.sqrt(x + y + 1.9), -y) > 0.3",
    "np.arctan(abs(x - 0.25) / abs(y - 0.5)) < 2",
    "np.tanh(1 / abs(x) - 1 / abs(y)) < 2",
    "np.sin(1 / x) < y + 3",
    "np.where(x + y < -1.9, np.nan, x) < 2",
    "np.where(x > y, np.sqrt(x + y + 1.9), 0) < 4",
    "np.isfinite(np.sqrt(x + y + 1.9))",
    "np.nan_to_num(np.sqrt(x + y + 1.9), nan=5)",
    "np.fmin(np.sqrt(x + y + 1.9), 5)",
]
GUARDED = [
    "np.where(x * y + 0.1 > 0, np.sqrt(x * y + 0.1), 0)",
    "np.sqrt(np.maximum(x * y, 0)) < 0.5",
    "np.sqrt(x * x + y * y) < 0.5",
    "np.sqrt(x * x + x * y + y * y) < 0.5",
    "np.sqrt(1 - x**2) < y",
    "np.where(np.hypot(x, y) < 1, np.sqrt(1 - x * x - y * y), 0)",
    "np.where(abs(x - y) < 1, np.sqrt(1 - (x - y) ** 2), 0)",
    "np.where(x > y, np.sqrt(x - y), np.sqrt(y - x)) < 0.3",
    "(x + y > 0) & (np.log(x + y) < 0.3)",
    "np.where(x + y <= 0, 0, np.sqrt(x + y) < 0.3)",
    "np.log(np.where(x + y > 0, x + y, 1)) < 0.3",
    "np.where(x == y, 1, np.sin(x - y) / (x - y)) < 0.9",
    "np.arctan2(y, x) < 0.3",
    "special.gamma(x + 2) * special.j0(9 * y) < 0.3",
]


def function_of(text):
    return eval(f"lambda x, y: {text}", {"np": np, "special": special})


@pytest.mark.sweep
@pytest.mark.parametrize("text", READS_A_NAN)
def test_bounds_hold_where_a_nan_is_read(text):
    f, points = function_of(text), all_indices((5, 5))
    with np.errstate(all="ignore"):
        formula = formula_of(f, (5, 5), (-1, 1))
        expected = f(*formula.grid.points(points))
    np.testing.assert_allclose(formula(points), expected, rtol=1e-14)
    for free in map(np.uint64, (0, 3, 31)):
        low, high = formula.bounds(formula.output, points & ~free, points | free)
        assert ((low <= expected) & (expected <= high)).all()


@pytest.mark.slow
@pytest.mark.parametrize("text", [*READS_A_NAN[:5], READS_A_NAN[7], *READS_A_NAN[-3:]])
def test_the_gates_agree_with_numpy_where_a_nan_is_read(text):
    with np.errstate(all="ignore"):
        check(function_of(text), (12, 12), 0.05, (-1, 1))


@pytest.mark.sweep
@pytest.mark.parametrize("text", GUARDED)
def test_a_guarded_formula_gets_no_second_guard_and_no_warning(text, monkeypatch):
    with np.errstate(all="ignore"):
        formula = formula_of(function_of(text), (14, 14), (-1, 1))
        warn_if_undefined(formula)
        monkeypatch.setattr(tracing, "with_guarded_comparisons", lambda _, roots: roots)
        assert formula.output == formula_of(function_of(text), (14, 14), (-1, 1)).output


@pytest.mark.parametrize(
    "build",
    [
        lambda f: FunctionOracle(f, (14, 14), value_bits=4, method="formula"),
        lambda f: FunctionRotation(f, (14, 14)),
        lambda f: expectation_circuit(f, [stats.uniform()] * 2, (14, 14), atol=0.1),
    ],
    ids=["oracle", "angle", "payoff"],
)
def test_a_rare_nan_in_f_itself_is_warned_of(build):
    with np.errstate(invalid="ignore"), pytest.raises(UserWarning, match="may be NaN"):
        build(lambda x, y: np.sqrt((x - 0.3) ** 2 + (y - 0.3) ** 2 - 1e-8))


@pytest.mark.slow
def test_a_phase_takes_the_other_branch_on_a_thin_band_of_nan():
    def f(x, y):
        return np.where(np.log(abs(x - y - 0.25) - 1e-5) < 4, x, -y)

    gate = FunctionPhase(f, (14, 14))
    _, amplitudes = map_basis_states(gate, [x + (5000 << 14) for x in (9095, 9096, 9097)])
    expected = np.array([9095, -5000, 9097]) / 2**14
    assert np.angle(amplitudes) == pytest.approx(expected, abs=gate.max_error)


def test_a_quadratic_form_of_many_variables_is_known_to_have_a_root():
    def volatility(*x):
        return np.sqrt(np.sum(np.array(x) * ((np.eye(8) + 0.4) @ np.array(x)), axis=0))

    warn_if_undefined(formula_of(volatility, (4,) * 8, (-1, 1)))
    shifted = formula_of(lambda *x: np.sqrt(volatility(*x) ** 2 - 1e-3), (4,) * 8, (-0.9, 1))
    with pytest.warns(UserWarning, match="may be NaN"):
        warn_if_undefined(shifted)
