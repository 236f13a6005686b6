"""A batch of vectors: the template's gates, and the time to find angles for every vector."""

from functools import partial

import numpy as np
from qiskit.circuit.library import StatePreparation
from qiskit.quantum_info import Statevector

from benchmarks.measuring import count_cx, flatten, timed
from benchmarks.report import table
from qiskit_rank1 import StatePrep, StatePrepTemplate

QUBITS = 6
"""scikit-learn's digits have 64 pixels."""

REPEATS = 20
"""A job on the whole batch takes milliseconds, so it gets the best of this many runs."""

SAMPLED_ROWS = 30
"""A job that takes the rows one by one is timed on this many, and scaled to the batch."""


def digits():
    from sklearn.datasets import load_digits

    return load_digits().data


def circuits():
    """A template has no ``resources()``, so its gates are counted in the tables alone."""
    return {}


def template_error(rows):
    template = StatePrepTemplate(QUBITS)
    values = template.parameter_values(rows)
    states = [Statevector(template.assign_parameters(each)).data for each in values]
    return np.abs(states - rows / np.linalg.norm(rows, axis=1, keepdims=True)).max()


def batched_rows(rows):
    """The CX and the seconds of the template and of PennyLane.

    They take turns, because the first job in a process also pays for the memory that both then use.
    """
    import pennylane as qml

    def decompose():
        embedding = qml.AmplitudeEmbedding(rows, wires=range(QUBITS), normalize=True)
        return [gate for part in embedding.decomposition() for gate in part.decomposition()]

    template = StatePrepTemplate(QUBITS)
    jobs = partial(template.parameter_values, rows), decompose
    seconds = np.min([[timed(job)[1] for job in jobs] for _ in range(REPEATS)], axis=0)
    counts = count_cx(flatten(template)), sum(gate.name == "CNOT" for gate in decompose())
    return zip(counts, seconds, strict=True)


def qiskit_row(rows):
    from qiskit_machine_learning.circuit.library import raw_feature_vector

    feature_map = raw_feature_vector(2**QUBITS)
    return one_by_one(lambda row: flatten(feature_map.assign_parameters(row)), rows)


def one_by_one(build, rows):
    built, seconds = timed(lambda: [build(row) for row in rows[:SAMPLED_ROWS]])
    return max(count_cx(flatten(each)) for each in built), seconds * len(rows) / SAMPLED_ROWS


def digits_table():
    pixels = digits()
    rows, errors = {}, []
    for data in (pixels, pixels - pixels.mean(axis=0)):
        ours, pennylane = batched_rows(data)
        errors.append(template_error(data))
        measured = {
            "`StatePrepTemplate`": ours,
            "PennyLane's `AmplitudeEmbedding`": pennylane,
            "Qiskit's `raw_feature_vector`*": qiskit_row(data),
            "`StatePrep` at 1e-8*": one_by_one(
                partial(StatePrep, num_state_qubits=QUBITS, infidelity=1e-8), data
            ),
        }
        for name, (cx, seconds) in measured.items():
            rows.setdefault(name, [name]).extend([cx, f"{seconds:.3g}"])
    method = (
        f"The time to find the gates' angles for scikit-learn's {len(pixels):,} digits on {QUBITS} "
        "qubits, as they are and with their mean taken off. PennyLane decomposes the whole batch "
        f"at once. It and the template take turns, for the best of {REPEATS} runs. A loader marked "
        "* takes one row at a time, and its time is scaled from "
        f"{SAMPLED_ROWS} rows. The template's largest simulated error in an amplitude is "
        f"{max(errors):.0e}."
    )
    return table(method, ["loader", "CX", "seconds", "signed: CX", "seconds"], list(rows.values()))


def tables():
    return {"A batch of vectors": digits_table()}


def more_tables():
    rows = []
    for n in range(3, 11):
        vector = np.random.default_rng(n).normal(size=2**n)
        ours = [StatePrepTemplate(n, dtype=dtype) for dtype in (float, complex)]
        theirs = StatePreparation(vector, normalize=True).definition
        rows.append([n, *(count_cx(flatten(circuit)) for circuit in (*ours, theirs))])
    method = "CX gates of the template, and of Qiskit's `StatePreparation` for a random vector."
    return {"The template's gates": table(method, ["n", "real", "complex", "Qiskit"], rows)}
