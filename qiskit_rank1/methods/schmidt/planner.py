"""Choose which groups of qubits to compress before a state is prepared exactly.

A unit vector and an allowed infidelity go in, and a :class:`CutPlan` comes out. If a group of
neighbouring qubits has a low Schmidt rank with the rest, an isometry can make its Schmidt vectors
from fewer qubits. Such a compression is a *cut*, and those fewer qubits are its *bond*. The state
that is left after all cuts is the *core*, and each qubit saved halves its length.

Each cut projects onto a subspace of what the previous one kept, so the lost weights add exactly. A
beam search looks for the cheapest sequence of cuts.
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

_BEAM_WIDTH = 5
"""How many plans are followed for each size of the core, from the cheapest to the most accurate."""

_SHORT_RIVAL = Gates(cx=150, rotations=300)
"""No cuts are searched if the best rival is shorter than this.

Such a rival has fitted its few gates to the allowed error, which exact isometries cannot beat.
"""

_LOW_RANK = 16
"""The highest Schmidt rank that counts as low. Beyond it, a site of an MPS takes hundreds of CX."""

_ROUND_OFF = 1e-15
"""Eigenvalues of a density matrix that sum to less than this cannot be told from zero."""

Leg = tuple[int, ...]
"""One qubit or a whole bond, the most significant qubit first. No later cut splits a leg."""


class SchmidtCut(NamedTuple):
    """An isometry from the qubits of ``bond`` to those of ``legs``, which end with the bond."""

    legs: tuple[Leg, ...]
    bond: Leg
    isometry: Values


@dataclass(frozen=True, eq=False)
class CutPlan:
    """A sequence of cuts, and the state that remains to be prepared.

    Attributes:
        core: The remaining state. Its squared norm is ``1 - lost``.
        legs: The qubits of the core, the most significant first.
        cuts: The cuts in the order chosen. The circuit applies them in reverse, after the core.
        spent: The estimated cost of their isometries.
        lost: The weight of the Schmidt vectors that they leave out, which is the infidelity.
    """

    core: Values
    legs: tuple[Leg, ...]
    cuts: tuple[SchmidtCut, ...] = ()
    spent: float = 0.0
    lost: float = 0.0

    @cached_property
    def size(self) -> int:
        """The number of qubits of the core."""
        return sum(map(len, self.legs))

    def stays_real(self, cost: CostModel) -> bool:
        """Whether the core is best prepared as a real vector.

        A real core is cheaper, but each isometry leaves a complex unitary on its bond. A complex
        core absorbs those for free, and after a real core they need gates of their own.
        """
        prefers_depth = cost.rank(cx=1, depth=0) < cost.rank(cx=0, depth=1)
        if prefers_depth and self.size <= 2 * MAX_WIDTH:
            # A real core's multiplexors are serial, but a complex one's unitaries run side by side.
            return False
        as_complex = cost.estimate(complex_gates(self.size))
        return not np.iscomplexobj(self.core) and cost.estimate(self._real_gates()) < as_complex

    def estimate(self, cost: CostModel) -> float:
        """Predict the cost of the whole circuit: the core and all cuts."""
        core = self._real_gates() if self.stays_real(cost) else complex_gates(self.size)
        return self.spent + cost.estimate(core)

    def _real_gates(self) -> Gates:
        """The gates of a real core, and of the unitary that each bond then needs."""
        bonds = [len(leg) for leg in self.legs if len(leg) > 1]
        unitaries = [total(isometry_gates(k, k), rotation_gates(2**k - 2)) for k in bonds]
        return total(real_gates(self.size), *unitaries)


class _CutOption(NamedTuple):
    """One more cut that could be made, priced before its isometry is computed.

    Attributes:
        spent, lost: Those of the plan after the cut.
        plan: The plan before the cut.
        legs: The group to compress, as a slice of that plan's legs.
        inputs: The number of qubits of the new bond.
        density: The reduced density matrix of the group.
    """

    spent: float
    lost: float
    plan: CutPlan
    legs: slice
    inputs: int
    density: Values


def has_high_rank(state: Values, max_error: float) -> bool:
    """Whether ``_LOW_RANK`` Schmidt vectors across the middle lose more than ``max_error``.

    A random sketch of the range stands in for the singular value decomposition.
    """
    matrix = state.reshape(2 ** (len(state).bit_length() // 2), -1)
    sketch = matrix @ np.random.default_rng(0).normal(size=(matrix.shape[1], _LOW_RANK))
    kept = np.linalg.qr(sketch)[0].conj().T @ matrix
    return bool(np.linalg.norm(kept) ** 2 < (1 - max_error) * np.linalg.norm(state) ** 2)


def choose_cuts(state: Values, max_error: float, cost: CostModel) -> CutPlan:
    """Search for the cheapest plan that loses at most ``max_error`` of a unit vector.

    Raises:
        OutOfReach: If that plan costs more than the limit of ``cost``.
    """
    size = len(state).bit_length() - 1
    best = CutPlan(state, tuple((qubit,) for qubit in reversed(range(size))))
    beam = [best] if cost.limit > cost.estimate(_SHORT_RIVAL) else []
    # Options are filed by the size of the core that they leave, and the largest are taken up first.
    options: list[list[_CutOption]] = [[] for _ in range(size)]
    while options:
        for plan in beam:
            for left, option in _possible_cuts(
                plan, max_error, cost.within(_cost_to_beat(best, cost))
            ):
                options[left].append(option)
        affordable = [each for each in options.pop() if each.spent < _cost_to_beat(best, cost)]
        beam = [
            plan for plan in map(_make_cut, _pareto_front(affordable)) if plan.lost <= max_error
        ]
        best = min([best, *beam], key=lambda plan: (plan.estimate(cost), plan.lost))
    shapes = [cut.isometry.shape for cut in best.cuts]
    _logger.info("isometries of shapes %s leave a core of %d qubits", shapes, best.size)
    cost.give_up_beyond_limit(best.estimate(cost), "schmidt")
    return best


def _cost_to_beat(best: CutPlan, cost: CostModel) -> float:
    return min(cost.limit, best.estimate(cost))


def _possible_cuts(
    plan: CutPlan, max_error: float, cost: CostModel
) -> Iterator[tuple[int, _CutOption]]:
    """Yield each affordable cut of neighbouring legs, after the size of the core that it leaves."""
    ends = np.cumsum([0, *map(len, plan.legs)]).tolist()
    max_width = min(MAX_WIDTH, plan.size // 2 + 1, plan.size - 1)
    density = None
    for first, start in enumerate(ends[:-1]):
        lasts = [last for last in range(first + 1, len(ends)) if ends[last] - start <= max_width]
        for last in reversed(lasts):
            width = ends[last] - start
            if last == lasts[-1]:
                rows = _as_matrix(plan.core, start, width)
                density = rows @ rows.conj().T
            else:
                # Tracing a leg out of the wider group's matrix is cheaper than starting anew.
                assert density is not None
                density = np.einsum(
                    "ikjk->ij", density.reshape([2**width, len(density) >> width] * 2)
                )
            # Entry k is the weight that is lost if only the k largest Schmidt vectors are kept.
            tails = np.cumsum(np.linalg.eigvalsh(density))[::-1]
            for inputs in range(width):
                spent = plan.spent + cost.estimate(isometry_gates(width, inputs, True))
                lost = plan.lost + max(tails[2**inputs] - _ROUND_OFF, 0)
                if lost <= max_error and spent < cost.limit:
                    option = _CutOption(spent, lost, plan, slice(first, last), inputs, density)
                    yield plan.size - width + inputs, option


def _pareto_front(options: list[_CutOption]) -> list[_CutOption]:
    """Pick evenly spaced options among those that no other beats in both cost and loss."""
    front: list[_CutOption] = []
    for option in sorted(options, key=lambda option: (option.spent, option.lost)):
        if not front or option.lost < front[-1].lost - _ROUND_OFF:
            front.append(option)
    places = np.linspace(0, len(front) - 1, min(len(front), _BEAM_WIDTH))
    return [front[round(place)] for place in places]


def _make_cut(option: _CutOption) -> CutPlan:
    """Project the core onto the group's leading Schmidt vectors, and return the new plan."""
    plan = option.plan
    span = option.legs
    before, inside, after = plan.legs[: span.start], plan.legs[span], plan.legs[span.stop :]
    start = sum(map(len, before))
    qubits = sum(inside, ())
    isometry = np.linalg.eigh(option.density)[1][:, ::-1][:, : 2**option.inputs]
    rows = _as_matrix(plan.core, start, len(qubits))
    kept = isometry.conj().T @ rows
    lost = plan.lost + float(np.linalg.norm(rows - isometry @ kept) ** 2)
    core = kept.reshape(len(kept), 2**start, -1).swapaxes(0, 1).ravel()
    bond = qubits[len(qubits) - option.inputs :]
    legs = (*before, bond, *after) if bond else (*before, *after)
    return CutPlan(core, legs, (*plan.cuts, SchmidtCut(inside, bond, isometry)), option.spent, lost)


def _as_matrix(state: Values, start: int, width: int) -> Values:
    """Reshape a state to one row for each value of ``width`` qubits, after the first ``start``."""
    return state.reshape(2**start, 2**width, -1).swapaxes(0, 1).reshape(2**width, -1)
