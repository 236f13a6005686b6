"""What a payoff and a phase cost as gates."""

from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate
from scipy import stats

from benchmarks.measuring import count_cx, flatten
from benchmarks.peer_cache import remembered
from benchmarks.report import power, table
from qiskit_rank1 import (
    FunctionPhase,
    FunctionRotation,
    simulate,
)

PRICE = stats.lognorm(0.2, scale=100)
DOMAIN = (50, 200)
STRIKE = 105
LARGEST_PAYOFF = DOMAIN[1] - STRIKE
SIZES = (6, 10, 16, 32, 64)
SIZES_IN_MANUAL = (6, 16, 32)

SIMULATED_QUBITS = 10
"""The grid on which a payoff gate's bias is simulated at every point."""

RESCALINGS = (0.25, 0.025)
"""Values of qiskit-finance's ``rescaling_factor``, which trades bias against signal."""

PHASES = {
    "10⁶ x²": lambda x: 1e6 * x**2,
    "1000 k², in FFT order": lambda x: 1000 * ((x + 0.5) % 1 - 0.5) ** 2,
    "soft Coulomb, 0.1 / √((x - 0.5)² + 0.001)": lambda x: 0.1 / np.sqrt((x - 0.5) ** 2 + 1e-3),
}


def call(x):
    return np.maximum(x - STRIKE, 0)


def call_gate(n, **options):
    def angle(x):
        return 2 * np.arcsin(np.sqrt(call(x) / LARGEST_PAYOFF))

    return FunctionRotation(angle, n, domain=DOMAIN, endpoint=True, **options)


def circuits():
    return {
        **{("call", n): partial(call_gate, n) for n in SIZES},
        **{("call", n, "t"): partial(call_gate, n, optimize="t") for n in SIZES_IN_MANUAL},
        **{(name, n): partial(FunctionPhase, f, n) for name, f in PHASES.items() for n in (16, 32)},
    }


def tables():
    return {"A call's payoff gate": _payoffs()}


def more_tables():
    return {"Phases": _phases()}


def _worst_bias(circuit, to_payoff):
    """Return the largest error of the payoff at a grid point, over the largest payoff."""
    n = SIMULATED_QUBITS
    uniform = QuantumCircuit(circuit.num_qubits)
    uniform.h(range(n))
    chances = simulate(uniform.compose(circuit)).probabilities(range(n + 1))[2**n :] * 2**n
    payoffs = np.array([to_payoff(chance) for chance in chances])
    return power(np.abs(payoffs - call(np.linspace(*DOMAIN, 2**n))).max() / LARGEST_PAYOFF)


def _by_qiskit_finance(factor):
    """Return the cells of qiskit-finance's objective: its cost at each size, and its bias."""

    def objective(n):
        from qiskit_finance.circuit.library import EuropeanCallPricingObjective

        return EuropeanCallPricingObjective(n, STRIKE, factor, DOMAIN)

    def cost(n):
        circuit = objective(n)
        return {"cx": count_cx(flatten(circuit, 2)), "qubits": circuit.num_qubits}

    packages = ["qiskit-finance", "qiskit"]
    job = f"call at {STRIKE} on {list(DOMAIN)}, rescaling {factor}"
    costs = [remembered(packages, f"{job}, n = {n}", partial(cost, n)) for n in SIZES_IN_MANUAL]
    simulated = objective(SIMULATED_QUBITS)
    bias = _worst_bias(simulated, simulated.post_processing)
    return [*(f"{each['cx']:,} ({each['qubits']})" for each in costs), bias]


def _payoffs():
    gates = [call_gate(n) for n in SIZES_IN_MANUAL]
    costs = [f"{gate.resources().cx:,} ({gate.num_qubits})" for gate in gates]
    bias = _worst_bias(call_gate(SIMULATED_QUBITS), lambda chance: LARGEST_PAYOFF * chance)
    t_counts = [circuits()["call", n, "t"]().resources().t for n in SIZES_IN_MANUAL]
    rows = [
        ["`FunctionRotation`", *costs, bias, 1],
        ['its T gates with `optimize="t"`', *t_counts, None, None],
    ]
    for factor in RESCALINGS:
        label = f"qiskit-finance, `rescaling_factor={factor}`"
        rows.append([label, *_by_qiskit_finance(factor), f"{np.pi * factor / 2:.2g}"])
    return table(
        f"CX gates, with qubits in brackets, to encode max(x - {STRIKE}, 0) on {list(DOMAIN)} in "
        "a qubit's probability, at `max_error=1e-3`. The bias is the worst simulated error at "
        f"n = {SIMULATED_QUBITS}, over the largest payoff. The signal is the range of that "
        "probability, and an estimate's oracle calls grow as its inverse.",
        ["circuit", *(f"n = {n}" for n in SIZES_IN_MANUAL), "bias", "signal"],
        rows,
    )


def _phases():
    rows = []
    for name, f in PHASES.items():
        small, large = FunctionPhase(f, 16), FunctionPhase(f, 32)
        run = QuantumCircuit(small.num_qubits)
        run.h(range(16))
        phases = np.exp(1j * f(np.arange(2**16) / 2**16))
        state = simulate(run.compose(small)).statevector(range(16)).data
        error = power(np.abs(np.angle(state / phases)).max())
        rows.append([name, small.resources().cx, error, large.resources().cx])
    dense = QuantumCircuit(16)
    dense.append(DiagonalGate(phases), dense.qubits)
    return table(
        "CX gates of `FunctionPhase` on [0, 1) at `max_error=1e-3`, and its worst simulated error "
        f"over all grid points. `DiagonalGate` takes {count_cx(flatten(dense)):,} at n = 16.",
        ["phase", "n = 16", "error", "n = 32"],
        rows,
    )
