import io
import json
import sys
import time
import warnings
from types import SimpleNamespace

import pytest

from qiskit_rank1 import StatePrep
from qiskit_rank1.cli import main
from qiskit_rank1.core import progress as module
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.progress import progress, progress_bar
from tests.reference import assert_promise, normal, points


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


@pytest.fixture(params=["closed", "missing", "write and flush"])
def odd_stderr(request):
    """A standard error with no working ``isatty``, and the list of what is written to it."""
    closed, written = io.StringIO(), []
    closed.close()
    bare = SimpleNamespace(write=written.append, flush=lambda: None)
    return {"closed": closed, "missing": None, "write and flush": bare}[request.param], written


def test_compiling_needs_no_ordinary_stderr(monkeypatch, odd_stderr):
    stream, written = odd_stderr
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(module, "DELAY_SECONDS", 0)
    assert_promise(StatePrep(normal, 4), normal(points(4)), 1e-4)
    assert not written


@pytest.mark.filterwarnings("always:Look out")
def test_a_warning_needs_no_ordinary_stderr(monkeypatch, odd_stderr):
    stream, written = odd_stderr
    monkeypatch.setattr(sys, "stderr", stream)
    # pytest records warnings, where Python would write them to any standard error that it has.
    monkeypatch.setattr(
        warnings, "showwarning", lambda note, *_: stream and stream.write(str(note))
    )
    warn("Look out.")
    assert ("Look out." in "".join(written)) == isinstance(stream, SimpleNamespace)


def test_the_command_needs_no_ordinary_stderr(capsys, monkeypatch, odd_stderr):
    stream, written = odd_stderr
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        assert main(["sin(200*x)", "--qubits", "3", "--json"]) == 0
        assert main(["x", "--qubits", "3", "--no-such-option"]) == 2
    assert json.loads(capsys.readouterr().out)["warnings"]
    assert len(written) == 2 * isinstance(stream, SimpleNamespace)
