"""Give warnings that point at the user's own line, and hide warnings in one thread alone."""

import os
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_EVERY_MESSAGE = re.compile("")
_NO_MESSAGE = re.compile("(?!)")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside the package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(package) or frame.f_globals["__name__"] == "functools"
    ):
        frame, level = frame.f_back, level + 1
    try:
        warnings.warn(message, category, stacklevel=level)
    except ValueError:
        # Python drops a warning if there is no standard error, but fails if that is closed.
        if not getattr(sys.stderr, "closed", False):
            raise


class _PatternOfThread(threading.local):
    """The message pattern of a warning filter, with a ``match`` that each thread sets for itself.

    ``match`` is always that of a compiled pattern. Python code in its place would let another
    thread change the list of filters while a warning is halfway through it.
    """

    match: Callable[[str], object] = _NO_MESSAGE.match
    pattern = _NO_MESSAGE.pattern

    def __reduce__(self) -> tuple[Any, ...]:
        """Libraries such as scikit-learn send the filters to their workers."""
        return re.compile, (self.pattern,)


_HIDDEN_MESSAGES = _PatternOfThread()


@contextmanager
def hidden_warnings() -> Iterator[None]:
    """Ignore the warnings of this thread, and leave those of other threads as they are.

    ``warnings.catch_warnings`` swaps the filters of the whole process, so two threads can restore
    each other's. This adds one filter, which matches only in this thread, and takes it out again.

    >>> with hidden_warnings():
    ...     warn("This is neither shown nor raised.")
    """
    if getattr(sys.flags, "context_aware_warnings", False):
        # With this option of Python 3.14, each thread has filters of its own.
        with warnings.catch_warnings(action="ignore"):
            yield
        return
    filters: Any = warnings.filters
    entry = ("ignore", _HIDDEN_MESSAGES, Warning, None, 0)
    outer_match, _HIDDEN_MESSAGES.match = _HIDDEN_MESSAGES.match, _EVERY_MESSAGE.match
    filters.insert(0, entry)
    try:
        yield
    finally:
        _HIDDEN_MESSAGES.match = outer_match
        with suppress(ValueError):  # The filters may have been reset meanwhile.
            filters.remove(entry)
