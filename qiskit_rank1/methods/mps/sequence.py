"""Take a tensor train apart one qubit at a time. In reverse, that prepares it.

Each site acts on the first few qubits that are left, and returns the first to 0. Whatever it
fails to return is projected away, so the infidelity is exactly the sum of those weights. The
sweep may *turn* and go on from the other end. The state then grows from the middle outwards, with
its two sides in parallel.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.functions.cross.comb import tails
from qiskit_rank1.functions.cross.interpolation import MAX_BOND
from qiskit_rank1.methods.mps.ansatz import Ansatz
from qiskit_rank1.methods.mps.disentangler import Disentangler, layers
from qiskit_rank1.methods.mps.sites import (
    CosineSine,
    Step,
    find_site,
    likely_entanglers,
    rotation_site,
    site_gates,
)
from qiskit_rank1.methods.mps.tensor_train import TensorTrain, too_entangled, train_of_cores

_WIDTHS = range(1, MAX_BOND.bit_length() + 1)

_LONG_CIRCUIT = 160
"""A circuit of more entanglers gets fewer sweeps, and a shorter search at each site."""

_PLANNED_SHARE = 0.8
"""The part of the budget for truncating bonds. The rest lets the fitted sites cut corners."""

_WIDE_SITE, _LUCK = 8, 0.6
"""Sites of more entanglers, and those that are built, hardly ever end below this part of them."""


class Part(NamedTuple):
    """Gates, in the direction that takes the state apart, and the qubits on which they act."""

    site: Ansatz | CosineSine | Disentangler
    qubits: Sequence[int]


@dataclass(frozen=True, eq=False)
class SequentialCircuit:
    """Parts that take a state to 0, the phase that remains, and the weight lost.

    The qubits are counted from the highest.

    Attributes:
        crease: If the sweep turns, how many qubits it has touched by then.
    """

    parts: list[Part]
    phase: float
    infidelity: float
    crease: int | None = None

    @property
    def cx(self) -> int:
        return sum(part.site.cx for part in self.parts)

    @property
    def num_qubits(self) -> int:
        return 1 + max(max(part.qubits) for part in self.parts)

    @property
    def depth(self) -> int:
        """The layers of CX, if those of a site in closed form follow one another."""
        gates: list[Sequence[int]] = []
        for site, qubits in self.parts:
            is_closed = isinstance(site, CosineSine)
            gates += [qubits] * site.cx if is_closed else np.take(qubits, site.pairs).tolist()  # type: ignore[union-attr]
        return max(layers(gates), default=0)

    def on(self, qubits: Sequence[int]) -> SequentialCircuit:
        """The same circuit with ``qubits[k]`` in the place of qubit ``k``."""
        parts = [Part(site, [qubits[qubit] for qubit in own]) for site, own in self.parts]
        return replace(self, parts=parts)

    def joined(self) -> Disentangler | None:
        """The sites as one circuit, unless one is in closed form."""
        if isinstance(self.parts[0].site, Disentangler):
            return self.parts[0].site
        sites = [(site, qubits) for site, qubits in self.parts if isinstance(site, Ansatz)]
        return Disentangler.of_sites(sites) if len(sites) == len(self.parts) else None


class Sweep:
    """A train whose first qubits have been taken off."""

    def __init__(self, train: TensorTrain, budget: float, cost: CostModel) -> None:
        self._budget, self._cost = budget, cost
        self._shares, self.costs = plan_sites(train, budget - train.error)
        self.is_long = not cost.effort or bool(self.costs.sum() > _LONG_CIRCUIT)
        self._waiting, self._head = train.cores[::-1], np.ones((1, 1))
        self._parts: list[Part] = []
        self._lost = train.error

    def finish(self) -> SequentialCircuit:
        """The circuit that goes on to the end."""
        self._advance(len(self.costs))
        return SequentialCircuit(self._parts, float(np.angle(self._head.item())), self._lost)

    def stop(self, count: int) -> tuple[list[Part], Values]:
        """The sites that take off ``count`` qubits, and the state on the rest and the last bond."""
        self._advance(count)
        return self._parts, self._state(len(self.costs) - count)

    def turn(self, count: int) -> SequentialCircuit:
        """The circuit that takes off ``count`` qubits, and the others from the far end."""
        self._advance(count)
        head = self._state(1).reshape(len(self._head), -1)
        cores = [np.eye(2 << k).reshape(1 << k, 2, -1) for k in range(len(head).bit_length() - 1)]
        cores[-1] = cores[-1] @ head / np.linalg.norm(head)
        mirrored = [core.T for core in (*self._waiting, *cores[::-1])]
        spare = (self._budget - self._lost) / (1 - self._lost)
        rest = Sweep(train_of_cores(mirrored, spare, 0), spare, self._cost).finish()
        parts = self._parts + rest.on(range(len(self.costs))[::-1]).parts
        lost = self._lost + (1 - self._lost) * rest.infidelity
        return SequentialCircuit(parts, rest.phase, lost, self._touched)

    @property
    def _touched(self) -> int:
        return max((part.qubits[-1] + 1 for part in self._parts), default=0)

    def _advance(self, count: int) -> None:
        """Go on until ``count`` qubits are off."""
        for qubit in range(len(self._parts), count):
            step = self._next_site(qubit)
            self._parts.append(Part(step.site, range(qubit, qubit + step.site.width)))
            self._lost += step.loss
            self._head = step.kept.reshape(len(self._head) // 2, -1)

    def _next_site(self, qubit: int) -> Step:
        ahead, cost = self.costs[qubit:], self._cost
        least = sum(part.site.cx for part in self._parts) + ahead[ahead > _WIDE_SITE].sum()
        cost.give_up_beyond_limit(cost.estimate(site_gates(_LUCK * least)), "mps")
        # Few sites use all that they may, so each is offered more than its share.
        share = self._shares[qubit] / self._shares[qubit:].sum()
        allowance = (self._budget - self._lost) * min(2 * share, (1 + share) / 2)
        if step := rotation_site(self._state(1), allowance, is_alone=self._touched <= qubit):
            return step
        for width in _WIDTHS[1 : len(ahead)]:
            is_widest = width in (_WIDTHS[-1], len(ahead))
            if step := find_site(self._state(width), allowance, is_widest, self.is_long):
                return step
        raise too_entangled(self._budget)

    def _state(self, width: int) -> Values:
        """The state with one row for each value of the first ``width`` qubits."""
        while len(self._head) < 2**width:
            core = self._waiting.pop()
            self._head = (self._head @ core.reshape(len(core), -1)).reshape(2 * len(self._head), -1)
        return self._head.reshape(2**width, -1)


def plan_sites(train: TensorTrain, budget: float) -> tuple[Reals, Reals]:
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
