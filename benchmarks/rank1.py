"""What the rank-1 circuits cost, beside the paper's own construction."""

from functools import partial

from benchmarks.functions import ALL, RESONANT, UNITARY, normal
from benchmarks.measuring import compiled
from benchmarks.report import power, table
from qiskit_rank1 import AdiabaticStatePrep, Rank1Evolution

ARITHMETIC = {"oracle": "arithmetic", "window": (0, 1)}
"""The paper's kind of oracle, on the whole domain."""

CHANGES = {
    "the paper's circuit": {"synthesis": "lemma", "oracle": "arithmetic"},
    "tuned step": ARITHMETIC,
    "reflections": ARITHMETIC | {"ancillas": "reflect"},
    "resonant schedule": ARITHMETIC | RESONANT,
    "cheapest oracle, where f lives": RESONANT,
    "counterdiabatic schedule": UNITARY,
}
"""The options of each row. A row keeps the changes of the rows above it."""

ACCURACIES = [(16, 1e-3), (64, 1e-3), (10, 1e-6), (16, 1e-6), (64, 1e-6), (16, 1e-10), (64, 1e-10)]
"""Pairs of a number of qubits and an infidelity."""

ACCURACIES_IN_MANUAL = [(16, 1e-3), (16, 1e-6), (64, 1e-6), (64, 1e-10)]
EVOLUTIONS = {
    '`ancillas="reflect"`': {"ancillas": "reflect"},
    '`synthesis="projector"`': {"synthesis": "projector"},
}

COLUMNS = ["steps", "CX", "Toffoli", "qubits", "infidelity"]


def circuits():
    def job(f, n, infidelity, options):
        return partial(AdiabaticStatePrep, f, n, infidelity=infidelity, **options)

    jobs = {("change", name): job(normal, 16, 1e-3, options) for name, options in CHANGES.items()}
    jobs |= {("normal", n, eps): job(normal, n, eps, UNITARY) for n, eps in ACCURACIES}
    for name, f in ALL.items():
        jobs["resonant", name] = job(f, 64, 1e-6, RESONANT)
        jobs["counterdiabatic", name] = job(f, 64, 1e-6, UNITARY)
    for name, options in EVOLUTIONS.items():
        jobs["evolution", name] = partial(
            Rank1Evolution, normal, 10, 10, infidelity=1e-6, **options
        )
    return jobs


def tables():
    return {
        "From the paper's construction to ours": _savings(),
        "The counterdiabatic schedule": _against_accuracy(ACCURACIES_IN_MANUAL),
    }


def more_tables():
    others = [pair for pair in ACCURACIES if pair not in ACCURACIES_IN_MANUAL]
    return {
        "The counterdiabatic schedule on other grids": _against_accuracy(others),
        "Other functions": _other_functions(),
        "The evolution": _evolution(),
    }


def _run(*key):
    return compiled(circuits()[key])


def _cells(run):
    return [run.steps, run.cost.cx, run.cost.toffoli, run.cost.qubits, run.infidelity]


def _savings():
    return table(
        "The normal at n = 16 and infidelity 1e-3, changing one thing a row. The paper's circuit "
        'is `synthesis="lemma"` and `oracle="arithmetic"`, with the linear schedule, resets and '
        "its best total time.",
        ["change", *COLUMNS],
        [[name, *_cells(_run("change", name))] for name in CHANGES],
    )


def _against_accuracy(accuracies):
    return table(
        "The normal, with reflections. The gates stop growing with n once the grid is fine enough "
        "for the infidelity asked.",
        ["asked", "n", *COLUMNS],
        [[power(eps), n, *_cells(_run("normal", n, eps))] for n, eps in accuracies],
    )


def _other_functions():
    rows = []
    for name in ALL:
        slow, fast = (circuits()[schedule, name]() for schedule in ("resonant", "counterdiabatic"))
        before, after = slow.resources().cx, fast.resources().cx
        rows.append([name, slow.steps, before, fast.steps, after, before // after])
    return table(
        "With reflections at n = 64 and infidelity 1e-6, which is predicted.",
        ["f", "resonant: steps", "CX", "counterdiabatic: steps", "CX", "times fewer CX"],
        rows,
    )


def _evolution():
    built = {name: circuits()["evolution", name]() for name in EVOLUTIONS}
    return table(
        "`Rank1Evolution` of the normal at n = 10, for the time 10 and infidelity 1e-6. That is "
        "predicted, for the worst input.",
        ["option", "steps", "CX", "qubits", "infidelity"],
        [
            [name, each.steps, each.resources().cx, each.num_qubits, power(each.infidelity)]
            for name, each in built.items()
        ],
    )
