"""Cut an expression into numbers, names and symbols."""

from __future__ import annotations

import difflib
import re
from typing import NamedTuple

from qiskit_rank1.cli.arguments import UsageError
from qiskit_rank1.cli.vocabulary import CONSTANTS, FUNCTIONS, NUMBERED, VARIABLES

MAX_LENGTH = 10_000
"""The most characters in an expression."""

_CONTEXT = 24
"""The characters quoted on each side of a fault, so that the error fits one line."""

# One character for another, so that positions stay those of what was typed.
_PLAIN = str.maketrans(
    "\N{MINUS SIGN}\N{EN DASH}\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}\N{DOT OPERATOR}÷", "--***/"
)
_SPELLED = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "π": "pi", "√": "sqrt"}
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[ijIJ](?![A-Za-z]))?)
    |(?:(?:np|numpy|math)\.)?(?P<word>[A-Za-z_][A-Za-z0-9_]*)
    |(?P<raised>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
    |(?P<symbol>\*\*|[<>=!]=|[-+*/%^<>|,()\[\]{}≤≥≠π√])
    |\s+""",
    re.VERBOSE,
)

_NAMES = sorted([*VARIABLES, *CONSTANTS, *FUNCTIONS], key=len, reverse=True)


class Token(NamedTuple):
    """A symbol, a known name, ``"number"`` or ``"end"``, and where it stands."""

    kind: str
    start: int
    stop: int
    value: complex = 0.0


class ExpressionError(UsageError):
    """A fault at one character of an expression, which the message marks with ``>>>``."""

    def __init__(self, text: str, position: int, fault: str) -> None:
        before = "..." * (position > _CONTEXT) + text[max(0, position - _CONTEXT) : position]
        after = text[position : position + _CONTEXT] + "..." * (position + _CONTEXT < len(text))
        shown = "".join(c if c.isprintable() else "?" for c in f"{before}>>>{after}")
        super().__init__(f'at character {position + 1} of "{shown}": {fault}.')


def tokenise(text: str) -> list[Token]:
    """The tokens of an expression, and one for its end.

    >>> [token.kind for token in tokenise("2pix**2")]
    ['number', 'pi', 'x', '^', 'number', 'end']
    """
    if len(text) > MAX_LENGTH:
        raise ExpressionError(text, MAX_LENGTH, f"the limit is {MAX_LENGTH:,} characters")
    plain, tokens, position = text.translate(_PLAIN), [], 0
    while position < len(text):
        match = _TOKEN.match(plain, position)
        if match is None:
            raise ExpressionError(text, position, f"{text[position]!r} has no meaning here")
        span, found = match.span(), match[0]
        if match["number"]:
            value = float(found[:-1]) * 1j if found[-1] in "ijIJ" else float(found)
            tokens.append(Token("number", *span, value))
        elif match["raised"]:
            tokens += [Token("^", *span), Token("number", *span, float(found.translate(_RAISED)))]
        elif match["symbol"]:
            tokens.append(Token(_SPELLED.get(found, found), *span))
        elif match["word"]:
            tokens += _names_in(text, *match.span("word"))
        position = match.end()
    return [*tokens, Token("end", position, position)]


def _names_in(text: str, start: int, stop: int) -> list[Token]:
    """The names that a word runs together, as in ``xy`` or ``xexp``."""
    word, tokens, done = text[start:stop].lower(), [], 0
    while done < len(word):
        numbered = NUMBERED.match(word, done)
        known = (name for name in _NAMES if word.startswith(name, done))
        name = numbered[0] if numbered else next(known, None)
        # Only the last name can be a function or e: "sinx" is ambiguous, and "ex" is a slip.
        if name is None or (done + len(name) < len(word) and (name in FUNCTIONS or name == "e")):
            close = difflib.get_close_matches(word, FUNCTIONS, 1, cutoff=0.7)
            variables = "the variables are x, y and z, or x1, x2 and so on"
            hint = f"the nearest is {close[0]}(...)" if close else variables
            raise ExpressionError(text, start, f"{text[start:stop]!r:.40} is unknown; {hint}")
        tokens.append(Token(name, start + done, start + done + len(name)))
        done += len(name)
    return tokens
