"""Parsing formulas, and pointing at the faults in them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_rank1.cli.expression import parse, parse_real
from qiskit_rank1.cli.tokens import ExpressionError

x, y = np.array([0.1, 0.4, 0.9]), np.array([0.7, 0.2, 0.3])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("exp(-(x-0.5)**2/0.02)", np.exp(-((x - 0.5) ** 2) / 0.02)),
        ("-X^2", -(x**2)),
        ("2^-x^2", 2 ** -(x**2)),
        ("2^3^2 x", 512 * x),
        ("1 - x - 1 / 2 / x", 1 - x - 0.5 / x),
        ("\N{MINUS SIGN}x² \N{MULTIPLICATION SIGN} π", -np.pi * x**2),
        ("√(x) + x⁻¹", np.sqrt(x) + 1 / x),
        ("2x(1-x)", 2 * x * (1 - x)),
        ("sin(2pix)", np.sin(2 * np.pi * x)),
        ("x^2y + xy", x**2 * y + x * y),
        ("xe^{-x}", x * np.exp(-x)),
        ("2e-1x + 2e - x", 0.2 * x + 2 * np.e - x),
        ("1/sqrt(2pi) exp(-x^2/2)", np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)),
        ("e^(-10|x-.5|)", np.exp(-10 * abs(x - 0.5))),
        ("||x-1| - |y||", abs(abs(x - 1) - y)),
        ("|x-1||y-1|", (1 - x) * (1 - y)),
        ("|(2|x-1|)-1|", abs(2 * (1 - x) - 1)),
        ("ln|x-1| + log10(x)", np.log(1 - x) + np.log10(x)),
        ("np.exp(1j*x) + e^(iy)", np.exp(1j * x) + np.exp(1j * y)),
        ("x**2j + 3ix", x**2j + 3j * x),
        ("0.2 < x ≤ 0.4", [0, 1, 0]),
        ("(x > 0.2) - (y > 0.5)", [-1, 1, 1]),
        ("where(x < 0.5, max(x, y), x % 0.5)", [0.7, 0.4, 0.4]),
        ("erf(x) gamma(y)", [math.erf(a) * math.gamma(b) for a, b in zip(x, y, strict=True)]),
        ("zeta(2) + 0x", [np.pi**2 / 6] * 3),
        ("|zeta(1/2 + 14.134725141734693i)|", [0, 0, 0]),
        ("+".join(["x"] * 4000), 4000 * x),
    ],
    ids=lambda given: given[:30] if isinstance(given, str) else "",
)
def test_reads_what_people_type(text, value):
    found = parse(text)(x, y)
    assert found.shape == x.shape
    np.testing.assert_allclose(found, value, atol=1e-12)


@pytest.mark.parametrize(
    ("marked", "reason"),
    [
        ("x + >>>$", "no meaning"),
        ("x + >>>", "expected a number"),
        (">>>", "expected a number"),
        ("2>>>(x + 1", "never closed"),
        ("(x + 1>>>]", r"expected '\)'"),
        ("x>>>)", "expected an operator"),
        ("x >>>2", "expected an operator"),
        ("1.2>>>.3", "expected an operator"),
        (">>>ex(x)", "nearest is exp"),
        ("1 + >>>t", "variables are x, y and z"),
        (">>>sinx", "nearest is sin"),
        ("sin>>>^2(x)", r"sin\(x\)\^2"),
        ("max(x>>>)", "2 arguments"),
        ("sin(x>>>, y)", r"expected '\)'"),
        ("1/2>>>x", "ambiguous"),
        ("e^-2>>>x", "ambiguous"),
        ("9>>>^9^9", "limit is 100,000"),
        ("x>>>**1e9", "limit is 100,000"),
        ("x + 10>>>^400", "too large"),
        ("x + >>>1e999", "too large"),
        ("x + 1>>>/0", "undefined"),
        ("x (i >>>< 1)", "real numbers"),
        (">>>__import__('os')", "unknown"),
        ("x>>>.real", "no meaning"),
        ("np.exp(x) + np.>>>load(x)", "unknown"),
    ],
)
def test_points_at_the_fault(marked, reason):
    with pytest.raises(ExpressionError, match=reason) as caught:
        parse(marked.replace(">>>", ""))
    assert f'character {marked.index(">>>") + 1} of "{marked}"' in str(caught.value)


@pytest.mark.parametrize(
    "text",
    ["(" * 999 + "x" + ")" * 999, "-" * 999 + "x", "x^" * 999 + "x", "x+" * 9999 + "x"],
    ids=["brackets", "signs", "powers", "length"],
)
def test_refuses_deep_nesting_and_great_length_briefly(text):
    with pytest.raises(ExpressionError, match="the limit is") as caught:
        parse(text)
    assert len(str(caught.value)) < 160


def test_the_deepest_allowed_nesting_fits_the_stack():
    np.testing.assert_allclose(parse("abs(" * 50 + "x" + ")" * 50)(x), x)


def test_complex_values_are_not_ordered():
    with pytest.raises(ValueError, match="no order"):
        parse("ix < 1")(x)


def test_constants_must_be_real_and_free_of_variables():
    assert parse_real("-2pi") == -2 * np.pi
    for text in ("x", "2i"):
        with pytest.raises(ExpressionError, match="real number"):
            parse_real(text)


_FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "2.0", "0.5"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map("".join),
        st.tuples(st.sampled_from(["-{}", "({})", "sin({})"]), inner).map(
            lambda p: p[0].format(p[1])
        ),
    ),
    max_leaves=4,
)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, database=None)
@given(_FORMULAS)
def test_precedence_is_pythons(text):
    numbers = text.replace("2.0", "two").replace("0.5", "half")
    names = {"x": x, "y": y, "sin": np.sin, "two": np.float64(2), "half": np.float64(0.5)}
    with np.errstate(all="ignore"):
        value = eval(numbers, names) + 0 * x
        if np.isfinite(value).all():
            np.testing.assert_allclose(parse(text)(x, y), value, rtol=1e-12)


def test_numbered_variables_are_the_arguments_in_order():
    assert parse("x10 - 2x1x2^2")(*np.arange(2.0, 12.0)) == 11 - 2 * 2 * 3**2
