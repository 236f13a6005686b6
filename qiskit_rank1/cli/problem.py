"""Turn the text of the options into the arguments of a preparation."""

from __future__ import annotations

import re
from argparse import Namespace
from typing import Any

from qiskit_rank1.cli.arguments import ADIABATIC_OPTIONS, UsageError
from qiskit_rank1.cli.argv import split_at_commas
from qiskit_rank1.cli.expression import Expression, parse, parse_real
from qiskit_rank1.cli.vocabulary import VARIABLES, place_of


def read_problem(arguments: Namespace) -> tuple[Expression, list[int], dict[str, Any]]:
    """Return the function, the qubits of each variable, and the keywords that the user gave."""
    f = parse(arguments.expression)
    sizes = _read_sizes(arguments.qubits, f)
    grid = ("domain", "window", "endpoint", "encoding")
    goals = ("optimize", "max_ancillas")
    keywords = {
        name: value
        for name in (*grid, "infidelity", *goals, *ADIABATIC_OPTIONS)
        if (value := getattr(arguments, name)) is not None
    }
    for name in keywords.keys() & {"infidelity", "total_time"}:
        keywords[name] = _read_real(name, keywords[name])
    for name in keywords.keys() & {"domain", "window"}:
        keywords[name] = _read_intervals(name, keywords[name], len(sizes))
    return f, sizes, keywords


def _read_sizes(text: str, f: Expression) -> list[int]:
    """The number of qubits for each variable of f, from the text of ``--qubits``."""
    entries = split_at_commas(text)
    if not entries or not all(re.fullmatch(r"[0-9]{1,9}", entry) for entry in entries):
        raise UsageError(f"--qubits takes whole numbers, as in 5 or 3,4, not {text!r:.40}.")
    sizes = [int(entry) for entry in entries]
    # One size serves all variables, unless that would bring in one that f never mentions.
    names = {place_of(name) or 0: name for name in f.variables}
    if len(sizes) == 1 and names.keys() == set(range(len(names))):
        return sizes * max(1, len(names))
    is_lettered = f.variables <= set(VARIABLES)
    if len(sizes) > len(VARIABLES) and is_lettered and f.variables:
        raise UsageError(
            f"--qubits has {len(sizes)} sizes, but the variables are x, y and z. For more, call "
            "them x1, x2 and so on."
        )
    if missing := [names[place] for place in sorted(names) if place >= len(sizes)]:
        raise UsageError(
            f"the expression uses {missing[0]}, but --qubits {text} has no size for it. The "
            f"variables are {'x, y and z' if is_lettered else 'x1, x2 and so on'}, in that order."
        )
    return sizes


def _read_intervals(name: str, texts: list[str], count: int) -> list[tuple[float, float]]:
    """An interval for each of ``count`` variables. A single interval serves them all."""
    ends = [_read_real(name, end) for text in texts for end in split_at_commas(text)]
    if len(ends) not in (2, 2 * count):
        raise UsageError(
            f"--{name} takes two ends A B, once or for each variable, but got {len(ends)} "
            f"number(s) for {count} variable(s)."
        )
    pairs = list(zip(ends[::2], ends[1::2], strict=True))
    return pairs * (count // len(pairs))


def _read_real(name: str, text: str) -> float:
    """The value of a constant expression, such as ``2pi``, given to the option ``name``."""
    try:
        return parse_real(text)
    except UsageError as error:
        raise UsageError(f"in --{name.replace('_', '-')}, {error}") from None
