"""Choose the order of several variables, and between a line of qubits and a comb."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.cross.comb import Comb
from qiskit_rank1.functions.cross.ordering import couplings, linear_order
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sparse_function import SparseFunction
from qiskit_rank1.methods.mps.entries import affordable_train
from qiskit_rank1.methods.mps.planner import design_in_best_order, design_train, rank, refitted
from qiskit_rank1.methods.mps.refit import WORK
from qiskit_rank1.methods.mps.sequence import SequentialCircuit, plan_sites
from qiskit_rank1.methods.mps.several.conversions import comb_of_train, train_of_comb
from qiskit_rank1.methods.mps.several.orderings import orderings
from qiskit_rank1.methods.mps.several.teeth import CombPlan
from qiskit_rank1.methods.mps.tensor_train import (
    TensorTrain,
    tensor_train,
    too_entangled,
    train_of_values,
)

_logger = logging.getLogger(__name__)

_TOP_SHARES = (1.0, 0.5, 0.2, 0.05)
"""What folding a variable into its top qubits may lose, as parts of its share of the budget."""

_CLOSE_PLAN, _SHORT_CIRCUIT = 2, 200
"""A plan is only a guess. So a layout within this factor of the best is built too, if it has at
most so many entanglers."""

_COMB_LUCK = 0.7
"""A comb comes to this part of what a line of the same plan does, as each tooth's plan sets some
of its budget aside for qubits that it leaves to the spine."""

_VARIABLES_PER_WORK = 3
"""The refit's work grows with the variables, by its usual amount for each so many."""

_COUPLING_SAMPLES = 64


class _Layout(NamedTuple):
    planned: float
    is_comb: bool
    design: Callable[[], SequentialCircuit]


def design_layout(function: GridFunction, budget: float, cost: CostModel) -> SequentialCircuit:
    """A cheap circuit for a function of several variables, or for one that has only a comb."""
    if len(function.grid.axes) == 1:
        assert function.comb is not None
        return design_train(train_of_comb(function.comb, budget, is_upwards=False), budget, cost)
    layouts = sorted(_layouts(function, budget, cost), key=lambda layout: layout.planned)
    _logger.info("planned entanglers of the layouts: %s", [int(each.planned) for each in layouts])
    circuits, refusal = list[SequentialCircuit](), too_entangled(budget)
    for planned, is_comb, design in layouts:
        is_close = planned <= min(_CLOSE_PLAN * layouts[0].planned, _SHORT_CIRCUIT)
        if circuits and not is_close and not (is_comb and cost.shallow_variants(design)):
            break
        try:
            circuits.append(design())
        except OutOfReach as error:
            refusal = error
    if not circuits:
        raise refusal
    return min(circuits, key=partial(rank, cost=cost))


def _layouts(function: GridFunction, budget: float, cost: CostModel) -> Iterator[_Layout]:
    bits, comb, train = function.grid.bits, function.comb, None
    if comb is None:
        order, train = _ordered_train(function, budget, cost)
        comb = comb_of_train(train, order, bits, budget)
    else:
        with contextlib.suppress(OutOfReach):
            train = train_of_comb(comb, budget, is_upwards=False)
    # Circuits count their qubits from the highest.
    starts = (sum(bits) - np.cumsum(bits)).tolist()
    registers = [range(starts[v], starts[v] + bits[v]) for v in comb.order]
    with contextlib.suppress(OutOfReach):
        if train is not None:
            sizes = [len(register) for register in registers[::-1]]
            lines = (ordering.train for ordering in orderings(train, sizes, budget))
            planned = min(plan_sites(line, budget - line.error)[1].sum() for line in lines)
            downwards = [qubit for register in registers for qubit in register]
            yield _Layout(
                planned,
                False,
                lambda: design_in_best_order(train, sizes, budget, cost).on(downwards),
            )
    if plans := list(_comb_plans(comb, budget)):
        plan = min(plans, key=lambda plan: plan.costs.sum())
        upwards = [qubit for register in registers for qubit in register[::-1]]
        yield _Layout(
            _COMB_LUCK * plan.costs.sum(), True, partial(_design_comb, plan, upwards, budget, cost)
        )


def _comb_plans(comb: Comb, budget: float) -> Iterator[CombPlan]:
    for share in _TOP_SHARES:
        with contextlib.suppress(OutOfReach):
            yield CombPlan.of(comb, budget, share)


def _design_comb(
    plan: CombPlan, qubits: Sequence[int], budget: float, cost: CostModel
) -> SequentialCircuit:
    sequence = plan.sweep(budget, cost, from_middle=any(cost.shallow_variants(True)))
    _logger.info("the comb has %d entanglers, and tops of %s qubits", sequence.cx, plan.tops)
    with contextlib.suppress(OutOfReach):
        if sequence.joined():
            train = train_of_comb(plan.comb, budget, is_upwards=True)
            work = WORK * max(1, len(plan.tops) / _VARIABLES_PER_WORK)
            sequence = refitted(sequence, train, budget, cost, work) or sequence
    return sequence.on(qubits)


def _ordered_train(
    function: GridFunction, budget: float, cost: CostModel
) -> tuple[list[int], TensorTrain]:
    """The variables from the highest, or by their couplings if all values are known, as a train."""
    own = list(range(len(function.grid.bits)))
    if isinstance(function, SparseFunction):
        return own[::-1], affordable_train(function.entries, budget, cost)
    sampled = function.sampled
    if not sampled.is_whole or len(own) < 3:
        return own[::-1], tensor_train(function, budget)
    masses = np.abs(sampled.values) ** 2
    chosen = np.random.default_rng(0).choice(
        len(masses), _COUPLING_SAMPLES, p=masses / masses.sum()
    )
    order = linear_order(couplings(sampled.evaluate, sampled.indices[chosen]))[::-1]
    values = sampled.values.reshape([2**size for size in sampled.bits], order="F")
    return order, train_of_values(values.transpose(order).ravel(), budget)
