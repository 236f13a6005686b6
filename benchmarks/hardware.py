"""What survives under a fake IBM backend's noise."""

from functools import partial, reduce

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, state_fidelity
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeKingston

from benchmarks.functions import UNITARY, lognormal, normal
from benchmarks.report import table
from qiskit_rank1 import AdiabaticStatePrep, fit_to_backend

METHOD = (
    "Simulated exactly on Aer's density matrix with the noise of `FakeKingston`: gate errors, "
    "relaxation during gates and waits, and for the Hellinger fidelity readout errors too. The "
    "expected fidelity is the prediction of `fit_to_backend`. The last column is what Hadamard "
    "gates alone would score."
)
COLUMNS = (
    "circuit",
    "CZ",
    "duration (µs)",
    "expected fidelity",
    "state fidelity",
    "Hellinger fidelity",
    "uniform state",
)


def with_waits(isa: QuantumCircuit, backend: FakeKingston) -> QuantumCircuit:
    """Make the waits explicit, as Aer relaxes a qubit only during an instruction."""
    scheduled = transpile(
        isa,
        backend,
        initial_layout=range(isa.num_qubits),
        routing_method="none",
        optimization_level=0,
        scheduling_method="alap",
    )
    used = {qubit for step in scheduled.data if step.name != "delay" for qubit in step.qubits}
    circuit = scheduled.copy_empty_like()
    for step in scheduled.data:
        if used.issuperset(step.qubits):
            circuit.append(step)
    return circuit


def as_read(state: DensityMatrix, qubits: list[int], backend: FakeKingston) -> np.ndarray:
    """The probabilities after each qubit's readout error."""
    errors = [backend.target["measure"][qubit,].error for qubit in reversed(qubits)]
    return reduce(np.kron, [[[1 - e, e], [e, 1 - e]] for e in errors]) @ state.probabilities()


def rows(preparations: dict[str, QuantumCircuit]) -> dict[str, list[str]]:
    backend = FakeKingston()
    jobs, fits = [], []
    for preparation in preparations.values():
        isa, report = fit_to_backend(preparation, backend)
        qubits = isa.layout.final_index_layout()[: preparation.num_state_qubits]
        jobs.append(with_waits(isa, backend))
        jobs[-1].save_density_matrix(qubits)
        fits.append((report, qubits))
    # One job, as handing Aer the noise of 156 qubits takes longer than most of these runs.
    simulator = AerSimulator.from_backend(backend, method="density_matrix")
    result = simulator.run(jobs, shots=1).result()

    lines = {}
    for number, (label, preparation) in enumerate(preparations.items()):
        (report, qubits), target = fits[number], preparation.target_state()
        state = result.data(number)["density_matrix"]
        fidelities = (
            report.expected_fidelity,
            state_fidelity(state, target, validate=False),
            (np.abs(target.data) @ np.sqrt(as_read(state, qubits, backend))) ** 2,
            abs(target.data.sum()) ** 2 / target.dim,
        )
        cells = [label, f"{report.two_qubit_gates:,}", f"{report.duration * 1e6:,.1f}"]
        lines[label] = cells + [f"{value:.3f}" for value in fidelities]
    return lines


def circuits():
    jobs = {}
    for f, n, options in ((lognormal, 2, UNITARY), (normal, 3, UNITARY), (normal, 3, {})):
        kind = "counterdiabatic, reflect" if options else "linear, reset"
        for infidelity in (1e-1, 1e-2) if options else (1e-1,):
            label = f"{f.__name__}, n = {n}, {kind}, infidelity {infidelity:g}"
            jobs["adiabatic", label] = partial(
                AdiabaticStatePrep, f, n, infidelity=infidelity, **options
            )
    return jobs


def tables() -> dict[str, str]:
    """The Markdown of each table, by title."""
    built = {label: build() for (_, label), build in circuits().items()}
    lines = rows({f"{label}, r = {prep.steps}": prep for label, prep in built.items()})
    return {
        "The smallest adiabatic circuits under noise": table(
            "`AdiabaticStatePrep` of the lognormal and the normal, in r steps. " + METHOD,
            COLUMNS,
            list(lines.values()),
        )
    }
