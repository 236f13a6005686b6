"""What real contracts cost: their circuits, and a whole estimate of the larger one."""

import itertools
import warnings
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from scipy import stats

from benchmarks.measuring import count_cx, flatten, timed
from benchmarks.peer_cache import remembered
from benchmarks.report import power, table
from qiskit_rank1 import expectation_circuit
from qiskit_rank1.arithmetic.comparison import ZeroReflectionGate
from qiskit_rank1.circuits.resources import count_resources
from tests.applications.typical_ladder import plan_ladder

SPOT = 100
STRIKE = 100
RATE = 0.03
VOLATILITY = 0.2
CHOLESKY = np.linalg.cholesky([[1, 0.5, 0.3], [0.5, 1, 0.4], [0.3, 0.4, 1]])
DATES = 20
SHOCKS = DATES * len(CHOLESKY)
BITS = 3
ENDS = (-3.5, 3.5)

ATOL = 0.044
"""1 % of the Asian call's price."""

DRAWS = 2 * 10**5
"""The Monte Carlo paths that give the price, from which the ladder's precision is set."""

OBLIGORS = 30
_RNG = np.random.default_rng(0)
DEFAULT_CHANCES = _RNG.uniform(0.02, 0.15, OBLIGORS)
REAL_LOSSES = _RNG.uniform(1, 50, OBLIGORS)
LOSSES = {"integer": np.rint(REAL_LOSSES).astype(int), "real": REAL_LOSSES}
THRESHOLD = 180
CREDIT_ATOL = 1e-4


def asian_call(*shocks):
    """The discounted call on the mean of all prices over a year, from independent normals."""
    steps = [CHOLESKY @ np.array(shocks[at : at + 3]) for at in range(0, SHOCKS, 3)]
    returns = (RATE - VOLATILITY**2 / 2) / DATES + VOLATILITY / DATES**0.5 * np.array(steps)
    prices = SPOT * np.exp(np.cumsum(returns, axis=0))
    return np.exp(-RATE) * np.maximum(np.mean(prices, axis=(0, 1)) - STRIKE, 0)


def circuits():
    normals = [stats.norm()] * SHOCKS, (BITS,) * SHOCKS
    asian = partial(expectation_circuit, asian_call, *normals, domain=ENDS, endpoint=True)
    return {
        **{("asian", each): partial(asian, atol=ATOL, optimize=each) for each in ("cx", "t")},
        **{
            (kind, each): partial(_credit_circuit, losses, optimize=each)
            for kind, losses in LOSSES.items()
            for each in ("cx", "t")
        },
    }


def tables():
    return {"A whole estimate of the large contract": _whole_estimate()}


def more_tables():
    return {"The circuits of two contracts": _circuits()}


def _credit_circuit(losses, optimize):
    return expectation_circuit(
        lambda *defaults: losses @ np.array(defaults) > THRESHOLD,
        [stats.bernoulli(chance) for chance in DEFAULT_CHANCES],
        (1,) * OBLIGORS,
        atol=CREDIT_ATOL,
        optimize=optimize,
    )


def _by_qiskit_finance():
    """The cheapest form of the circuit in qiskit-finance's tutorial on credit risk.

    It gets our trick of leaving the sum in its register. The search covers the circuit classes and
    the gates that replace them, the order of the obligors, and two optimisation levels.
    """
    from qiskit.circuit import library

    def cost(is_gate, order, level):
        weights = sorted(LOSSES["integer"].tolist())[::order]
        adder = (library.WeightedSumGate if is_gate else library.WeightedAdder)(
            OBLIGORS, [*weights]
        )
        bits = sum(weights).bit_length()
        kind = library.IntegerComparatorGate if is_gate else library.IntegerComparator
        comparator = kind(bits, THRESHOLD + 1)
        # The gates take their work qubits from those that are idle.
        width = OBLIGORS + 2 * bits + 2
        circuit = QuantumCircuit(width)
        for qubit, chance in enumerate(DEFAULT_CHANCES):
            circuit.ry(2 * np.arcsin(chance**0.5), qubit)
        circuit.append(adder, range(adder.num_qubits))
        circuit.append(comparator, range(OBLIGORS, OBLIGORS + comparator.num_qubits))
        return {"cx": count_cx(flatten(circuit, level)), "qubits": width}

    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        costs = [cost(*each) for each in itertools.product((False, True), (1, -1), (0, 3))]
    return min(costs, key=lambda each: each["cx"])


def _circuits():
    names = {
        "asian": "Asian call on a basket",
        **{kind: f"{OBLIGORS} obligors, {kind} losses" for kind in LOSSES},
    }
    rows = []
    for (kind, optimize), build in circuits().items():
        circuit, seconds = timed(build)
        cost = circuit.resources()
        t = cost.t if optimize == "t" else None
        rows.append([names[kind], f'`"{optimize}"`', cost.qubits, cost.cx, t, f"{seconds:.1f}"])
    job = f"losses {LOSSES['integer'].tolist()} above {THRESHOLD}"
    peer = remembered(["qiskit"], job, _by_qiskit_finance)
    rows.append([names["integer"], "qiskit-finance's", peer["qubits"], peer["cx"], None, None])
    return table(
        f"`expectation_circuit` for the Asian call at `atol={ATOL}`, and for the chance that "
        f"independent obligors lose more than {THRESHOLD} at `atol={power(CREDIT_ATOL)}`. Each "
        "obligor's loss is from 1 to 50. qiskit-finance's construction is Qiskit's weighted adder "
        "and comparator, with no uncomputation, and takes integer losses only.",
        ["contract", "circuit", "qubits", "CX", "T", "seconds"],
        rows,
    )


def _price():
    """The Asian call's price on the grid, by Monte Carlo."""
    points = np.linspace(*ENDS, 2**BITS)
    weights = stats.norm.pdf(points)
    paths = np.random.default_rng(0).choice(points, (SHOCKS, DRAWS), p=weights / weights.sum())
    return asian_call(*paths).mean()


def _whole_estimate():
    circuit, price = circuits()["asian", "t"](), _price()
    cost = circuit.resources()
    reflection = count_resources(ZeroReflectionGate(cost.qubits))
    low, high = circuit.post_processing(0), circuit.post_processing(1)
    # The price changes by this much for each radian of the angle that the ladder measures.
    slope = 2 * np.sqrt((price - low) * (high - price))
    rungs = plan_ladder(ATOL / slope)
    t_counts = [rung.calls * cost.t + rung.calls // 2 * reflection.t for rung in rungs]
    total = sum(t * rung.shots for t, rung in zip(t_counts, rungs, strict=True))
    calls = sum(rung.calls * rung.shots for rung in rungs)
    return table(
        f"The call on the mean of 3 correlated assets over {DATES} dates, with {BITS} qubits for "
        f"each of its {SHOCKS} normals, is worth {price:.1f}. Its circuit is built for "
        f'`optimize="t"` and `atol={ATOL}`, which is 1 %. The estimate adds at most as much again '
        "with 95 % confidence. Its depths and shots are those that `expectation` plans for that "
        "error, and nothing is run. Each Grover step is the circuit, its inverse, and a reflection "
        "about all qubits. Counted by `python -m benchmarks contracts`.",
        ["qubits", "T of the circuit", "T of the deepest circuit", "shots", "calls", "T in all"],
        [[reflection.qubits, cost.t, max(t_counts), sum(r.shots for r in rungs), calls, total]],
    )
