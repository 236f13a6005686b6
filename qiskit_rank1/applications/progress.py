"""A line on the terminal that says what a long job is doing."""

from __future__ import annotations

import sys
import threading
import time

_TICK_SECONDS = 1.0
_CLEAR_LINE = "\r\x1b[K"


class Progress:
    """Shows :attr:`status` each second, if standard error is a terminal.

    It has its own thread, because one circuit can keep a sampler busy for minutes.
    """

    def __init__(self, task: str) -> None:
        self.status = "compiling"
        self._task, self._is_done = task, threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def start(self) -> None:
        if sys.stderr is not None and sys.stderr.isatty():
            self._ticker.start()

    def stop(self) -> None:
        """Stop, and leave the line empty."""
        self._is_done.set()
        if self._ticker.is_alive():
            self._ticker.join()

    def _tick(self) -> None:
        started, line = time.monotonic(), ""
        while not self._is_done.wait(_TICK_SECONDS):
            line = f"{self._task}: {self.status} ({time.monotonic() - started:.0f} s)"
            print(_CLEAR_LINE + line, end="", file=sys.stderr, flush=True)
        if line:
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
