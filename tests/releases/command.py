"""The command's flags and JSON keys."""

import io
import json
import re
import runpy
import shlex
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import cache, partial
from tempfile import TemporaryDirectory
from unittest.mock import patch

from tests.releases.cases import releases_up_to

# Between them these give every flag, and fill every part of the report.
JOBS = {
    "04c301e": [
        "1+x -n 2 --schedule linear --ancillas postselect --oracle table --synthesis auto --steps 2"
        " --total-time 2 --value-bits 2 --simulate --output a.qpy",
        "1+x --qubits 3 --method mps --domain 0 2 --endpoint --infidelity 1e-3"
        " --backend FakeManilaV2 -o a.qasm --plot a.png",
        "1+x -n 3 --compare --encoding integral --window 0 1",
    ],
    "b4ef4d8": [
        "1+x -n 2 --method lookup --optimize t --max-ancillas 20 --infidelity 1e-2 --simulate",
        "1+x -n 2 --schedule counterdiabatic --ancillas reflect --optimize depth",
        "1+x -n 2 --compare --optimize t --infidelity 1e-2",
        "1+x -n 3 --backend FakeManilaV2 --best --simulate",
    ],
}


def main(arguments):
    """The exit status of ``python -m qiskit_rank1``, run in this process."""
    try:
        with patch("sys.argv", ["qiskit-rank1", *arguments]):
            runpy.run_module("qiskit_rank1", run_name="__main__")
    except SystemExit as stop:
        return stop.code or 0
    return 0


@cache
def run(line):
    """What the command prints. It must succeed. Releases share lines, so each runs only once."""
    out, err = io.StringIO(), io.StringIO()
    with TemporaryDirectory() as folder, chdir(folder), redirect_stdout(out), redirect_stderr(err):
        status = main(shlex.split(line))
    assert status == 0, f"exit status {status}: {err.getvalue()}"
    return out.getvalue()


def flags():
    """Each flag that the help lists, alone and with each of its choices."""
    text = run("--help")
    found = set(re.findall(r"(?:^  |, )(--?[a-z][\w-]*)", text, re.MULTILINE))
    for flag, choices in re.findall(r"(--[\w-]+) \{(.*?)\}", text):
        found |= {f"{flag} {choice}" for choice in choices.split(",")}
    return sorted(found)


def keys(job):
    def paths(report, prefix):
        for key, value in report.items() if isinstance(report, dict) else ():
            yield prefix + key
            yield from paths(value, f"{prefix}{key}.")

    return sorted(paths(json.loads(run(f"{job} --json")), ""))


def describe(release):
    jobs = [job for commit in releases_up_to(release) for job in JOBS[commit]]
    return {"flags": flags(), "keys": {job: keys(job) for job in jobs}}


def require_all(old, find):
    lost = sorted(set(old) - set(find()))
    assert not lost, f"lost {lost}"


def checks(record):
    yield "flags", partial(require_all, record["flags"], flags)
    for job, old in record["keys"].items():
        yield f"keys of {job}", partial(require_all, old, partial(keys, job))
