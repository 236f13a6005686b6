"""Store the cases and the command's interface. This runs with a release's package on the path."""

import json
import pickle
import sys
import warnings
from contextlib import suppress
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit import Instruction
from qiskit.exceptions import QiskitError

import qiskit_rank1
from tests.releases import command
from tests.releases.cases import cases_of
from tests.releases.kinds import kinds_in, registered_kinds
from tests.releases.observing import as_circuit, in_use, is_small, probes
from tests.releases.records import plain

# Qiskit's OpenQASM 3 importer is slow, and the shorter files have the same kinds of gate.
MAX_QASM3_CHARACTERS = 3000


def observe(subject):
    """All that can be seen of the subject. What the release refuses, it does not promise."""
    record = {}
    for name, probe in probes(subject).items():
        with suppress(ValueError):
            record[name] = plain(probe())
    return record


def export(subject, folder):
    with (folder / "circuit.qpy").open("wb") as file:
        qpy.dump(as_circuit(subject), file)
    if not is_small(subject):
        return
    circuit = in_use(subject)
    # OpenQASM cannot hold a reset inside a gate, and its exporters refuse that.
    with suppress(QiskitError):
        (folder / "in_use.qasm2").write_text(qasm2.dumps(circuit))
    with suppress(QiskitError):
        if len(text := qasm3.dumps(circuit)) <= MAX_QASM3_CHARACTERS:
            (folder / "in_use.qasm3").write_text(text)


def describe_kinds(folder):
    stored = {
        kind for file in folder.glob("cases/*/*.pickle") for kind in kinds_in(file.read_bytes())
    }
    return {"registered": sorted(registered_kinds()), "stored": sorted(stored)}


def store(release, folder):
    assert Path(qiskit_rank1.__file__).is_relative_to(folder), "This is not the release's code."
    subjects = {folder / "cases" / name: build() for name, build in cases_of(release).items()}
    # Cases share gates, so all are pickled before the definition of any is opened.
    for case, subject in subjects.items():
        case.mkdir(parents=True, exist_ok=True)
        (case / "unopened.pickle").write_bytes(pickle.dumps(subject))
    for case, subject in subjects.items():
        record = observe(subject)
        if isinstance(subject, QuantumCircuit | Instruction):
            assert "gates" in record, case.name
            export(subject, case)
        (case / "record.json").write_text(json.dumps(record))
        if (opened := pickle.dumps(subject)) != (case / "unopened.pickle").read_bytes():
            (case / "opened.pickle").write_bytes(opened)
    if hasattr(qiskit_rank1, "Stored"):  # The first release has no kinds.
        (folder / "kinds.json").write_text(json.dumps(describe_kinds(folder)))
    (folder / "command.json").write_text(json.dumps(command.describe(release)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    store(sys.argv[1], Path(sys.argv[2]))
