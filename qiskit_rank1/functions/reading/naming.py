"""Make errors about a function use the name of the argument that it came in.

Everything in ``functions`` calls its function "f", but some entry points call theirs ``angle``,
``payoff``, ``pdf`` or ``distribution``. Those errors are raised in dozens of places, and lazily:
often by a planner in another package, long after the function was read. A name passed as an
argument would have to travel through all of that code. So the entry point replaces the name in the
message instead, and this is the only place where that is done.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

_NAME_F = re.compile(r"(?<![\w.'])f(?![\w'])")
"""The letter f on its own: not in a longer name, after a dot, or in quotes."""


@contextmanager
def named(argument: str) -> Iterator[None]:
    """Replace "f" by ``argument`` in the message of a ``TypeError`` or ``ValueError``.

    Exception classes of other libraries are left as they are.

    >>> with named("payoff"):
    ...     raise ValueError("f is NaN.")
    Traceback (most recent call last):
    ValueError: payoff is NaN.
    """
    try:
        yield
    except (TypeError, ValueError) as error:
        if type(error).__module__ in ("builtins", "qiskit_rank1") and len(error.args) == 1:
            error.args = (_NAME_F.sub(argument, str(error)),)
        raise
