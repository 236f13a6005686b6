"""Progress of a slow stage: on a terminal only, after a delay, and erased when it ends."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import Any, TypeVar

_Item = TypeVar("_Item")

DELAY_SECONDS = 2.0
"""A stage that ends sooner shows nothing."""

_TICK_SECONDS = 0.5
"""Often enough that the elapsed time counts every second."""


class ProgressBar:
    """What a stage reports to. Away from a terminal it does nothing."""

    def __init__(self, display: Any = None) -> None:
        self._display = display

    def update(self, count: int = 1) -> None:
        """Count more units of work as done."""
        if self._display is not None:
            self._display.update(count)

    def set_status(self, status: str) -> None:
        """Show ``status`` beside the count."""
        if self._display is not None:
            self._display.set_postfix_str(status, refresh=False)


def _is_on_terminal() -> bool:
    """Whether standard error is a terminal. It may be None, closed, or a logger's stand-in."""
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, OSError, ValueError):
        return False


@contextmanager
def progress_bar(task: str, total: int | None = None) -> Iterator[ProgressBar]:
    """Show ``task`` and its elapsed time, with a bar if ``total`` units of work are expected.

    >>> with progress_bar("fitting") as bar:
    ...     bar.set_status("12 segments")
    """
    if not _is_on_terminal():
        yield ProgressBar()
        return
    from tqdm import tqdm  # Only a terminal pays for the import.

    layout = (
        "{l_bar}{bar}| {elapsed}<{remaining}{postfix}" if total else "{desc}: {elapsed}{postfix}"
    )
    display = tqdm(
        desc=task, total=total, leave=False, delay=DELAY_SECONDS, miniters=0, bar_format=layout
    )
    is_done = threading.Event()

    def tick() -> None:
        while not is_done.wait(_TICK_SECONDS):
            display.update(0)

    # One call, of f or of a sampler, can block for minutes, so a thread keeps the line alive.
    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield ProgressBar(display)
    finally:
        is_done.set()
        ticker.join()
        display.close()


def progress(items: Iterable[_Item], task: str, total: int | None = None) -> Iterator[_Item]:
    """Yield ``items``, and show how many are done. ``total`` defaults to their length, if any.

    >>> sum(progress(range(4), "adding"))
    6
    """
    if total is None and isinstance(items, Sized):
        total = len(items)
    with progress_bar(task, total) as bar:
        for item in items:
            yield item
            bar.update()
