"""Time compiling and importing in two versions of the package, each run in a fresh process."""

from benchmarks.functions import ALL
from benchmarks.history.versions import TODAY, compile_bytecode, run_python
from benchmarks.report import table

COMPILE_TARGET = 0.5
"""Compiling should take at most this part of the past commit's time."""

IMPORT_TARGET = 1.5
"""An import should take at most this many times as long as ``import qiskit``."""

COMPILE_SETUP = """
import numpy as np
from benchmarks.functions import ALL, grid, normal
from qiskit_rank1 import StatePrep
"""
COMPILE_JOBS = {
    **{f"{name}, n = 64": f"StatePrep(ALL[{name!r}], 64, infidelity=1e-6)" for name in ALL},
    "64 smooth values": "StatePrep(normal(grid(6)), 6)",
    "64 random values": "StatePrep(np.random.default_rng(0).normal(size=64), 6)",
}
IMPORTS = ("import qiskit_rank1", "from qiskit_rank1 import StatePrep")

TIMER = """
import time
{setup}
started = time.process_time()
{statement}
print(time.process_time() - started)
"""


def compare(past, commit, repeats):
    """Return the tables of times by title, and whether today's code meets every target."""
    for folder in (past, TODAY):
        compile_bytecode(folder)
    method = f"Processor seconds in a fresh process, the least of {repeats} runs."
    compiling = _compile_rows(past, repeats)
    qiskit_seconds, importing = _import_rows(past, repeats)
    tables = {
        "Compile time": table(
            f"{method} Functions are compiled at infidelity 1e-6, and values at the default. The "
            "time includes whatever `StatePrep` imports during the call. The ratio should be at "
            f"most {COMPILE_TARGET}.",
            ["`StatePrep` of", commit, "today", "ratio", "target"],
            compiling,
        ),
        "Import time": table(
            f"{method} `import qiskit` takes {qiskit_seconds:.2f} s, and a ratio to that should be "
            f"at most {IMPORT_TARGET}. The package loads each name when it is first used, so the "
            "second row is what a program pays.",
            ["statement", commit, "its ratio", "today", "its ratio", "target"],
            importing,
        ),
    }
    return tables, all(row[-1] == "met" for row in compiling + importing)


def _compile_rows(past, repeats):
    rows = []
    for name, statement in COMPILE_JOBS.items():
        runs = [(past, statement), (TODAY, statement)]
        before, now = _least_seconds(runs, repeats, COMPILE_SETUP)
        rows.append([name, before, now, now / before, _verdict(now / before, COMPILE_TARGET)])
    return rows


def _import_rows(past, repeats):
    runs = [(folder, statement) for statement in IMPORTS for folder in (past, TODAY)]
    qiskit, *seconds = _least_seconds([(TODAY, "import qiskit"), *runs], repeats)
    rows = []
    for statement, before, now in zip(IMPORTS, seconds[::2], seconds[1::2], strict=True):
        verdict = _verdict(now / qiskit, IMPORT_TARGET)
        rows.append([f"`{statement}`", before, before / qiskit, now, now / qiskit, verdict])
    return qiskit, rows


def _least_seconds(runs, repeats, setup=""):
    """Time each (folder, statement). They take turns, so a busy spell slows all of them alike."""
    rounds = [
        [
            float(run_python(folder, "-c", TIMER.format(setup=setup, statement=statement)))
            for folder, statement in runs
        ]
        for _ in range(repeats)
    ]
    return [min(seconds) for seconds in zip(*rounds, strict=True)]


def _verdict(ratio, target):
    return "met" if ratio <= target else "missed"
