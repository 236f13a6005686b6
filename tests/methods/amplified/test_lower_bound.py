import numpy as np
import pytest

from qiskit_rank1 import OutOfReach
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT, OBJECTIVES
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.methods.amplified import circuit
from qiskit_rank1.methods.amplified.lower_bound import give_up_if_too_many_bits
from qiskit_rank1.methods.amplified.planner import plan_amplification

BUDGET = ErrorBudget(1e-4)


def test_it_gives_up_before_designing_an_oracle(monkeypatch):
    monkeypatch.delattr(circuit, "cheapest_angle")
    function = read_function(np.sqrt, 40, infidelity=1e-6)
    with pytest.raises(OutOfReach, match="more than 45 CX"):
        circuit.build_amplified(function, ErrorBudget(1e-6), CX_COUNT.within(45))


@pytest.mark.parametrize("optimize", OBJECTIVES)
@pytest.mark.parametrize(
    ("f", "n"), [(np.exp, 8), (lambda x: 1 + (x >= 0.25), 8), (lambda x, y: 1 + x * y, (3, 3))]
)
def test_the_bound_is_below_the_real_cost(f, n, optimize):
    cost = OBJECTIVES[optimize]
    function = read_function(f, n, infidelity=BUDGET)
    spent = cost.of(circuit.build_amplified(function, BUDGET, cost).resources)
    plan = plan_amplification(function.sampled, cost, with_envelope=True)
    give_up_if_too_many_bits(plan, BUDGET, cost.within(spent))
    if plan.rounds:
        with pytest.raises(OutOfReach):
            give_up_if_too_many_bits(plan, BUDGET, cost.within(1))
