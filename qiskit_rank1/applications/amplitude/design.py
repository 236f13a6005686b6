"""Design the whole circuit of an expectation, to an absolute error that is known in advance.

The payoff's gates are designed first, for the exact distribution. They fix the scale, and so how
far an error of the loader can move the result. The loader then gets what they left of the error.
"""

from __future__ import annotations

import math
from functools import partial

from qiskit_rank1.applications.amplitude.circuits import ExpectationCircuit, payoff_block
from qiskit_rank1.applications.amplitude.moments import payoff_moments
from qiskit_rank1.applications.amplitude.objective import design_objective
from qiskit_rank1.applications.amplitude.scale import largest_angle
from qiskit_rank1.applications.loading import Distribution
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import MIN_INFIDELITY, OutOfReach
from qiskit_rank1.functions.reading.naming import named
from qiskit_rank1.oracles.values import FunctionValues

_MAX_LOADER_ANGLE = 0.1
"""However loose the tolerance is, the loaded state is within this angle of the ideal one."""

_ROUND_OFF = 1e-14
"""The relative error that double precision may leave in a result."""


def design_circuit(
    payoff: FunctionValues, distribution: Distribution, atol: float, cost: CostModel
) -> ExpectationCircuit:
    """The cheapest circuit whose result is within ``atol`` of the mean of a real payoff.

    Raises:
        OutOfReach: If there is none.
    """
    budget, roots = ErrorBudget(atol), distribution.roots
    for_payoff = budget.part(shares.EXPECTATION_CIRCUIT.payoff)
    with named("payoff"):
        moments = payoff_moments(payoff, roots)
        gates = cost.best_design(
            partial(design_objective, payoff, roots, moments, for_payoff),
            lambda gates: count_resources(gates.program),
        )
        objective = payoff_block(cost.finish(gates.program, gates.finish))
    scale = gates.scale
    round_off = _ROUND_OFF * max(map(abs, scale))
    if not round_off <= (allowed := budget.part(shares.EXPECTATION_CIRCUIT.round_off)):
        raise _too_precise(atol, round_off / allowed, "more digits than double precision has")
    left = budget.after("the payoff", gates.error + round_off)

    # The gates' values differ from the payoff's, and that may add to the variance.
    added = math.sqrt(2 * gates.error) * math.sqrt(scale.width)
    deviation = min(math.hypot(moments.deviation, added), scale.width / 2)
    angle = largest_angle(left, deviation, scale.width) if scale.width else math.inf
    angle = min(angle, _MAX_LOADER_ANGLE)
    if roots is not None and (infidelity := math.sin(angle) ** 2) < MIN_INFIDELITY:
        needed = f"a loader of infidelity {infidelity:.0e}, and the limit is {MIN_INFIDELITY:g}"
        raise _too_precise(atol, math.sqrt(MIN_INFIDELITY) / angle, needed)
    loader = distribution.loader(angle, cost)
    return ExpectationCircuit(loader, objective, payoff.grid.num_qubits, scale)


def _too_precise(atol: float, factor: float, needed: str) -> OutOfReach:
    """The error for a tolerance that is about ``factor`` times too small."""
    return OutOfReach(
        f"atol={atol:g} is out of reach: it needs {needed}. Give a larger one, such as "
        f"atol={5 * factor * atol:.0e}."
    )
