"""Plan the sequential circuit for a function or a tensor train, without writing any gate.

The planner chooses the order of the qubits and where the sweep turns. It takes the train apart
site by site (``sequence.py``), and then refits all the angles together (``refit.py``).
"""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid import all_indices
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sparse_function import SparseFunction
from qiskit_rank1.methods.mps.entries import affordable_train
from qiskit_rank1.methods.mps.folding import folded, folded_order
from qiskit_rank1.methods.mps.multivariate.orderings import orderings
from qiskit_rank1.methods.mps.refit import WORK, refit
from qiskit_rank1.methods.mps.sequence import PlacedSite, SequentialCircuit, TrainSweep, plan_sites
from qiskit_rank1.methods.mps.sites import site_gates
from qiskit_rank1.methods.mps.tensor_train import tensor_train, train_of_values
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain
from qiskit_rank1.synthesis.angle_fitting.disentangler import is_clifford

_logger = logging.getLogger(__name__)

_CLOSE_PLAN = 1.5
"""A plan is only a guess, so the qubits' own order is tried too if it is within this factor."""

_OVERDRAFTS = (2.0, 1.4)
"""The multiples of the allowed error that a sweep is offered first. A sweep seldom spends all that
it may, and the joint refit wins some back, so its shorter circuit often still meets the limit."""

_OUTLINE_QUBITS = 16
"""The outline of f is a state on this many of the most significant qubits."""

_OUTLINE_KNOT_QUBITS = 12
"""The outline is a piecewise cubic through the values of f on the grid of this many qubits."""


def design_sequence(
    function: GridFunction, budget: ErrorBudget, cost: CostModel
) -> SequentialCircuit:
    """A cheap circuit for a function of one variable, within ``budget``.

    The search is sensitive to the last digits of its input. So that adding qubits does not change
    the CX, it runs on an *outline* of f that is the same for every fine grid. Only the angles are
    then fitted to the state itself.
    """
    if isinstance(function, SparseFunction):
        return design_train(affordable_train(function.entries, budget, cost), budget, cost)
    train = tensor_train(function, budget)
    outline = _outline(function, train, budget)
    if outline is not None:
        outline_error = budget.part(shares.MPS.spline) + budget.part(shares.MPS.lower_qubits)
        pattern = design_train(outline, budget.after("the outline", outline_error), cost)
        if sequence := refitted(pattern, train, budget, cost, work=0):
            return sequence
    return design_train(train, budget, cost)


def design_in_best_order(
    train: TensorTrain, bits: Sequence[int], budget: ErrorBudget, cost: CostModel
) -> SequentialCircuit:
    """Like :func:`design_train`, in whichever ordering of the qubits promises to cost least.

    Args:
        bits: The number of qubits of each variable.
    """

    def planned_cost(train: TensorTrain) -> float:
        return float(plan_sites(train, budget - train.error)[1].sum())

    ordering = min(
        orderings(train, bits, budget),
        key=lambda ordering: planned_cost(ordering.train),
    )
    best = design_train(ordering.train, budget, cost).on(ordering.positions)
    idle = [PlacedSite(rotation, [qubit]) for qubit, rotation in ordering.rotations.items()]
    best = replace(best, parts=best.parts + idle)
    is_different = ordering.positions != list(range(len(train.cores)))
    if is_different and planned_cost(train) <= _CLOSE_PLAN * planned_cost(ordering.train):
        within_best = cost.within(cost.estimate(site_gates(best.cx)))
        with contextlib.suppress(OutOfReach):
            best = min(best, design_train(train, budget, within_best), key=partial(rank, cost=cost))
    return best


def design_train(train: TensorTrain, budget: ErrorBudget, cost: CostModel) -> SequentialCircuit:
    """A cheap circuit for a train, with CX between neighbours in the order of its cores."""
    work = cost.effort * WORK
    plain = TrainSweep(train, budget, cost)
    # If a sweep with more to spend gives up, only the plain one is still tried.
    with contextlib.suppress(OutOfReach):
        for overdraft in _OVERDRAFTS if work and plain.is_thorough else ():
            sweep = TrainSweep(train, min(overdraft * budget, 1), cost)
            circuit = _best_refitted(_circuits(sweep, cost), train, budget, cost, work)
            if circuit.infidelity <= budget:
                return circuit
    circuits = _circuits(plain, cost)
    return _best_refitted(circuits, train, budget, cost, work) if work else circuits[0]


def _best_refitted(
    circuits: list[SequentialCircuit],
    train: TensorTrain,
    budget: ErrorBudget,
    cost: CostModel,
    work: float,
) -> SequentialCircuit:
    """The best of these ranked circuits after the refit, or the first if none can be refitted."""
    if cost.keeps_rotations_exact():
        return refitted(circuits[0], train, budget, cost, work) or circuits[0]
    # Free angles are what costs, and the CX count does not tell how many the refit will leave.
    results = (refitted(circuit, train, budget, cost, work) for circuit in circuits)
    return min(filter(None, results), key=free_angles, default=circuits[0])


def free_angles(circuit: SequentialCircuit) -> tuple[int, float]:
    """The angles of a refitted circuit that are not Clifford, and its infidelity to break ties."""
    whole = circuit.joined()
    assert whole is not None
    return int(np.count_nonzero(~is_clifford(whole.angles))), circuit.infidelity


def _circuits(sweep: TrainSweep, cost: CostModel) -> list[SequentialCircuit]:
    """The circuits that turn near the middle and the straight one, the best first."""
    middle = sweep.middle
    if sweep.is_thorough and (cost.counts_depth() or not cost.keeps_rotations_exact()):
        turns = [middle - 1, middle, middle + 1]
    else:
        turns = [middle] if sweep.is_thorough or cost.counts_depth() else []
    circuits = []
    for turn in turns:
        if 0 < turn < len(sweep.costs):
            with contextlib.suppress(OutOfReach):
                circuits.append(sweep.turn(turn))
    # Turning usually saves a gate. But in a state of fixed particle number, for one, the bases that
    # the earlier sites leave make the later ones short, and the straight sweep wins.
    circuits.append(sweep.finish())
    circuits.sort(key=partial(rank, cost=cost))
    _logger.info("entanglers of each site: %s", [part.site.cx for part in circuits[0].parts])
    return circuits


def rank(circuit: SequentialCircuit, cost: CostModel) -> tuple[int, int]:
    """The key by which circuits are compared. The least is the best."""
    return cost.rank(circuit.cx, circuit.depth)


def refitted(
    sequence: SequentialCircuit,
    train: TensorTrain,
    budget: ErrorBudget,
    cost: CostModel,
    work: float,
) -> SequentialCircuit | None:
    """The circuit after its angles are refitted together, or None if that cannot meet ``budget``.

    The train may have more qubits than the circuit, at its end.
    """
    circuit = sequence.joined()
    count = len(train.cores)
    if circuit is None:
        return None
    # The cores are put in the order in which the circuit finishes their qubits.
    order = folded_order(count, sequence.crease or count)
    try:
        train = folded(train, sequence.crease or count, budget)
    except OutOfReach:
        return None
    fit = refit(circuit.widened(count).reordered(order), train, budget, cost, work)
    if fit is None:
        return None
    whole = PlacedSite(fit.circuit.reordered(np.argsort(order).tolist()), range(count))
    return SequentialCircuit([whole], fit.phase, fit.infidelity, sequence.crease)


def _outline(function: GridFunction, train: TensorTrain, budget: ErrorBudget) -> TensorTrain | None:
    """The train of a spline through a few fixed values of f, or None if f has finer detail."""
    bits, sampled = function.grid.bits, function.sampled
    if len(bits) > 1 or bits[0] < _OUTLINE_QUBITS:
        return None
    if train.spectra[_OUTLINE_QUBITS - 1][1:].sum() > budget.part(shares.MPS.lower_qubits):
        return None
    knots = all_indices([_OUTLINE_KNOT_QUBITS])
    samples = function.source(knots << np.uint64(bits[0] - _OUTLINE_KNOT_QUBITS))
    if not samples.any():
        return None
    unit = np.abs(samples).max()
    samples = samples.real / unit if sampled.is_real else samples.astype(complex) / unit
    points = all_indices([_OUTLINE_QUBITS])
    values = _upsampled(samples, len(points) // len(knots))
    actual = sampled.evaluate(points << np.uint64(bits[0] - _OUTLINE_QUBITS))
    spline_error = np.mean(np.abs(values * (unit / function.scale) - actual) ** 2)
    if spline_error > budget.part(shares.MPS.spline):
        return None
    return train_of_values(values, budget)


def _upsampled(samples: Values, factor: int) -> Values:
    """``factor`` values for each of the evenly spaced samples, from the cubic through four near it.

    SciPy's splines would do as well, but importing them takes as long as a whole compilation.
    """
    intervals = np.arange(len(samples))
    firsts = np.clip(intervals - 1, 0, len(samples) - 4)
    nodes = np.arange(4)
    # Lagrange's weights, over (interval of the four nodes, point in the interval, node).
    powers = np.vander(np.arange(4 * factor) / factor, 4)
    weights = (powers @ np.linalg.inv(np.vander(nodes))).reshape(4, factor, 4)
    nearby = samples[firsts[:, None] + nodes]
    return np.ravel(weights[intervals - firsts] @ nearby[..., None])
