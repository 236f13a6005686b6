"""Functions of complex numbers, in terms of real operations on their parts."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from qiskit_rank1.functions.formula.operations import (
    LOGIC,
    Operation,
    call,
    constant,
    factorisations,
)
from qiskit_rank1.functions.formula.recording import count_operation, refuse
from qiskit_rank1.functions.formula.rules import Parts, angle, hypot, truth

_ONE = Parts(constant(1))
_I = Parts(constant(0), constant(1))

_MAX_MULTIPLIED_POWER = 100
"""Whole powers up to this one are taken by repeated squaring, as NumPy takes them."""


def apply_complex(name: str, arguments: Sequence[Parts]) -> Parts:
    """The result of the ufunc ``name`` on arguments of which some are complex."""
    if name in LOGIC:
        return Parts(call(name, *map(truth, arguments)), is_bool=True)
    if name not in _RULES:
        refuse(f"{name} of a complex number")
    count_operation()
    return _RULES[name](*arguments)


def _by_parts(name: str) -> Callable[..., Parts]:
    return lambda *z: Parts(call(name, *(v.real for v in z)), call(name, *(v.imag for v in z)))


def _times(left: Operation, right: Operation) -> Operation:
    return call("multiply", left, right)


def _multiply(z: Parts, w: Parts) -> Parts:
    real = call("subtract", _times(z.real, w.real), _times(z.imag, w.imag))
    return Parts(real, call("add", _times(z.real, w.imag), _times(z.imag, w.real)))


def _conjugate(z: Parts) -> Parts:
    return Parts(z.real, call("negative", z.imag))


def _divide(z: Parts, w: Parts) -> Parts:
    if not w.is_real:
        z, w = _multiply(z, _conjugate(w)), _multiply(w, _conjugate(w))
    real, imag = (p if p == constant(0) else call("divide", p, w.real) for p in (z.real, z.imag))
    return Parts(real, imag)


def _exp(z: Parts) -> Parts:
    size = call("exp", z.real)
    return Parts(_times(size, call("cos", z.imag)), _times(size, call("sin", z.imag)))


def _log(z: Parts) -> Parts:
    return Parts(call("log", _modulus(z).real), angle(z.imag, z.real))


def _modulus(z: Parts) -> Parts:
    """``abs(z)``. The factor ``exp(1j * g)`` is recognised, and drops out."""
    for cosine, size in factorisations(z.real):
        if cosine.name == "cos" and _times(size, call("sin", *cosine.operands)) == z.imag:
            return Parts(size if size.name == "exp" else call("absolute", size))
    return Parts(hypot(z.real, z.imag))


def _power(z: Parts, w: Parts) -> Parts:
    exponent = w.real.value
    if not (w.is_constant and w.is_real):
        return _exp(_multiply(w, _log(z)))
    if exponent % 1 or abs(exponent) > _MAX_MULTIPLIED_POWER:
        size = call("power", _modulus(z).real, exponent)
        return _multiply(Parts(size), _exp(Parts(constant(0), _times(_log(z).imag, w.real))))
    result = _ONE
    for digit in f"{int(abs(exponent)):b}":
        result = _multiply(result, result)
        if digit == "1":
            result = _multiply(result, z)
    return result if exponent >= 0 else _divide(_ONE, result)


def _sin(z: Parts) -> Parts:
    real = _times(call("sin", z.real), call("cosh", z.imag))
    return Parts(real, _times(call("cos", z.real), call("sinh", z.imag)))


def _cos(z: Parts) -> Parts:
    real = _times(call("cos", z.real), call("cosh", z.imag))
    return _conjugate(Parts(real, _times(call("sin", z.real), call("sinh", z.imag))))


def _sinh(z: Parts) -> Parts:
    return _multiply(_conjugate(_I), _sin(_multiply(_I, z)))


def _cosh(z: Parts) -> Parts:
    return _cos(_multiply(_I, z))


def _differs(z: Parts, w: Parts) -> Parts:
    return Parts(truth(_by_parts("subtract")(z, w)), is_bool=True)


_RULES: dict[str, Callable[..., Parts]] = {
    **{name: _by_parts(name) for name in ("add", "subtract", "negative")},
    "positive": lambda z: z,
    "multiply": _multiply,
    "divide": _divide,
    "reciprocal": lambda z: _divide(_ONE, z),
    "square": lambda z: _multiply(z, z),
    "conjugate": _conjugate,
    "absolute": _modulus,
    "exp": _exp,
    "expm1": lambda z: _by_parts("subtract")(_exp(z), _ONE),
    "log": _log,
    "power": _power,
    "float_power": _power,
    "sqrt": lambda z: _power(z, Parts(constant(0.5))),
    "sin": _sin,
    "cos": _cos,
    "tan": lambda z: _divide(_sin(z), _cos(z)),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": lambda z: _divide(_sinh(z), _cosh(z)),
    "not_equal": _differs,
    "equal": lambda z, w: Parts(call("logical_not", _differs(z, w).real), is_bool=True),
}
