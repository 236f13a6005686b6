import io
import sys
import time

import pytest

from qiskit_rank1 import progress as module
from qiskit_rank1.progress import progress, progress_bar


def screen(monkeypatch, is_terminal, delay):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(module, "DELAY_SECONDS", delay)
    return stream


@pytest.mark.parametrize(("is_terminal", "delay"), [(False, 0), (True, 3600)])
def test_nothing_is_shown_in_a_file_or_for_a_quick_stage(monkeypatch, is_terminal, delay):
    stream = screen(monkeypatch, is_terminal, delay)
    assert list(progress(range(3), "counting")) == [0, 1, 2]
    assert not stream.getvalue()


def test_a_blocked_stage_is_shown_and_then_erased(monkeypatch):
    stream = screen(monkeypatch, True, 0.01)
    with progress_bar("fitting") as bar:
        bar.set_status("12 segments")
        for _ in range(600):
            if "12 segments" in stream.getvalue():
                break
            time.sleep(0.05)
    *_, shown, erased, rest = stream.getvalue().split("\r")
    assert shown.startswith("fitting")
    assert "12 segments" in shown
    assert (erased, rest) == (" " * len(shown), "")
