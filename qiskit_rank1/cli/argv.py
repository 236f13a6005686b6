"""Attach each option's values to its flag, before argparse sees the command line.

On its own, argparse would take a value that starts with a minus sign, such as ``-x^2`` or ``-pi``,
for an option. Written as ``--flag=value``, a value cannot be mistaken.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

_INTERVAL_FLAGS = ("--domain", "--window")
"""The options that take the two ends of an interval, once or for each variable."""
_SIZE_FLAGS = ("--qubits", "-n")
"""The options that take a whole number, once or for each variable."""


def attach_values(
    argv: Sequence[str], takes_value: Mapping[str, bool]
) -> tuple[list[str], list[str]]:
    """Return the options, each as one string ``--flag=value``, and the positional arguments.

    ``takes_value`` says for each known flag whether it has a value.

    >>> attach_values(["--domain", "-pi", "pi", "-x^2"], {"--domain": True})
    (['--domain=-pi,pi'], ['-x^2'])
    """
    # Each group is a flag and the arguments after it. Those before any flag get an empty one.
    groups: list[list[str]] = [[""]]
    for place, argument in enumerate(argv):
        if argument == "--":
            groups.append(["", *argv[place + 1 :]])
            break
        if joined := re.fullmatch(r"(--[\w-]+)=(.*)|(-n)=?(\d[\d,]*)", argument, re.DOTALL):
            flag, value = (part for part in joined.groups() if part is not None)
            groups.append([flag, value] if takes_value.get(flag) else [argument])
        elif argument in takes_value or re.fullmatch(r"--[a-z][\w-]+", argument):
            groups.append([argument])
        else:
            groups[-1].append(argument)

    options: list[str] = []
    positionals: list[str] = []
    for flag, *following in groups:
        count = _num_values(flag, following) if takes_value.get(flag) else 0
        if count:
            values = [
                value for argument in following[:count] for value in split_at_commas(argument)
            ]
            is_list = flag in _INTERVAL_FLAGS + _SIZE_FLAGS
            options.append(f"{flag}={','.join(values) if is_list else following[0]}")
        elif flag:
            options.append(flag)
        # What follows an unknown option is taken for its value, so that the option gets the blame.
        is_unknown = flag and flag not in takes_value
        positionals += following[count + (1 if is_unknown and positionals else 0) :]
    return options, positionals


def split_at_commas(text: str) -> list[str]:
    """The entries of a list, which may be in brackets. Commas between arguments do not count.

    >>> split_at_commas("[0, max(1, 2)]")
    ['0', 'max(1, 2)']
    """
    text = text.strip()
    if text[:1] in "([" and text[-1:] in ")]" and len(inner := _split(text[1:-1])) > 1:
        return inner
    return _split(text)


def _split(text: str) -> list[str]:
    """Split at the commas outside all brackets. Text with an unopened bracket stays whole."""
    entries = [""]
    depth = 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if depth < 0:
            return [text]
        if character == "," and depth == 0:
            entries.append("")
        else:
            entries[-1] += character
    return [entry.strip() for entry in entries if entry.strip()]


def _num_values(flag: str, following: Sequence[str]) -> int:
    """How many of the arguments after ``flag`` are its values. The next may be the formula."""
    if flag in _INTERVAL_FLAGS:
        ends = sum(len(split_at_commas(argument)) for argument in following)
        # Ends come in pairs, so an odd one at the end is the formula.
        ends_in_formula = ends % 2 == 1 and ends > 1 and len(following) > 1
        return len(following) - ends_in_formula
    count = min(1, len(following))
    if flag in _SIZE_FLAGS:
        while count < len(following) and re.fullmatch(r"[\d,]+", following[count]):
            count += 1
    return count
