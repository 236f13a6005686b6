"""The registers of contracts: their gates, and their mean errors against NumPy."""

import numpy as np
import pytest

from qiskit_rank1 import OutOfReach
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core.cost_model import CX_COUNT, OBJECTIVES
from qiskit_rank1.functions.grid import all_indices
from qiskit_rank1.oracles.formula.design import design_formula
from qiskit_rank1.oracles.formula.gates import FormulaGate
from qiskit_rank1.oracles.formula.payoff import design_payoff
from tests.formulas import Basket
from tests.oracles.formula.checks import check_clean_gate, formula_of, gate_codes, inputs

T_COUNT = OBJECTIVES["t"]
LOSSES = np.random.default_rng(0).uniform(1, 20, 100)
DEFAULT = np.array([0.9, 0.1])


def call(price):
    return np.maximum(price - 100, 0)


def asian(prices):
    return call(np.mean(prices, axis=(0, 1)))


def barrier(prices):
    basket = np.mean(prices, axis=1)
    return call(basket[-1]) * np.all(basket < 130, axis=0)


CONTRACTS = {
    "Asian": asian,
    "geometric Asian": lambda s: call(np.exp(np.mean(np.log(s), axis=(0, 1)))),
    "lookback": lambda s: s[-1, 0] - np.min(s[:, 0], axis=0),
    "best of": lambda s: call(np.max(s[-1], axis=0)),
    "barrier": barrier,
    "knock-in": lambda s: np.where(np.min(s, axis=(0, 1)) < 80, call(s[-1, 0]), 1),
    "digital": lambda s: -10.0 * (np.mean(s[-1], axis=0) > 100),
}


def normal(bits):
    weights = np.exp(-(np.linspace(-3, 3, 2**bits) ** 2) / 2)
    return weights / weights.sum()


def path_formula(contract, basket, bits, spelling="by_cumsum"):
    def payoff(*z):
        return contract(getattr(basket, spelling)(z))

    sizes = (bits,) * (basket.assets * basket.dates)
    return payoff, formula_of(payoff, sizes, (-3, 3), endpoint=True)


def loss_formula(payoff_of, losses):
    def payoff(*defaults):
        return 1.0 * payoff_of(losses @ np.array(defaults))

    return payoff, formula_of(payoff, (1,) * len(losses), endpoint=True)


def errors_at(design, payoff, formula, points):
    return np.abs(design.values_at(points) - payoff(*formula.grid.points(points)))


def mean_error(design, payoff, formula, marginal):
    """The exact mean and the maximum of the error, over the whole grid."""
    points = all_indices(formula.grid.bits)
    errors = errors_at(design, payoff, formula, points)
    return marginal[points].prod(axis=1) @ errors, errors.max()


def draws(marginal, formula, count):
    shape = count, len(formula.grid.bits)
    return np.random.default_rng(3).choice(len(marginal), shape, p=marginal).astype(np.uint64)


def check_gates(design, formula, points):
    """The gates agree with the design, with no phase and no garbage once they are undone."""
    bits = formula.grid.bits
    assert gate_codes(design, bits, points, True) == design.codes(points).tolist()
    check_clean_gate(design, bits, points)


def cost_of(design):
    return count_resources(FormulaGate(design, leaves_garbage=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name != "barrier")) for name in CONTRACTS],
)
def test_a_small_contract_by_its_gates_at_every_point(name):
    payoff, formula = path_formula(CONTRACTS[name], Basket(2, 3), 2, "by_cumprod")
    design = design_payoff(formula, 0.03, T_COUNT, [normal(2)] * 6)
    assert design.is_bound
    assert mean_error(design, payoff, formula, normal(2))[0] <= design.error <= 0.03
    check_gates(design, formula, all_indices(formula.grid.bits))


@pytest.mark.slow
@pytest.mark.parametrize("spelling", Basket.SPELLINGS[1:])
def test_every_spelling_of_a_path_costs_about_the_same(spelling):
    costs = []
    for each in ("by_cumsum", spelling):
        payoff, formula = path_formula(asian, Basket(2, 5), 1, each)
        design = design_payoff(formula, 0.5, CX_COUNT)
        assert mean_error(design, payoff, formula, normal(1))[1] <= design.error <= 0.5
        costs.append(CX_COUNT.estimate(design.estimated_gates(leaves_garbage=True)))
    assert costs[1] < 1.2 * costs[0]


def test_rare_sums_are_left_out_of_the_register_and_charged_to_its_error():
    payoff, formula = loss_formula(lambda loss: np.exp(loss / 40), LOSSES[:12])
    rare = np.array([0.99, 0.01])
    design = design_payoff(formula, 0.01, CX_COUNT, [rare] * 12)
    mean, largest = mean_error(design, payoff, formula, rare)
    assert mean <= design.error <= 0.01 < 1 < largest
    assert design.offset == pytest.approx(1, abs=0.01)
    check_gates(design, formula, all_indices(formula.grid.bits))


@pytest.mark.parametrize(
    "payoff_of", [lambda loss: loss > 40, lambda loss: loss * (loss > 40) / 99]
)
def test_a_comparison_may_be_wrong_on_points_that_are_charged(payoff_of):
    payoff, formula = loss_formula(payoff_of, LOSSES[:14])
    design = design_payoff(formula, 0.05, CX_COUNT, [DEFAULT] * 14)
    mean, largest = mean_error(design, payoff, formula, DEFAULT)
    assert design.is_bound
    assert mean <= design.error <= 0.05 < largest
    check_gates(design, formula, inputs(formula.grid.bits, 200))


@pytest.mark.parametrize("link", [lambda loss: loss, lambda loss: np.exp(loss / 150 - 1) * 150])
def test_real_losses_are_compared_exactly_at_the_closest_of_a_billion_points(link):
    payoff, formula = loss_formula(lambda loss: link(loss) > 150, LOSSES[:30])
    design = design_formula(formula, 1e-3)
    half = all_indices((1,) * 15)
    first, second = half @ LOSSES[:15], half @ LOSSES[15:30]
    order = np.argsort(second)
    above = np.searchsorted(second[order], 150 - first).clip(1, len(half) - 1)
    points = np.vstack([np.hstack([half, half[order[above - k]]]) for k in (0, 1)])
    points = points[np.argsort(np.abs(points @ LOSSES[:30] - 150))[:500]]
    assert abs(points[0] @ LOSSES[:30] - 150) < 1e-6
    assert errors_at(design, payoff, formula, points).max() == 0
    check_gates(design, formula, points[:64])


@pytest.mark.parametrize(("losses", "most_cx"), [(LOSSES[:30].round(), 1300), (LOSSES[:30], 3000)])
def test_the_tail_of_thirty_obligors_is_one_qubit_and_few_gates(losses, most_cx):
    payoff, formula = loss_formula(lambda loss: loss > 60, losses)
    design = design_payoff(formula, 1e-3, CX_COUNT, [DEFAULT] * 30)
    points = draws(DEFAULT, formula, 20_000)
    assert (design.width, design.offset, design.unit) == (1, 0, 1)
    assert errors_at(design, payoff, formula, points).mean() <= design.error <= 1e-3
    assert cost_of(design).cx < most_cx
    check_gates(design, formula, np.vstack([points[:100], inputs(formula.grid.bits, 100)]))


def test_likely_ties_that_round_off_decides_are_refused():
    _, formula = loss_formula(lambda loss: loss > 0.6, 0.1 * np.arange(1, 25) % 0.4)
    for marginals in (None, [DEFAULT] * 24):
        with pytest.raises(OutOfReach, match="Move the threshold"):
            design_payoff(formula, 1e-3, CX_COUNT, marginals)


@pytest.mark.slow
@pytest.mark.parametrize(("sign", "least_tenths"), [(1, 7), (-1, 6)])
def test_the_refusal_of_ties_names_a_shift_that_works_either_way(sign, least_tenths):
    tenths = np.arange(1, 25) % 4 + 1
    _, formula = loss_formula(lambda loss: loss > 0.6, tenths / 10)
    with pytest.raises(OutOfReach, match=r"threshold 0\.6 .* add 1e-09"):
        design_payoff(formula, 1e-6, CX_COUNT, [DEFAULT] * 24)
    _, formula = loss_formula(lambda loss: loss > 0.6 + sign * 1e-9, tenths / 10)
    points = draws(DEFAULT, formula, 2000)
    design = design_payoff(formula, 1e-6, CX_COUNT, [DEFAULT] * 24)
    assert (design.values_at(points) == (points @ tenths >= least_tenths)).all()


@pytest.mark.parametrize("test", [lambda u: np.log(u) < 0.7, lambda u: np.sqrt(u) < 9])
def test_a_comparison_is_false_where_a_rare_loss_makes_it_read_a_nan(test):
    with np.errstate(invalid="ignore"):
        payoff, formula = loss_formula(lambda loss: test(9.5 - loss), np.ones(40))
        design = design_payoff(formula, 1e-4, CX_COUNT, [DEFAULT] * 40)
        points = np.tril(np.ones((14, 40), np.uint64))
        assert not errors_at(design, payoff, formula, points).any()
    assert design.values_at(points)[8:].tolist() == [1, 0, 0, 0, 0, 0]


def test_a_boundary_that_no_convolution_reaches_is_sized_from_random_points():
    payoff, formula = path_formula(CONTRACTS["digital"], Basket(2, 2), 6)
    design = design_payoff(formula, 0.5, CX_COUNT, [normal(6)] * 4)
    errors = errors_at(design, payoff, formula, draws(normal(6), formula, 20_000))
    assert not design.is_bound
    assert 0 < errors.mean() <= design.error <= 0.5
    with pytest.raises(OutOfReach, match="random points"):
        design_payoff(formula, 1e-9, CX_COUNT, [normal(6)] * 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("contract", "basket", "most_t", "most_qubits"),
    [(asian, Basket(3, 20), 200_000, 900), (barrier, Basket(1, 140), 25_000, 1000)],
)
def test_a_contract_at_full_size(contract, basket, most_t, most_qubits):
    payoff, formula = path_formula(contract, basket, 3, "by_loop")
    design = design_payoff(formula, 0.03, T_COUNT, [normal(3)] * len(formula.grid.bits))
    points = draws(normal(3), formula, 2000)
    assert design.is_bound
    assert errors_at(design, payoff, formula, points).mean() <= design.error <= 0.03
    cost = cost_of(design)
    assert cost.t < most_t
    assert cost.qubits < most_qubits
    points = np.vstack([points[:16], inputs(formula.grid.bits, 16)])
    assert gate_codes(design, formula.grid.bits, points, True) == design.codes(points).tolist()
