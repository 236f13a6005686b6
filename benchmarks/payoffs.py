"""What a payoff and a phase cost as gates, and amplitude estimation against Monte Carlo."""

from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate
from qiskit.quantum_info import Operator
from scipy import stats

from benchmarks.functions import normal
from benchmarks.measuring import count_cx, flatten, timed
from benchmarks.report import power, table
from qiskit_rank1 import (
    ExactSampler,
    FunctionPhase,
    FunctionRotation,
    estimate_norm,
    expectation,
    simulate,
)

PRICE, DOMAIN, STRIKE = stats.lognorm(0.2, scale=100), (50, 200), 105
LARGEST = DOMAIN[1] - STRIKE
SIZES, SIMULATED = (6, 10, 16, 32, 64), 10
RESCALINGS = (0.25, 0.025)
ESTIMATED, TOLERANCES, SEEDS = 5, (1e-2, 1e-3, 1e-4), range(20)

PHASES = {
    "10⁶ x²": lambda x: 1e6 * x**2,
    "1000 k², in FFT order": lambda x: 1000 * ((x + 0.5) % 1 - 0.5) ** 2,
    "soft Coulomb, 0.1 / √((x - 0.5)² + 0.001)": lambda x: 0.1 / np.sqrt((x - 0.5) ** 2 + 1e-3),
}


def call(x):
    return np.maximum(x - STRIKE, 0)


def call_gate(n, **options):
    def angle(x):
        return 2 * np.arcsin(np.sqrt(call(x) / LARGEST))

    return FunctionRotation(angle, n, domain=DOMAIN, endpoint=True, **options)


def circuits():
    return {("call", n): partial(call_gate, n) for n in SIZES} | {
        (name, n): partial(FunctionPhase, f, n) for name, f in PHASES.items() for n in (16, 32)
    }


def tables():
    """Each table in Markdown, by its title."""
    return {
        "A call's payoff gate": _payoffs(),
        "Phases": _phases(),
        "Amplitude estimation against Monte Carlo": _estimates(),
    }


class StepSampler(ExactSampler):
    """Multiplies the gates of Grover's step out once, and not in each of a thousand repeats."""

    def run(self, pubs, *, shots=None):
        (circuit,) = pubs
        steps = [step for step in circuit.data if step.name == "grover_step"]
        short = circuit.copy_empty_like()
        for step in circuit.data:
            if step.name != "grover_step":
                short.append(step)
            elif len(short) == 1:  # The steps follow the loader.
                short.unitary(Operator(step.operation).power(len(steps)), step.qubits)
        return super().run([short], shots=shots)


def _worst_bias(circuit, n, to_payoff):
    uniform = QuantumCircuit(circuit.num_qubits)
    uniform.h(range(n))
    chances = simulate(uniform.compose(circuit)).probabilities(range(n + 1))[2**n :] * 2**n
    payoffs = np.array([to_payoff(chance) for chance in chances])
    return power(np.abs(payoffs - call(np.linspace(*DOMAIN, 2**n))).max() / LARGEST)


def _payoffs():
    from qiskit_finance.circuit.library import EuropeanCallPricingObjective

    gates = {n: call_gate(n) for n in SIZES}
    costs = [f"{gate.resources().cx:,} ({gate.num_qubits})" for gate in gates.values()]
    bias = _worst_bias(gates[SIMULATED], SIMULATED, lambda chance: LARGEST * chance)
    t_counts = [call_gate(n, optimize="t").resources().t if n <= 32 else None for n in SIZES]
    rows = [
        ["`FunctionRotation`", *costs, bias, 1],
        ['its T gates with `optimize="t"`', *t_counts, None, None],
        ["one rotation for each grid point", *(f"2^{n} ({n + 1})" for n in SIZES), "0", 1],
    ]
    for factor in RESCALINGS:
        peers = {n: EuropeanCallPricingObjective(n, STRIKE, factor, DOMAIN) for n in SIZES[:-1]}
        costs = [f"{count_cx(flatten(peer, 2)):,} ({peer.num_qubits})" for peer in peers.values()]
        bias = _worst_bias(peers[SIMULATED], SIMULATED, peers[SIMULATED].post_processing)
        signal = f"{np.pi * factor / 2:.2g}"
        rows.append([f"qiskit-finance, `rescaling_factor={factor}`", *costs, None, bias, signal])
    return table(
        f"CX gates, and qubits in brackets, to read 1 with a probability that stands for "
        f"max(x - {STRIKE}, 0) on {list(DOMAIN)}, at `max_error=1e-3`. qiskit-finance's objective "
        "is transpiled at level 2. The bias is the worst error at a grid point, simulated at "
        f"n = {SIMULATED}, over the largest payoff. The signal is the range of the probability: "
        "an estimate's oracle calls grow as its inverse.",
        ["circuit", *(f"n = {n}" for n in SIZES), "bias", "signal"],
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


def _estimates():
    x = np.arange(2**ESTIMATED) / 2**ESTIMATED
    prices = DOMAIN[0] + np.ptp(DOMAIN) * x
    price = partial(expectation, call, PRICE, domain=DOMAIN)
    problems = {
        "norm": (partial(estimate_norm, normal, method="amplitude"), normal(x) ** 2, None),
        "call": (price, call(prices), PRICE.pdf(prices)),
    }
    rows = []
    for name, (estimate, values, weights) in problems.items():
        mean = np.average(values, weights=weights)
        spread = np.sqrt(np.average((values / mean - 1) ** 2, weights=weights))
        for rtol in TOLERANCES:
            runs = [estimate(ESTIMATED, rtol=rtol, sampler=StepSampler(seed=k)) for k in SEEDS]
            error = np.sqrt(np.mean([(run.value / mean - 1) ** 2 for run in runs]))
            calls = round(np.mean([run.oracle_calls for run in runs]))
            classical = spread / np.sqrt(calls)
            deepest = round(np.mean([run.deepest.cx for run in runs]))
            covered = sum(int(run.interval[0] <= mean <= run.interval[1]) for run in runs)
            figures = [power(error), power(classical), f"{classical / error:.1f}", covered]
            rows.append([name, power(rtol), calls, deepest, *figures])
    seconds = timed(price, 8, rtol=1e-2, seed=0)[1]
    return table(
        f"The mean square of the normal, and the call under a lognormal price, at n = {ESTIMATED}. "
        f"Means over {len(SEEDS)} seeds of simulated gates, with the root-mean-square relative "
        "error against the grid's exact sum. Monte Carlo's is its exact standard error for as "
        f"many draws as oracle calls. The call at n = 8 and `rtol=1e-2` takes {seconds:.1f} s on "
        "the default sampler. For the table, the simulator multiplies the gates of Grover's step "
        "out once for each circuit.",
        [
            *("estimate", "rtol", "oracle calls", "deepest CX", "error", "Monte Carlo error"),
            *("ratio", "intervals that hold"),
        ],
        rows,
    )
