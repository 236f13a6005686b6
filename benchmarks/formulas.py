"""Oracles, angle gates and states that are compiled from a formula."""

import itertools
import math
from functools import partial

import numpy as np

from benchmarks.functions import UNITARY
from benchmarks.measuring import timed
from benchmarks.report import power, table
from qiskit_rank1 import (
    AdiabaticStatePrep,
    FunctionOracle,
    FunctionPhase,
    FunctionRotation,
    StatePrep,
    simulate,
)

COUPLINGS = np.random.default_rng(0).normal(size=(12, 12))

LARGEST_BASKET_PAYOFF = math.exp(0.5 - 1 / 16) - 1
"""The payoff at the last point of a grid of 4 qubits on [-0.5, 0.5)."""

PATH_RANGE = 1.8
"""The most that the steps of a price path add up to, however many there are."""


def basket_angle(*returns):
    payoff = np.maximum(np.mean(np.exp(returns), axis=0) - 1, 0)
    return 2 * np.arcsin(np.sqrt(payoff / LARGEST_BASKET_PAYOFF))


def asian_call(*steps):
    return np.maximum(np.mean(np.exp(np.cumsum(steps, axis=0)), axis=0) - 1, 0)


def soft_coulomb(x, y, z):
    return 0.1 / np.sqrt(x**2 + y**2 + z**2 + 0.01)


def ising_chain(*spins):
    return 0.4 * sum(left * right for left, right in itertools.pairwise(spins))


def disc(x, y):
    return x**2 + y**2 < 36


def rough(*x):
    return 2 + np.cos(np.einsum("i...,ij,j...->...", x, COUPLINGS, x))


def spike(x):
    return np.exp(-((x - 0.3) ** 2) / 0.01) + 2e4 * np.exp(-(((x - 0.7123457) / 2e-10) ** 2))


def mixture(count, width):
    """A normal mode of width 1, and a distant one of this width with 5 % of the mass."""
    rng = np.random.default_rng(count)
    centre = rng.choice([-1, 1], count) * rng.uniform(2, 3.5, count)
    height = math.sqrt(0.05 / 0.95 / width**count)

    def amplitude(*x):
        distance = sum((each - middle) ** 2 for each, middle in zip(x, centre, strict=True))
        wide = np.exp(-sum(each**2 for each in x) / 4)
        return wide + height * np.exp(-distance / (4 * width**2))

    return amplitude


def _asian_gate(steps):
    reach = PATH_RANGE / steps
    return partial(FunctionRotation, asian_call, (3,) * steps, domain=(-reach, reach))


def circuits():
    rough_state = rough, (4,) * 12
    return {
        ("oracle of max(x, y), to 16 bits",): partial(
            FunctionOracle, np.maximum, (16, 16), value_bits=16
        ),
        ("angle of a call on a basket of 5",): partial(
            FunctionRotation, basket_angle, (4,) * 5, domain=(-0.5, 0.5)
        ),
        ("angle of an Asian call of 6 steps",): _asian_gate(6),
        ("phase 0.1 / √(x² + y² + z² + 0.01)",): partial(
            FunctionPhase, soft_coulomb, (8,) * 3, domain=(-4, 4)
        ),
        ("phase of an Ising chain",): partial(
            FunctionPhase, ising_chain, (1,) * 30, domain=(-1, 1), endpoint=True
        ),
        ("`StatePrep` of a disc",): partial(StatePrep, disc, (12, 12), domain=(-8, 8)),
        ("2 + cos(xᵀJx), rank-1",): partial(
            AdiabaticStatePrep, *rough_state, infidelity=1e-3, **UNITARY
        ),
        ("2 + cos(xᵀJx), `StatePrep`",): partial(StatePrep, *rough_state, infidelity=1e-3),
    }


def _cost_row(name, build):
    circuit, seconds = timed(build)
    cost = circuit.resources()
    return [name, circuit.num_state_qubits, cost.cx, cost.qubits, seconds]


_COST_HEADER = ["circuit", "n", "CX", "qubits", "seconds"]


def tables():
    method = (
        "Angles and phases are at `max_error=1e-3`, and the disc at the default infidelity. The "
        "last two rows have 12 variables, a dense random J and a predicted infidelity below 1e-3, "
        "and the rank-1 run is counterdiabatic. `benchmarks/formulas.py` has each formula."
    )
    rows = [_cost_row(name, build) for (name,), build in circuits().items()]
    return {"Formulas": table(method, _COST_HEADER, rows)}


def more_tables():
    paths = [_cost_row(f"{steps} steps", _asian_gate(steps)) for steps in (6, 12, 24, 48, 96)]
    hidden = {"a line of width 2e-10": partial(StatePrep, spike, 40, infidelity=1e-3)}
    for count, width in ((30, 0.6), (20, 0.35), (16, 0.2)):
        hidden[f"a mode of width {width} in {count} variables"] = partial(
            StatePrep, mixture(count, width), (6,) * count, domain=(-5, 5), infidelity=1e-3
        )
    rows = []
    for name, build in hidden.items():
        prep, seconds = timed(build)
        rows.append([name, prep.resources().cx, power(simulate(prep).infidelity), seconds])
    return {
        "Running sums": table("The Asian call's angle, with 3 qubits a step.", _COST_HEADER, paths),
        "Spikes and modes": table(
            "`StatePrep` at infidelity 1e-3. The simulation samples the gates and the fit of f.",
            ["f hides", "CX", "simulated infidelity", "seconds"],
            rows,
        ),
    }
