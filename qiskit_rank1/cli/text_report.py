"""Format the command's report as text, in titled sections of labelled rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qiskit_rank1.cli.arguments import in_shell_terms
from qiskit_rank1.cli.vocabulary import variable_names
from qiskit_rank1.compiler.comparison import Comparison
from qiskit_rank1.hardware import HardwareReport

Report = dict[str, Any]
"""The report as data, exactly as ``--json`` prints it."""

_SIMULATORS = {
    "aer_density_matrix": "Aer, density matrix; exact",
    "aer_statevector": "Aer, statevector; exact",
    "aer_mps": "qiskit_rank1.simulate, on a matrix product state; compared with f on a sample",
    "sparse": "qiskit_rank1.simulate, as Aer would be slow or run out of memory; exact",
}
"""The description of each simulator that ``--simulate`` may choose."""
_COST_LABELS = {"cx": "CX", "toffoli": "Toffoli", "depth": "CX depth", "t": "T"}
"""The labels of the counts that are not shown under their JSON keys."""

_LABEL_WIDTH = 21
"""The width of the column of labels, which fits the longest and a space."""

_MOST_LISTED_VARIABLES = 3
"""More variables than this share one row if they all have the same grid."""


def describe(report: Report, hardware: HardwareReport | None) -> str:
    """The text of the report on one circuit."""
    cost = {_COST_LABELS.get(name, name): count for name, count in report["resources"].items()}
    sections = {
        "State": _state(report),
        "Plan": _rows(report["plan"]),
        "Cost": _rows(cost),
        "Accuracy": _accuracy(report),
        "Hardware": str(hardware).splitlines() if hardware else [],
        "Saved": _rows(report["files"]),
    }
    return _join(sections)


def describe_comparison(report: Report, comparison: Comparison) -> str:
    """The text of the report of ``--compare``, with a row for each method."""
    title = f"Unitary circuits within infidelity {report['requested']['infidelity']:g}"
    note = "Here adiabatic means --schedule counterdiabatic --ancillas reflect."
    table = in_shell_terms(str(comparison)).splitlines()
    return _join({"State": _state(report), title: [*table, note]})


def _state(report: Report) -> list[str]:
    """The rows that describe the function and its grid."""
    grid = report["grid"]
    closer = "]" if grid["endpoint"] else ")"
    names = variable_names(len(grid["qubits"]))
    axes = {
        name: f"{size} qubit{'s' * (size > 1)} on [{low:g}, {high:g}{closer}"
        for name, size, (low, high) in zip(names, grid["qubits"], grid["domain"], strict=True)
    }
    if len(axes) > _MOST_LISTED_VARIABLES and len(set(axes.values())) == 1:
        axes = {f"{names[0]} to {names[-1]}": axes[names[0]]}
    return _rows({"f": report["expression"], **axes, "encoding": grid["encoding"]})


def _accuracy(report: Report) -> list[str]:
    """The rows that set the requested accuracy beside the predicted and the simulated one."""
    predicted, simulated = report["predicted"], report["simulated"]
    note = " (an estimate)" * predicted["is_estimate"]
    postselects = report["plan"]["ancillas"] == "postselect"
    rows = {
        "requested infidelity": report["requested"]["infidelity"],
        "predicted infidelity": f"{predicted['infidelity']:.3e}{note}",
        "simulated infidelity": simulated and f"{simulated['infidelity']:.3e}",
        "predicted success": predicted["success_probability"] if postselects else None,
        "simulated success": simulated["success_probability"]
        if simulated and postselects
        else None,
        "simulator": simulated and f"{_SIMULATORS[simulated['simulator']]}, without noise",
    }
    return _rows(rows)


def _rows(values: Mapping[str, Any]) -> list[str]:
    """One aligned line for each label and value. Values that are None are left out."""
    formats = {int: ",", float: ".4g"}
    return [
        f"{label.replace('_', ' '):<{_LABEL_WIDTH}}{value:{formats.get(type(value), '')}}"
        for label, value in values.items()
        if value is not None
    ]


def _join(sections: Mapping[str, list[str]]) -> str:
    """Put each section's lines, indented, under its title. Empty sections are left out."""
    return "\n".join("\n  ".join([title, *lines]) for title, lines in sections.items() if lines)
