"""Amplitude estimation: its calls, jobs and coverage, under noise, and against Monte Carlo."""

from functools import partial

import numpy as np
from qiskit.quantum_info import Operator

from benchmarks.functions import normal
from benchmarks.payoffs import DOMAIN, PRICE, call
from benchmarks.report import power, table
from qiskit_rank1 import ExactSampler, estimate_norm, expectation
from tests.applications.coins import NOISES, Coin, miss_chances, under_noise

AMPLITUDES = np.linspace(0.05, 0.95, 200)

CONSTANT_TOLERANCES = [
    ("rtol", 0.1),
    ("rtol", 0.02),
    ("rtol", 1e-3),
    ("atol", 1e-2),
    ("atol", 1e-4),
]

PUBLISHED = {
    "ChebAE (arXiv:2207.08628)": "about 4",
    "Labib (arXiv:2609.02715), as a percentile of the error": "2.8 to 3.1",
}

COVERAGE_ANGLES = np.linspace(0, np.pi / 2, 181)
"""The multiples of pi/360, which include 0, pi/6, pi/4, pi/3 and pi/2."""

COVERAGE_DRAWS = 3000
COVERAGE_ATOL = 0.04

NOISE_STRENGTHS = (1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1)

ESTIMATED_QUBITS = 5
"""The grid of the estimates. It is small so that Grover's step can be held as a matrix."""

TOLERANCES = (1e-2, 1e-4)
SEEDS = range(20)


def circuits():
    return {}


def tables():
    return {
        "Oracle calls and jobs": _constants(),
        "Coverage": _coverage(),
        "Amplitude estimation against Monte Carlo": _estimates(),
    }


def more_tables():
    return {"Amplitude estimation under noise": _noise()}


class StepSampler(ExactSampler):
    """A sampler that turns Grover's step into a matrix and raises that to a power.

    The result is that of running the gates, and thousands of repeats take far less time.
    """

    def run(self, pubs, *, shots=None):
        pubs = [pub if isinstance(pub, tuple) else (pub, None, shots) for pub in pubs]
        matrix, shortened = None, []
        for circuit, _, count in pubs:
            short = circuit.copy_empty_like()
            loader, *steps, payoff, reading = circuit.data
            short.append(loader)
            if steps:
                matrix = Operator(steps[0].operation) if matrix is None else matrix
                short.unitary(matrix.power(len(steps)), steps[0].qubits)
            short.append(payoff)
            short.append(reading)
            shortened.append((short, None, count))
        return super().run(shortened)


def _constants():
    rows = []
    for name, tolerance in CONSTANT_TOLERANCES:
        rng, runs = np.random.default_rng(0), []
        for amplitude in AMPLITUDES:
            coin = Coin(amplitude**2, rng)
            ends = np.sqrt(coin.estimate(**{name: tolerance})[::2])
            widths = np.ptp([ends, np.arcsin(ends)], axis=1)
            runs.append([*(coin.calls / 2 * widths / 2), len(coin.jobs)])
        most_jobs = int(np.max(runs, axis=0)[-1])
        rows.append([f"`{name}={tolerance:g}`", *np.mean(runs, axis=0).tolist(), most_jobs])
    rows += [[name, constant, None, None, None] for name, constant in PUBLISHED.items()]
    return table(
        "The constant is half the oracle calls times the half-width of the 95 % interval, averaged "
        f"over {len(AMPLITUDES)} amplitudes from 0.05 to 0.95. That of the angle is larger, and "
        "is what a small amplitude has. Every call counts, those of the first rough job and of the "
        "checks for noise too. The shots are drawn without circuits, at the largest bias that the "
        "circuits may have. The last two rows are published figures.",
        ["estimate", "constant", "of the angle", "jobs", "most jobs"],
        rows,
    )


def _coverage():
    rows = []
    for confidence in (0.5, 0.95, 0.999999):
        misses = miss_chances(
            COVERAGE_ANGLES, COVERAGE_DRAWS, atol=COVERAGE_ATOL, confidence=confidence
        )
        worst = f"{np.sin(COVERAGE_ANGLES[misses.argmax()]):.3f}"
        chances = map(power, (1 - confidence, misses.mean(), misses.max()))
        rows.append([str(confidence), *chances, worst])
    return table(
        f"The chance that the interval misses, at `atol={COVERAGE_ATOL}`, for the "
        f"{len(COVERAGE_ANGLES)} amplitudes sin(kπ/360) from 0 to 1. Each of {COVERAGE_DRAWS:,} "
        "draws without circuits counts for every amplitude, in proportion to its likelihood.",
        ["confidence", "allowed", "mean", "worst", "worst amplitude"],
        rows,
    )


def _noise():
    rows = []
    for kind, noise in NOISES.items():
        for is_wary in (False, True):
            shares = (
                under_noise(AMPLITUDES**2, noise(strength), rtol=0.02, is_wary=is_wary)
                for strength in NOISE_STRENGTHS
            )
            cells = (f"{100 * refused:.0f} / {100 * missed:.0f}" for refused, missed in shares)
            rows.append([kind, "yes" if is_wary else "no", *cells])
    return table(
        "The percentage of estimates at `rtol=0.02` that are refused / that miss, by the strength "
        "of the noise. It acts in each oracle call, or once in the readout.",
        ["noise", "declared", *map(power, NOISE_STRENGTHS)],
        rows,
    )


def _estimates():
    x = np.arange(2**ESTIMATED_QUBITS) / 2**ESTIMATED_QUBITS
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
            runs = [
                estimate(ESTIMATED_QUBITS, rtol=rtol, sampler=StepSampler(seed=k)) for k in SEEDS
            ]
            error = np.sqrt(np.mean([(run.value / mean - 1) ** 2 for run in runs]))
            calls = round(np.mean([run.oracle_calls for run in runs]))
            classical = spread / np.sqrt(calls)
            deepest = round(np.mean([run.deepest.cx for run in runs]))
            covered = sum(int(run.interval[0] <= mean <= run.interval[1]) for run in runs)
            rows.append(
                [name, power(rtol), calls, deepest, power(error), power(classical), covered]
            )
    return table(
        "The mean square of the normal, and the call under a lognormal price, simulated at "
        f"n = {ESTIMATED_QUBITS} for {len(SEEDS)} seeds. The error is the root-mean-square "
        "relative error against the grid's exact sum. Monte Carlo gets as many draws as there are "
        "oracle calls.",
        [
            "estimate",
            "rtol",
            "oracle calls",
            "deepest CX",
            "error",
            "Monte Carlo error",
            "intervals that hold",
        ],
        rows,
    )
