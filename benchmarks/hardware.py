"""What survives under a fake IBM backend's noise."""

from functools import partial

from qiskit import transpile
from qiskit.quantum_info import state_fidelity
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeKingston

from benchmarks.functions import UNITARY, lognormal, normal
from benchmarks.report import table
from qiskit_rank1 import AdiabaticStatePrep, fit_to_backend

COLUMNS = ("CZ", "predicted fidelity", "simulated fidelity", "Hadamards alone")


def with_waits(isa, backend):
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


def under_noise(preparations):
    """Fit each preparation to the backend, run it with noise, and return its cells of `COLUMNS`."""
    backend = FakeKingston()
    jobs, reports = [], []
    for preparation in preparations:
        isa, report = fit_to_backend(preparation, backend)
        qubits = isa.layout.final_index_layout()[: preparation.num_state_qubits]
        jobs.append(with_waits(isa, backend))
        jobs[-1].save_density_matrix(qubits)
        reports.append(report)
    # One job, as handing Aer the noise of 156 qubits takes longer than most of these runs.
    simulator = AerSimulator.from_backend(backend, method="density_matrix")
    result = simulator.run(jobs, shots=1).result()

    rows = []
    for number, (preparation, report) in enumerate(zip(preparations, reports, strict=True)):
        target = preparation.target_state()
        fidelities = (
            report.expected_fidelity,
            state_fidelity(result.data(number)["density_matrix"], target, validate=False),
            abs(target.data.sum()) ** 2 / target.dim,
        )
        rows.append([report.two_qubit_gates, *(f"{value:.3f}" for value in fidelities)])
    return rows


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


def tables():
    built = {label: build() for (_, label), build in circuits().items()}
    rows = zip(built, under_noise(list(built.values())), strict=True)
    return {
        "Under noise": table(
            "The smallest circuits of `AdiabaticStatePrep`, simulated with the noise of "
            "`FakeKingston` as in the table above.",
            ["circuit", *COLUMNS],
            [[label, *cells] for label, cells in rows],
        )
    }
