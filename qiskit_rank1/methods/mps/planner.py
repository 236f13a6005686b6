"""Take a tensor train apart one qubit at a time. In reverse, that prepares it.

Each site acts on the highest few qubits that are left, and returns the highest to 0. Whatever it
fails to return is projected away, so the infidelity is exactly the sum of those weights.
"""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from qiskit_rank1.cost_model import (
    CostModel,
)
from qiskit_rank1.functions.grid import Reals, Values, all_indices
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.methods.mps.ansatz import Ansatz, lone_rotation
from qiskit_rank1.methods.mps.orderings import orderings
from qiskit_rank1.methods.mps.sites import (
    CosineSine,
    Step,
    find_site,
    likely_entanglers,
    refit_site,
    rotation_site,
    site_gates,
)
from qiskit_rank1.methods.mps.tensor_train import (
    MAX_BOND,
    TensorTrain,
    tails,
    tensor_train,
    too_entangled,
    train_of_values,
)
from qiskit_rank1.validation import OutOfReach

_logger = logging.getLogger(__name__)

_WIDTHS = range(1, MAX_BOND.bit_length() + 1)

_LONG_CIRCUIT = 160
"""A circuit of more entanglers gets a shorter search at each site."""

_CLOSE_PLAN = 1.5
"""A plan is only a guess, so the qubits' own order is tried too if it is within this factor."""

_OUTLINE_BITS, _OUTLINE_SAMPLE_BITS = 16, 12
"""The outline is a spline on the first many qubits, through the grid of the second many."""

_OUTLINE_SHARE = 0.02
"""The part of the budget for each of the outline's two errors: the spline, and the lower qubits."""

_PLANNED_SHARE = 0.8
"""The part of the budget for truncating bonds. The rest lets the fitted sites cut corners."""

_WIDE_SITE, _WIDE_SITE_LUCK = 8, 0.6
"""Sites of more entanglers hardly ever come to less than this part of their plan."""


@dataclass(frozen=True, eq=False)
class SequentialCircuit:
    """One site for each qubit, the phase that remains, and the weight lost.

    Attributes:
        positions: The qubits in the order of the sites, counted from the highest.
    """

    sites: list[Ansatz | CosineSine]
    positions: Sequence[int]
    phase: float
    infidelity: float

    @property
    def cx(self) -> int:
        return sum(site.cx for site in self.sites)


def design_sequence(function: GridFunction, budget: float, cost: CostModel) -> SequentialCircuit:
    """Cheap sites that together lose at most ``budget`` of the function's state.

    The search for short sites is sensitive to the last digits of its input. So that adding qubits
    does not change the CX, it runs on an outline of f that is the same for every fine grid, and
    only the angles are then fitted to the state itself.
    """
    train = tensor_train(function, budget)
    outline = _outline(function, train, budget)
    if outline is not None:
        pattern = _search(outline, (1 - 2 * _OUTLINE_SHARE) * budget, cost)
        if sequence := _follow(pattern, train, budget):
            return sequence
    return _search(train, budget, cost)


def design_in_best_order(
    function: GridFunction, budget: float, cost: CostModel
) -> SequentialCircuit:
    """Like :func:`design_sequence`, in whichever ordering of the qubits promises to cost least."""

    def planned_cost(train: TensorTrain) -> float:
        return float(_plan(train, budget - train.error)[1].sum())

    train = tensor_train(function, budget)
    ordering = min(
        orderings(train, function.grid.bits, budget),
        key=lambda ordering: planned_cost(ordering.train),
    )
    best = _search(ordering.train, budget, cost)
    sites = [*best.sites, *ordering.rotations.values()]
    best = replace(best, sites=sites, positions=[*ordering.positions, *ordering.rotations])
    if planned_cost(train) <= _CLOSE_PLAN * planned_cost(ordering.train):
        within_best = cost.within(cost.estimate(site_gates(best.cx)))
        with contextlib.suppress(OutOfReach):
            best = min(best, _search(train, budget, within_best), key=lambda rival: rival.cx)
    return best


class _Sweep:
    """A train whose first qubits have been taken off."""

    def __init__(self, train: TensorTrain) -> None:
        self.sites: list[Ansatz | CosineSine] = []
        self.lost = train.error
        self._waiting, self._head = train.cores[::-1], np.ones((1, 1))

    def state(self, width: int) -> Values:
        """The state with one row for each value of the first ``width`` qubits."""
        while len(self._head) < 2**width:
            core = self._waiting.pop()
            self._head = (self._head @ core.reshape(len(core), -1)).reshape(2 * len(self._head), -1)
        return self._head.reshape(2**width, -1)

    def rotation(self, allowance: float) -> Step | None:
        """Take off the first qubit without a CX, if that loses little enough."""
        is_alone = len(self._head) == 1
        return rotation_site(self.state(1), allowance, is_alone)

    def take(self, step: Step) -> None:
        self.sites.append(step.site)
        self.lost += step.loss
        self._head = step.kept.reshape(len(self._head) // 2, -1)

    def result(self) -> SequentialCircuit:
        phase = float(np.angle(self._head.item()))
        return SequentialCircuit(self.sites, range(len(self.sites)), phase, self.lost)


def _search(train: TensorTrain, budget: float, cost: CostModel) -> SequentialCircuit:
    sweep = _Sweep(train)
    shares, costs = _plan(train, budget - train.error)
    for qubit in range(len(costs)):
        ahead = costs[qubit:]
        least = sum(s.cx for s in sweep.sites) + _WIDE_SITE_LUCK * ahead[ahead > _WIDE_SITE].sum()
        cost.give_up_beyond_limit(cost.estimate(site_gates(least)), "mps")
        # Few sites use all that they may, so each is offered more than its share.
        share = shares[qubit] / shares[qubit:].sum()
        allowance = (budget - sweep.lost) * min(2 * share, (1 + share) / 2)
        if step := sweep.rotation(allowance):
            sweep.take(step)
            continue
        for width in _WIDTHS[1:]:
            is_widest = width in (_WIDTHS[-1], len(ahead))
            if step := find_site(
                sweep.state(width), allowance, is_widest, costs.sum() > _LONG_CIRCUIT
            ):
                sweep.take(step)
                break
            if is_widest:
                raise too_entangled(budget)
    _logger.info("entanglers of each site: %s", [site.cx for site in sweep.sites])
    return sweep.result()


def _plan(train: TensorTrain, budget: float) -> tuple[Reals, Reals]:
    """Each site's share of the error and its likely entanglers, at one price of error for all."""
    spectra = train.spectra
    options = [(width, rank + 1) for width in _WIDTHS for rank in range(2 ** (width - 1))]
    widths, ranks = np.array(options).T
    lost = np.zeros((len(spectra), MAX_BOND + 1))
    for row, spectrum in zip(lost, spectra, strict=True):
        row[: len(spectrum) + 1] = tails(spectrum)[: len(row)]
    lasts = np.minimum(np.arange(len(spectra))[:, None] + widths - 1, len(spectra) - 1)
    # A site either fits its Schmidt vectors, or shifts them past a last qubit that it cuts loose.
    errors = np.hstack([lost[lasts, ranks], lost[lasts, ranks] + train.entanglements()[lasts]])
    costs = np.array([*(likely_entanglers(*option) for option in options), *(2 * widths - 2)])
    for price in budget * 0.8 ** np.arange(100):
        chosen = np.argmin(errors + price * costs, axis=1)
        planned = errors[np.arange(len(spectra)), chosen]
        if planned.sum() <= _PLANNED_SHARE * budget:
            break
    # Qubits that need no CX have little use for the rest.
    use = np.where(costs[chosen] > 0, 1.0, 1e-3)
    spare = max(budget - planned.sum(), 0.01 * budget)
    return planned + spare * use / use.sum(), costs[chosen]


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


def _follow(
    pattern: SequentialCircuit, train: TensorTrain, budget: float
) -> SequentialCircuit | None:
    """The CX of ``pattern`` with angles for a nearly equal train, if they meet the budget."""
    sweep, idle = _Sweep(train), lone_rotation(np.ones(2))
    for site in pattern.sites + [idle] * (len(train.cores) - len(pattern.sites)):
        if not isinstance(site, Ansatz):
            return None
        left = budget - sweep.lost
        step = refit_site(site, sweep.state(site.width), left) if site.cx else sweep.rotation(left)
        if step is None:
            return None
        sweep.take(step)
    return sweep.result()
