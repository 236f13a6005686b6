"""Choose the order of the qubits and the sweep that takes a train apart, and refit the result."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline

from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid import all_indices
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sparse_function import SparseFunction
from qiskit_rank1.methods.mps.entries import affordable_train
from qiskit_rank1.methods.mps.folding import folded, folded_order
from qiskit_rank1.methods.mps.refit import WORK, refit
from qiskit_rank1.methods.mps.sequence import Part, SequentialCircuit, Sweep, plan_sites
from qiskit_rank1.methods.mps.several.orderings import orderings
from qiskit_rank1.methods.mps.sites import site_gates
from qiskit_rank1.methods.mps.tensor_train import TensorTrain, tensor_train, train_of_values

_logger = logging.getLogger(__name__)

_CLOSE_PLAN = 1.5
"""A plan is only a guess, so the qubits' own order is tried too if it is within this factor."""

_BOLDNESS = 1.4
"""A sweep seldom spends all its budget, so one that is given this much more often still fits."""

_OUTLINE_BITS, _OUTLINE_SAMPLE_BITS = 16, 12
"""The outline is a spline on the first many qubits, through the grid of the second many."""

_OUTLINE_SHARE = 0.02
"""The part of the budget for each of the outline's two errors: the spline, and the lower qubits."""


def design_sequence(function: GridFunction, budget: float, cost: CostModel) -> SequentialCircuit:
    """A cheap circuit that loses at most ``budget`` of the function's state.

    The search is sensitive to the last digits of its input. So that adding qubits does not change
    the CX, it runs on an outline of f that is the same for every fine grid, and only the angles
    are then fitted to the state itself.
    """
    if isinstance(function, SparseFunction):
        return design_train(affordable_train(function.entries, budget, cost), budget, cost)
    train = tensor_train(function, budget)
    outline = _outline(function, train, budget)
    if outline is not None:
        pattern = design_train(outline, (1 - 2 * _OUTLINE_SHARE) * budget, cost)
        if sequence := refitted(pattern, train, budget, cost, work=0):
            return sequence
    return design_train(train, budget, cost)


def design_in_best_order(
    train: TensorTrain, bits: Sequence[int], budget: float, cost: CostModel
) -> SequentialCircuit:
    """Like :func:`design_train`, in whichever ordering of the qubits promises to cost least."""

    def planned_cost(train: TensorTrain) -> float:
        return float(plan_sites(train, budget - train.error)[1].sum())

    ordering = min(
        orderings(train, bits, budget),
        key=lambda ordering: planned_cost(ordering.train),
    )
    best = design_train(ordering.train, budget, cost).on(ordering.positions)
    idle = [Part(rotation, [qubit]) for qubit, rotation in ordering.rotations.items()]
    best = replace(best, parts=best.parts + idle)
    is_different = ordering.positions != list(range(len(train.cores)))
    if is_different and planned_cost(train) <= _CLOSE_PLAN * planned_cost(ordering.train):
        within_best = cost.within(cost.estimate(site_gates(best.cx)))
        with contextlib.suppress(OutOfReach):
            best = min(best, design_train(train, budget, within_best), key=partial(rank, cost=cost))
    return best


def design_train(train: TensorTrain, budget: float, cost: CostModel) -> SequentialCircuit:
    """A cheap circuit for a train, with CX between neighbours in the order of its cores."""
    best = min(_sweeps(train, budget, cost), key=partial(rank, cost=cost))
    _logger.info("entanglers of each site: %s", [part.site.cx for part in best.parts])
    return best if not cost.effort else refitted(best, train, budget, cost, WORK) or best


def _sweeps(train: TensorTrain, budget: float, cost: CostModel) -> Iterator[SequentialCircuit]:
    """Circuits that meet the budget: from near the middle of the entanglers, and from one end."""
    plain = Sweep(train, budget, cost)
    planned = np.cumsum(plain.costs)
    middle = 1 + int(np.searchsorted(planned, planned[-1] / 2))
    if plain.is_long:
        sweeps, turns = [plain], [*cost.shallow_variants(middle)]
    else:
        sweeps = [plain, Sweep(train, min(_BOLDNESS * budget, 1), cost)]
        turns = sorted([middle, *cost.shallow_variants(middle - 1, middle + 1)])
    for sweep in sweeps:
        for turn in turns:
            with contextlib.suppress(OutOfReach):
                if 0 < turn < len(planned) and (circuit := sweep.turn(turn)).infidelity <= budget:
                    yield circuit
    yield plain.finish()


def rank(circuit: SequentialCircuit, cost: CostModel) -> tuple[int, int]:
    """The key by which circuits are compared."""
    return cost.rank(circuit.cx, circuit.depth)


def refitted(
    sequence: SequentialCircuit, train: TensorTrain, budget: float, cost: CostModel, work: float
) -> SequentialCircuit | None:
    """The circuit after the joint refit to a train, which may have more qubits at its end."""
    circuit, count = sequence.joined(), len(train.cores)
    if circuit is None:
        return None
    order = folded_order(count, sequence.crease or count)
    try:
        train = folded(train, sequence.crease or count, budget)
    except OutOfReach:
        return None
    fit = refit(circuit.widened(count).reordered(order), train, budget, cost, work)
    if fit is None:
        return None
    whole = Part(fit.circuit.reordered(np.argsort(order).tolist()), range(count))
    return SequentialCircuit([whole], fit.phase, fit.infidelity, sequence.crease)


def _outline(function: GridFunction, train: TensorTrain, budget: float) -> TensorTrain | None:
    """A spline through a few fixed values of f, if that is all that the budget can tell of it."""
    bits, sampled = function.grid.bits, function.sampled
    if len(bits) > 1 or bits[0] < _OUTLINE_BITS:
        return None
    if train.spectra[_OUTLINE_BITS - 1][1:].sum() > _OUTLINE_SHARE * budget:
        return None
    coarse, fine = all_indices([_OUTLINE_SAMPLE_BITS]), all_indices([_OUTLINE_BITS])
    samples = function.source(coarse << np.uint64(bits[0] - _OUTLINE_SAMPLE_BITS))
    if not samples.any():
        return None
    unit = np.abs(samples).max()
    samples = samples.real / unit if sampled.is_real else samples.astype(complex) / unit
    values = CubicSpline(coarse[:, 0] / len(coarse), samples)(fine[:, 0] / len(fine))
    actual = sampled.evaluate(fine << np.uint64(bits[0] - _OUTLINE_BITS))
    if np.mean(np.abs(values * (unit / function.scale) - actual) ** 2) > _OUTLINE_SHARE * budget:
        return None
    return train_of_values(values, budget)
