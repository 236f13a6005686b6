"""The command's flags and JSON keys."""

import io
import json
import re
import shlex
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import partial
from tempfile import TemporaryDirectory

from qiskit_rank1.cli import main

# Between them these give every flag, and fill every part of the report.
JOBS = [
    "1+x -n 2 --schedule linear --ancillas postselect --oracle table --synthesis auto --steps 2"
    " --total-time 2 --value-bits 2 --simulate --output a.qpy",
    "1+x --qubits 3 --method mps --domain 0 2 --endpoint --infidelity 1e-3 --backend FakeManilaV2"
    " -o a.qasm --plot a.png",
    "1+x -n 3 --compare --encoding integral --window 0 1",
]


def run(line):
    """What the command prints. It must succeed."""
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


def describe():
    return {"flags": flags(), "keys": {job: keys(job) for job in JOBS}}


def require_all(old, find):
    lost = sorted(set(old) - set(find()))
    assert not lost, f"lost {lost}"


def checks(record):
    yield "flags", partial(require_all, record["flags"], flags)
    for job, old in record["keys"].items():
        yield f"keys of {job}", partial(require_all, old, partial(keys, job))
