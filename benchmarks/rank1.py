"""What the adiabatic circuit costs, beside the paper's own construction."""

from functools import partial

from benchmarks.functions import REAL, UNITARY, normal
from benchmarks.measuring import compiled
from benchmarks.report import power, table
from qiskit_rank1 import AdiabaticStatePrep

PAPER = {"synthesis": "lemma", "oracle": "arithmetic"}
WHOLE_GRID = {"window": (0, 1)}

CHANGES = {
    "tuned step": {"oracle": "arithmetic"},
    "postselection, which may fail": {"oracle": "arithmetic", "ancillas": "postselect"},
    "reflections": {"oracle": "arithmetic", "ancillas": "reflect"},
    "resonant schedule": {"oracle": "arithmetic", **UNITARY},
    "cheapest oracle": UNITARY,
}
SIZES = (4, 8, 16, 32, 64)
INFIDELITIES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)

COLUMNS = ["steps", "oracle", "calls", "CX", "Toffoli", "qubits", "infidelity", "s", "MB"]


def circuits():
    def job(f, n, infidelity, **options):
        return partial(AdiabaticStatePrep, f, n, infidelity=infidelity, **options)

    jobs = {
        ("change", name): job(normal, 16, 1e-3, **WHOLE_GRID, **options)
        for name, options in CHANGES.items()
    }
    for name, f in REAL.items():
        jobs["paper", name] = job(f, 16, 1e-3, **PAPER)
        jobs |= {("tuned", name, n, 1e-3): job(f, n, 1e-3, **UNITARY) for n in SIZES}
        jobs |= {("tuned", name, 64, eps): job(f, 64, eps, **UNITARY) for eps in INFIDELITIES}
    return jobs


def tables():
    return {
        "Against the paper's construction": _against_the_paper(),
        "Where the saving comes from": _savings(),
        "Against n": _against_size(),
        "Against the infidelity": _against_accuracy(),
    }


def _run(*key):
    return compiled(circuits()[key])


def _cells(run):
    cost = run.cost
    counts = [cost.oracle_calls, cost.cx, cost.toffoli, cost.qubits]
    return [run.steps, run.oracle, *counts, run.infidelity, run.seconds, run.megabytes]


def _against_the_paper():
    rows = []
    for name in REAL:
        paper, tuned = _run("paper", name), _run("tuned", name, 16, 1e-3)
        rows.append([name, "paper", *_cells(paper), None])
        rows.append([name, "tuned", *_cells(tuned), paper.cost.cx // tuned.cost.cx])
    return table(
        'At n = 16 and infidelity 1e-3. The paper\'s circuit is `synthesis="lemma"` and '
        '`oracle="arithmetic"` with the linear schedule, resets and its best total time. The tuned '
        'one is `schedule="resonant"` with `ancillas="reflect"`. Calls are oracle calls.',
        ["f", "circuit", *COLUMNS, "times fewer CX"],
        rows,
    )


def _savings():
    return table(
        "The normal of the table above, changing one thing a row, from the paper's circuit towards "
        "the tuned one. The last change, not made here, is to run only where f is not negligible.",
        ["change", *COLUMNS],
        [[name, *_cells(_run("change", name))] for name in CHANGES],
    )


def _against_size():
    return table(
        "Resonant with reflections, at infidelity 1e-3.",
        ["f", "n", *COLUMNS],
        [[name, n, *_cells(_run("tuned", name, n, 1e-3))] for name in REAL for n in SIZES],
    )


def _against_accuracy():
    return table(
        "Resonant with reflections, at n = 64.",
        ["f", "asked", *COLUMNS],
        [
            [name, power(infidelity), *_cells(_run("tuned", name, 64, infidelity))]
            for name in REAL
            for infidelity in INFIDELITIES
        ],
    )
