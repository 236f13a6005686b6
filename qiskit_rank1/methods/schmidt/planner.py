"""Shrink a state by cutting off groups of qubits whose Schmidt rank is low, within a budget.

An isometry takes a group's Schmidt vectors from fewer qubits, its *bond*. Each qubit saved halves
the *core*, which is prepared exactly. Every cut projects within the last, so their losses add.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Values
from qiskit_rank1.methods.schmidt.isometries import isometry_gates, rotation_gates, total
from qiskit_rank1.methods.schmidt.states import MAX_WIDTH, complex_gates, real_gates

_logger = logging.getLogger(__name__)

_BEAM = 5
"""How many plans are followed for each size of the core, from the cheapest to the most accurate."""

_SHORT_RIVAL = Gates(cx=150, rotations=300)
"""A rival this short has fitted its gates to the budget, which exact isometries cannot beat."""

_LOW_RANK = 16
"""Beyond this rank a sequential circuit has sites of hundreds of CX."""

_ROUND_OFF = 1e-15
"""The weight that the eigenvalues of a density matrix cannot tell from none."""

Leg = tuple[int, ...]
"""Qubits that no later cut parts: a single one or a bond, with the most significant first."""


class Cut(NamedTuple):
    """An isometry from ``bond`` to ``legs``, whose last qubits those are."""

    legs: tuple[Leg, ...]
    bond: Leg
    isometry: Values


@dataclass(frozen=True, eq=False)
class Plan:
    """Some cuts, their cost, the weight that they lose, and the core that is left on ``legs``."""

    core: Values
    legs: tuple[Leg, ...]
    cuts: tuple[Cut, ...] = ()
    spent: float = 0.0
    lost: float = 0.0

    @cached_property
    def size(self) -> int:
        return sum(map(len, self.legs))

    def stays_real(self, cost: CostModel) -> bool:
        """Whether a real core is worth the unitary on each bond, which a complex one absorbs."""
        if cost.shallow_variants(self) and self.size <= 2 * MAX_WIDTH:
            return False  # A multiplexor is serial, and two unitaries run side by side.
        as_complex = cost.estimate(complex_gates(self.size))
        return not np.iscomplexobj(self.core) and cost.estimate(self._real_gates()) < as_complex

    def estimate(self, cost: CostModel) -> float:
        """The cost of the whole circuit."""
        core = self._real_gates() if self.stays_real(cost) else complex_gates(self.size)
        return self.spent + cost.estimate(core)

    def _real_gates(self) -> Gates:
        bonds = [len(leg) for leg in self.legs if len(leg) > 1]
        unitaries = [total(isometry_gates(k, k), rotation_gates(2**k - 2)) for k in bonds]
        return total(real_gates(self.size), *unitaries)


class _Option(NamedTuple):
    """A plan with one more cut, which is not yet made."""

    spent: float
    lost: float
    plan: Plan
    legs: slice
    inputs: int
    density: Values


def has_high_rank(state: Values, budget: float) -> bool:
    """Whether more than a few Schmidt vectors cross the middle. It takes one random sketch."""
    matrix = state.reshape(2 ** (len(state).bit_length() // 2), -1)
    sketch = matrix @ np.random.default_rng(0).normal(size=(matrix.shape[1], _LOW_RANK))
    kept = np.linalg.qr(sketch)[0].conj().T @ matrix
    return bool(np.linalg.norm(kept) ** 2 < (1 - budget) * np.linalg.norm(state) ** 2)


def choose_cuts(state: Values, budget: float, cost: CostModel) -> Plan:
    """The cheapest plan that a beam search finds to lose at most ``budget`` of a unit vector."""
    size = len(state).bit_length() - 1
    best = Plan(state, tuple((qubit,) for qubit in reversed(range(size))))
    beam = [best] if cost.limit > cost.estimate(_SHORT_RIVAL) else []
    options: list[list[_Option]] = [[] for _ in range(size)]
    while options:
        for plan in beam:
            for left, option in _options(plan, budget, cost.within(_to_beat(best, cost))):
                options[left].append(option)
        affordable = [each for each in options.pop() if each.spent < _to_beat(best, cost)]
        beam = [plan for plan in map(_make_cut, _trade_offs(affordable)) if plan.lost <= budget]
        best = min([best, *beam], key=lambda plan: (plan.estimate(cost), plan.lost))
    shapes = [cut.isometry.shape for cut in best.cuts]
    _logger.info("isometries of shapes %s leave a core of %d qubits", shapes, best.size)
    cost.give_up_beyond_limit(best.estimate(cost), "schmidt")
    return best


def _to_beat(best: Plan, cost: CostModel) -> float:
    return min(cost.limit, best.estimate(cost))


def _options(plan: Plan, budget: float, cost: CostModel) -> Iterator[tuple[int, _Option]]:
    """Each affordable cut of neighbouring legs, with the size of the core that it would leave."""
    ends = np.cumsum([0, *map(len, plan.legs)]).tolist()
    most, density = min(MAX_WIDTH, plan.size // 2 + 1, plan.size - 1), None
    for first, start in enumerate(ends[:-1]):
        lasts = [last for last in range(first + 1, len(ends)) if ends[last] - start <= most]
        for last in reversed(lasts):
            width = ends[last] - start
            if last == lasts[-1]:
                rows = _rows(plan.core, start, width)
                density = rows @ rows.conj().T
            else:
                assert density is not None
                density = np.einsum(
                    "ikjk->ij", density.reshape([2**width, len(density) >> width] * 2)
                )
            tails = np.cumsum(np.linalg.eigvalsh(density))[::-1]
            for inputs in range(width):
                spent = plan.spent + cost.estimate(isometry_gates(width, inputs, True))
                lost = plan.lost + max(tails[2**inputs] - _ROUND_OFF, 0)
                if lost <= budget and spent < cost.limit:
                    option = _Option(spent, lost, plan, slice(first, last), inputs, density)
                    yield plan.size - width + inputs, option


def _trade_offs(options: list[_Option]) -> list[_Option]:
    """A few of the options that no other beats in both cost and loss."""
    front: list[_Option] = []
    for option in sorted(options, key=lambda option: (option.spent, option.lost)):
        if not front or option.lost < front[-1].lost - _ROUND_OFF:
            front.append(option)
    places = np.linspace(0, len(front) - 1, min(len(front), _BEAM))
    return [front[round(place)] for place in places]


def _make_cut(option: _Option) -> Plan:
    plan, span = option.plan, option.legs
    before, inside, after = plan.legs[: span.start], plan.legs[span], plan.legs[span.stop :]
    start, qubits = sum(map(len, before)), sum(inside, ())
    isometry = np.linalg.eigh(option.density)[1][:, ::-1][:, : 2**option.inputs]
    rows = _rows(plan.core, start, len(qubits))
    kept = isometry.conj().T @ rows
    lost = plan.lost + float(np.linalg.norm(rows - isometry @ kept) ** 2)
    core = kept.reshape(len(kept), 2**start, -1).swapaxes(0, 1).ravel()
    bond = qubits[len(qubits) - option.inputs :]
    legs = (*before, bond, *after) if bond else (*before, *after)
    return Plan(core, legs, (*plan.cuts, Cut(inside, bond, isometry)), option.spent, lost)


def _rows(state: Values, start: int, width: int) -> Values:
    """The state with one row for each value of ``width`` qubits, after the first ``start``."""
    return state.reshape(2**start, 2**width, -1).swapaxes(0, 1).reshape(2**width, -1)
