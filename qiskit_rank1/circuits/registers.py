"""The two names of classical registers that have a meaning. A number follows if one is taken."""

import re

POSTSELECT = "postselect"
"""Holds the outcomes that must all be 0."""

READOUT = "meas"
"""Holds the user's own results, as after ``measure_all``."""


def is_named(name: str, stem: str) -> bool:
    """Whether a register's name is ``stem``, perhaps with a number."""
    return re.fullmatch(rf"{stem}\d*", name) is not None
