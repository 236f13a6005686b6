"""Group the words of a command line, as argparse would take ``-x^2`` or ``-pi`` for an option."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

_INTERVAL_FLAGS = ("--domain", "--window")
_SIZE_FLAGS = ("--qubits", "-n")


def attach_values(
    argv: Sequence[str], takes_value: Mapping[str, bool]
) -> tuple[list[str], list[str]]:
    """Return the options, each as one word ``--flag=value``, and the words that belong to none.

    >>> attach_values(["--domain", "-pi", "pi", "-x^2"], {"--domain": True})
    (['--domain=-pi,pi'], ['-x^2'])
    """
    groups: list[list[str]] = [[""]]
    for place, word in enumerate(argv):
        if word == "--":
            groups.append(["", *argv[place + 1 :]])
            break
        if joined := re.fullmatch(r"(--[\w-]+)=(.*)|(-n)=?(\d[\d,]*)", word, re.DOTALL):
            flag, value = (part for part in joined.groups() if part is not None)
            groups.append([flag, value] if takes_value.get(flag) else [word])
        elif word in takes_value or re.fullmatch(r"--[a-z][\w-]+", word):
            groups.append([word])
        else:
            groups[-1].append(word)

    options: list[str] = []
    loose: list[str] = []
    for flag, *following in groups:
        count = _num_values(flag, following) if takes_value.get(flag) else 0
        if count:
            values = [value for word in following[:count] for value in split_at_commas(word)]
            is_list = flag in _INTERVAL_FLAGS + _SIZE_FLAGS
            options.append(f"{flag}={','.join(values) if is_list else following[0]}")
        elif flag:
            options.append(flag)
        # What follows an unknown option is taken for its value, so that the option gets the blame.
        is_unknown = flag and flag not in takes_value
        loose += following[count + (1 if is_unknown and loose else 0) :]
    return options, loose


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
    entries, depth = [""], 0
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
    """How many of the words after a flag are its own. One more may be the expression."""
    if flag in _INTERVAL_FLAGS:
        ends = sum(len(split_at_commas(word)) for word in following)
        return len(following) - (ends % 2 == 1 and ends > 1 and len(following) > 1)
    count = min(1, len(following))
    if flag in _SIZE_FLAGS:
        while count < len(following) and re.fullmatch(r"[\d,]+", following[count]):
            count += 1
    return count
