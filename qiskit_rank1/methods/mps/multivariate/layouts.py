"""Choose how to lay out a function of several variables: as one line of qubits, or as a comb.

The cost of both layouts is estimated from their Schmidt values. The more promising one is designed,
and the other too if it might still win.
"""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.cross.ordering import couplings, linear_order
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sparse_function import SparseFunction
from qiskit_rank1.methods.mps.entries import affordable_train
from qiskit_rank1.methods.mps.multivariate.comb_plan import CombPlan
from qiskit_rank1.methods.mps.multivariate.orderings import orderings
from qiskit_rank1.methods.mps.planner import design_in_best_order, design_train, rank, refitted
from qiskit_rank1.methods.mps.refit import WORK
from qiskit_rank1.methods.mps.sequence import SequentialCircuit, plan_sites
from qiskit_rank1.methods.mps.tensor_train import (
    tensor_train,
    too_entangled,
    train_of_comb,
    train_of_values,
)
from qiskit_rank1.numerics.tensor_networks.comb import Comb
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain

_logger = logging.getLogger(__name__)

_TOP_FRACTIONS = (1.0, 0.5, 0.2, 0.05)
"""The values of ``fraction`` for :meth:`CombPlan.of`. Smaller ones leave more top qubits."""

_CLOSE_PLAN = 2
"""Planned costs are rough, so a layout within this factor of the best plan is designed as well."""

_MAX_RIVAL_CX = 200
"""A second layout is designed for that reason only if it is this short, and so quick to design."""

_COMB_DISCOUNT = 0.7
"""A comb ends with about this fraction of the CX of a line whose planned cost is the same.

Each tooth's plan sets some of its budget aside for the top qubits, which it never has to fit.
"""

_VARIABLES_PER_WORK = 3
"""The refit of a comb gets its usual amount of work once for each so many variables."""

_COUPLING_SAMPLES = 64
"""The points from which the couplings between variables are estimated, to put them in order."""


class _LayoutOption(NamedTuple):
    """A line or a comb, with its estimated cost and the function that designs its circuit."""

    planned_cx: float
    is_comb: bool
    design: Callable[[], SequentialCircuit]


def design_layout(
    function: GridFunction, budget: ErrorBudget, cost: CostModel
) -> SequentialCircuit:
    """Design a cheap circuit for a function that has several variables, or was fitted by a comb.

    Raises:
        OutOfReach: If no layout can meet the budget within the limit of ``cost``.
    """
    if len(function.grid.axes) == 1:
        assert function.comb is not None
        return design_train(train_of_comb(function.comb, budget, is_upwards=False), budget, cost)
    layouts = sorted(_layouts(function, budget, cost), key=lambda layout: layout.planned_cx)
    _logger.info(
        "planned entanglers of the layouts: %s", [int(each.planned_cx) for each in layouts]
    )
    # The teeth of a comb run in parallel, so it may be the shallowest even with far more gates.
    shallow = [layout for layout in layouts if layout.is_comb and cost.counts_depth()]
    circuits: list[SequentialCircuit] = []
    refusal = too_entangled(budget)
    for layout in layouts:
        is_close = layout.planned_cx <= min(_CLOSE_PLAN * layouts[0].planned_cx, _MAX_RIVAL_CX)
        if circuits and not is_close and layout not in shallow:
            break
        try:
            circuits.append(layout.design())
        except OutOfReach as error:
            refusal = error
    if not circuits:
        raise refusal
    return min(circuits, key=partial(rank, cost=cost))


def _layouts(
    function: GridFunction, budget: ErrorBudget, cost: CostModel
) -> Iterator[_LayoutOption]:
    """Yield the best line and the best comb, leaving out any whose bonds are too wide."""
    bits = function.grid.bits
    comb: Comb | None = function.comb
    train = None
    if comb is None:
        order, train = _ordered_train(function, budget, cost)
        tolerance = budget.part(shares.MPS_TRAIN.conversion).equal_part(len(train.cores))
        comb = Comb.from_train(train, order, bits, tolerance)
    else:
        with contextlib.suppress(OutOfReach):
            train = train_of_comb(comb, budget, is_upwards=False)
    # Circuits count their qubits from the most significant.
    starts = (sum(bits) - np.cumsum(bits)).tolist()
    registers = [range(starts[v], starts[v] + bits[v]) for v in comb.order]
    with contextlib.suppress(OutOfReach):
        if train is not None:
            sizes = [len(register) for register in registers[::-1]]
            lines = (ordering.train for ordering in orderings(train, sizes, budget))
            planned = min(
                plan_sites(line, budget.after("the train", line.error))[1].sum() for line in lines
            )
            downwards = [qubit for register in registers for qubit in register]
            yield _LayoutOption(
                planned,
                is_comb=False,
                design=lambda: design_in_best_order(train, sizes, budget, cost).on(downwards),
            )
    if plans := list(_comb_plans(comb, budget)):
        plan = min(plans, key=lambda plan: plan.costs.sum())
        upwards = [qubit for register in registers for qubit in register[::-1]]
        yield _LayoutOption(
            _COMB_DISCOUNT * plan.costs.sum(),
            is_comb=True,
            design=partial(_design_comb, plan, upwards, budget, cost),
        )


def _comb_plans(comb: Comb, budget: ErrorBudget) -> Iterator[CombPlan]:
    """Yield the plans with more or fewer top qubits that are within reach."""
    for fraction in _TOP_FRACTIONS:
        with contextlib.suppress(OutOfReach):
            yield CombPlan.of(comb, budget, fraction)


def _design_comb(
    plan: CombPlan, qubits: Sequence[int], budget: ErrorBudget, cost: CostModel
) -> SequentialCircuit:
    """Design the circuit of a plan on ``qubits``, and refit all its angles together if possible."""
    sequence = plan.sweep(budget, cost)
    _logger.info("the comb has %d entanglers, and tops of %s qubits", sequence.cx, plan.tops)
    with contextlib.suppress(OutOfReach):
        if sequence.joined():
            train = train_of_comb(plan.comb, budget, is_upwards=True)
            work = WORK * max(1, len(plan.tops) / _VARIABLES_PER_WORK)
            sequence = refitted(sequence, train, budget, cost, work) or sequence
    return sequence.on(qubits)


def _ordered_train(
    function: GridFunction, budget: ErrorBudget, cost: CostModel
) -> tuple[list[int], TensorTrain]:
    """Return an order of the variables, and the function's train in that order.

    If there are three or more variables and all values are known, strongly coupled variables are
    put side by side. Otherwise the order is that of the qubits, from the most significant.
    """
    own = list(range(len(function.grid.bits)))
    if isinstance(function, SparseFunction):
        return own[::-1], affordable_train(function.entries, budget, cost)
    sampled = function.sampled
    if not sampled.is_whole or len(own) < 3:
        return own[::-1], tensor_train(function, budget)
    masses = np.abs(sampled.values) ** 2
    rng = np.random.default_rng(0)
    chosen = rng.choice(len(masses), _COUPLING_SAMPLES, p=masses / masses.sum())
    order = linear_order(couplings(sampled.evaluate, sampled.indices[chosen]))[::-1]
    values = sampled.values.reshape([2**size for size in sampled.bits], order="F")
    return order, train_of_values(values.transpose(order).ravel(), budget)
