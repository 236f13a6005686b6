"""Parse a formula as people type it, such as ``2x^2 - |x|``, into a function of NumPy arrays.

A recursive descent parser turns the tokens into a flat list of calls. Only the functions in
``vocabulary.py`` can be called, and nothing is passed to ``eval``.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qiskit_rank1.cli.tokens import ExpressionError, Token, tokenise
from qiskit_rank1.cli.vocabulary import (
    COMPARISONS,
    CONSTANTS,
    FUNCTIONS,
    OPERATORS,
    VARIABLES,
    Function,
    place_of,
)

MAX_DEPTH = 50
"""The deepest nesting of brackets, signs and powers."""

MAX_EXPONENT = 100_000
"""The largest constant exponent. A larger one overflows or vanishes, and is probably a typing
error."""

_CLOSERS = {"(": ")", "[": "]", "{": "}", "|": "|"}
"""The closing bracket for each opening one. Bars take the absolute value."""


class _FunctionCall(NamedTuple):
    """One step in evaluating a formula: a function and its arguments."""

    function: Function
    arguments: tuple[_Operand, ...]


class _Reference(NamedTuple):
    """A value that is not known until the formula is evaluated.

    A ``place`` of 0 or more is the result of that earlier call. The places -1, -2 and so on are the
    first variable, the second and so on.
    """

    place: int


_Operand = complex | _Reference
"""A constant, or a reference to a value that depends on the variables."""


@dataclass(frozen=True)
class Expression:
    """A parsed formula, to be called with one array for each variable.

    Attributes:
        variables: The names of the variables that the formula uses.

    >>> parse("2x^2 - |x|")(np.array([-1.0, 3.0]))
    array([ 1., 15.])
    """

    variables: frozenset[str]
    _calls: tuple[_FunctionCall, ...]
    _result: _Operand

    def __call__(self, *points: Any) -> Any:
        results: list[Any] = []

        def read(value: _Operand) -> Any:
            if not isinstance(value, _Reference):
                return value
            return points[~value.place] if value.place < 0 else results[value.place]

        for function, arguments in self._calls:
            results.append(function(*map(read, arguments)))
        shape = np.broadcast_shapes(*set(map(np.shape, points)))
        return np.broadcast_to(read(self._result), shape).copy()


def parse(text: str) -> Expression:
    """Parse a function of x, y, z or x1, x2, ..., or raise an error that points at the fault."""
    parser = _FormulaParser(text)
    result = parser.parse_all()
    used = [token for token in parser.tokens if place_of(token.kind) is not None]
    for token in used:
        if (token.kind in VARIABLES) != (used[0].kind in VARIABLES):
            fault = "use x, y and z, or else x1, x2 and so on; a power is written x^2"
            raise ExpressionError(text, token.start, fault)
    return Expression(frozenset(token.kind for token in used), tuple(parser.calls), result)


def parse_real(text: str) -> float:
    """The value of a constant such as ``-2pi``."""
    value = _FormulaParser(text).parse_all()
    if isinstance(value, _Reference) or value.imag:
        raise ExpressionError(text, 0, "this must be a real number")
    return float(value.real)


class _FormulaParser:
    """A recursive descent parser, with one method for each level of precedence.

    From the loosest to the tightest, the levels are comparison, sum, product, sign, power and atom.
    Each method consumes tokens and returns their value. Constant parts are evaluated at once.

    Attributes:
        tokens: All the tokens of the text.
        calls: The calls that depend on a variable, in the order in which they must be made.
    """

    def __init__(self, text: str) -> None:
        self.tokens = tokenise(text)
        self.calls: list[_FunctionCall] = []
        self._text = text
        self._place = 0  # The index of the next token.
        self._open: list[str] = []  # The brackets, signs and powers around that token.

    def parse_all(self) -> _Operand:
        """Parse the whole text, and refuse anything that is left over."""
        value = self._comparison()
        if self._next.kind != "end":
            raise self._error_at(self._next, "expected an operator")
        return value

    def _comparison(self) -> _Operand:
        """Parse a chain such as ``a < x < b``, which is 1 where every link holds, or else 0."""
        left = self._sum()
        result = None
        while token := self._take(*COMPARISONS):
            right = self._sum()
            link = self._call(token, COMPARISONS[token.kind], left, right)
            result = link if result is None else self._call(token, np.multiply, result, link)
            left = right
        return left if result is None else result

    def _sum(self) -> _Operand:
        """Parse terms that are joined by ``+`` and ``-``."""
        value = self._product()
        while token := self._take("+", "-"):
            value = self._call(token, OPERATORS[token.kind], value, self._product())
        return value

    def _product(self) -> _Operand:
        """Parse factors that are joined by ``*``, ``/``, ``%`` or nothing, as in ``2x``."""
        value = self._signed()
        while True:
            if token := self._take("*", "/", "%"):
                value = self._call(token, OPERATORS[token.kind], value, self._signed())
                if token.kind != "*" and self._factor_touches:
                    raise self._error_at(self._next, "a/bc is ambiguous; write a/(b*c) or (a/b)*c")
            elif self._factor_follows:
                value = self._call(self._next, np.multiply, value, self._power())
            else:
                return value

    def _signed(self) -> _Operand:
        """Parse a power with any number of signs before it."""
        if token := self._take("+", "-"):
            with self._inside(token):
                value = self._signed()
            # Negation would give an imaginary part of -0, on the wrong side of sqrt's branch cut.
            return self._call(token, OPERATORS[token.kind], 0.0, value)
        return self._power()

    def _power(self) -> _Operand:
        """Parse an atom with an optional exponent. Powers group from the right."""
        base = self._atom()
        if not (token := self._take("^")):
            return base
        with self._inside(token):
            exponent = self._signed()
        if not isinstance(exponent, _Reference) and abs(exponent) > MAX_EXPONENT:
            raise self._error_at(token, f"the power is too large; the limit is {MAX_EXPONENT:,}")
        # x^2y is a monomial, but e^2x is as often meant for exp(2x).
        is_bare = self.tokens[self._place - 1].kind not in _CLOSERS.values()
        if is_bare and not isinstance(base, _Reference) and self._factor_touches:
            raise self._error_at(self._next, "a^bc is ambiguous; write a^(b*c) or (a^b)*c")
        return self._call(token, OPERATORS["^"], base, exponent)

    def _atom(self) -> _Operand:
        """Parse a number, a constant, a variable, a function call or a bracket."""
        token = self._next
        if self._take("number"):
            return self._finite(token, token.value)
        if self._take(*CONSTANTS):
            return CONSTANTS[token.kind]
        if (place := place_of(token.kind)) is not None:
            self._take(token.kind)
            return _Reference(~place)
        if self._take(*FUNCTIONS):
            function, count = FUNCTIONS[token.kind]
            if self._next.kind not in _CLOSERS:
                power = "^2" if self._next.kind == "^" else ""
                raise self._error_at(self._next, f"expected brackets, as in {token.kind}(x){power}")
            return self._call(token, function, *self._bracketed(count))
        if token.kind in _CLOSERS:
            return self._bracketed(1)[0]
        raise self._error_at(token, "expected a number, a name or a bracket")

    def _bracketed(self, count: int) -> Sequence[_Operand]:
        """Parse a pair of brackets with ``count`` values, separated by commas."""
        opener = self._next
        self._place += 1
        with self._inside(opener):
            values = [self._comparison()]
            while len(values) < count:
                if not self._take(","):
                    raise self._error_at(self._next, f"expected ',': this takes {count} arguments")
                values.append(self._comparison())
        if self._next.kind == "end":
            raise self._error_at(opener, f"this {opener.kind!r} is never closed")
        if not self._take(_CLOSERS[opener.kind]):
            raise self._error_at(self._next, f"expected {_CLOSERS[opener.kind]!r}")
        return [self._call(opener, np.abs, v) for v in values] if opener.kind == "|" else values

    @property
    def _next(self) -> Token:
        return self.tokens[self._place]

    @property
    def _factor_follows(self) -> bool:
        """Whether the next token starts a factor with no ``*`` before it."""
        kind = self._next.kind
        if kind == "|":  # Directly inside bars, a bar closes them.
            return [opener for opener in self._open if opener in _CLOSERS][-1:] != ["|"]
        is_named = any(kind in names for names in (CONSTANTS, FUNCTIONS, _CLOSERS))
        return is_named or place_of(kind) is not None

    @property
    def _factor_touches(self) -> bool:
        """Whether such a factor follows without even a space, as the ``c`` of ``a/bc`` does."""
        return self._factor_follows and self.tokens[self._place - 1].stop == self._next.start

    def _take(self, *kinds: str) -> Token | None:
        """Consume and return the next token if it is of one of these kinds, or else return None."""
        if self._next.kind not in kinds:
            return None
        self._place += 1
        return self.tokens[self._place - 1]

    @contextmanager
    def _inside(self, token: Token) -> Iterator[None]:
        """Go one level deeper for ``token``, and refuse nesting beyond ``MAX_DEPTH``."""
        if len(self._open) == MAX_DEPTH:
            raise self._error_at(token, f"the nesting is too deep; the limit is {MAX_DEPTH} levels")
        self._open.append(token.kind)
        yield
        self._open.pop()

    def _call(self, token: Token, function: Function, *arguments: _Operand) -> _Operand:
        """Record a call that depends on a variable, or evaluate one with constant arguments."""
        if any(isinstance(argument, _Reference) for argument in arguments):
            self.calls.append(_FunctionCall(function, arguments))
            return _Reference(len(self.calls) - 1)
        try:
            with np.errstate(all="ignore"):
                return self._finite(token, np.asarray(function(*arguments)).item())
        except (TypeError, ValueError):
            raise self._error_at(token, "this needs real numbers") from None

    def _finite(self, token: Token, value: complex) -> complex:
        """Return ``value``, or blame ``token`` if it is infinite or NaN."""
        if not np.isfinite(value):
            raise self._error_at(token, "the value here is undefined or too large")
        return value

    def _error_at(self, token: Token, fault: str) -> ExpressionError:
        return ExpressionError(self._text, token.start, fault)
