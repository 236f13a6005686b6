"""Cut the text of a formula into tokens: numbers, known names and symbols.

Typeset forms such as ``π``, ``≤`` and superscript digits become their plain equivalents.
"""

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

_PLAIN = str.maketrans(
    "\N{MINUS SIGN}\N{EN DASH}\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}\N{DOT OPERATOR}÷", "--***/"
)
"""Typeset operators and their ASCII forms. Each stays one character, so errors keep their
position."""
_SPELLED = {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "π": "pi", "√": "sqrt"}
"""The kind of token for each symbol that is another spelling of it."""
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
"""Superscript digits and their plain forms."""

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?:[ijIJ](?![A-Za-z]))?)
    |(?:(?:np|numpy|math)\.)?(?P<letters>[A-Za-z_][A-Za-z0-9_]*)
    |(?P<raised>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
    |(?P<symbol>\*\*|[<>=!]=|[-+*/%^<>|,()\[\]{}≤≥≠π√])
    |\s+""",
    re.VERBOSE,
)

_NAMES = sorted([*VARIABLES, *CONSTANTS, *FUNCTIONS], key=len, reverse=True)
"""All known names, the longest first, so that ``exp`` is matched before ``e``."""


class Token(NamedTuple):
    """One token of a formula.

    Attributes:
        kind: The symbol or the known name itself, or else ``"number"`` or ``"end"``.
        start, stop: Its range of characters in the text.
        value: The value of a number.
    """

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
    plain = text.translate(_PLAIN)
    tokens = []
    position = 0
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
        elif match["letters"]:
            tokens += _names_in(text, *match.span("letters"))
        position = match.end()
    return [*tokens, Token("end", position, position)]


def _names_in(text: str, start: int, stop: int) -> list[Token]:
    """Split a run of letters into the known names that it joins, as in ``xy`` or ``xexp``."""
    letters = text[start:stop].lower()
    tokens = []
    done = 0
    while done < len(letters):
        numbered = NUMBERED.match(letters, done)
        known = (name for name in _NAMES if letters.startswith(name, done))
        name = numbered[0] if numbered else next(known, None)
        # Only the last name can be a function or e: "sinx" is ambiguous, and "ex" is a typo.
        if name is None or (done + len(name) < len(letters) and (name in FUNCTIONS or name == "e")):
            close = difflib.get_close_matches(letters, FUNCTIONS, 1, cutoff=0.7)
            variables = "the variables are x, y and z, or x1, x2 and so on"
            hint = f"the nearest is {close[0]}(...)" if close else variables
            raise ExpressionError(text, start, f"{text[start:stop]!r:.40} is unknown; {hint}")
        tokens.append(Token(name, start + done, start + done + len(name)))
        done += len(name)
    return tokens
