"""Take a tensor train apart one qubit at a time. The inverse of that circuit prepares the train.

The scheme is that of Schön et al. (arXiv:quant-ph/0501096). Each *site* acts on the first
few qubits that are left, and returns the first of them to 0. Whatever it fails to return is
projected away, so the infidelity is exactly the sum of those weights. A sweep may *turn* and go on
from the other end. The state then grows from the middle outwards, with its two sides in parallel.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.functions.cross.interpolation import MAX_BOND
from qiskit_rank1.methods.mps.sites import (
    CosineSine,
    SiteResult,
    closed_site,
    find_site,
    likely_entanglers,
    rotation_site,
    site_gates,
)
from qiskit_rank1.methods.mps.tensor_train import too_entangled, train_of_cores
from qiskit_rank1.numerics.tensor_networks.factorisations import mirrored, tails
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain
from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler, layers

_MAX_SEARCHED_CX = 160
"""A circuit planned to have more CX gets one sweep, and no search for the shortest sites."""

_WIDE_SITE_CX = 8
"""Only sites that are planned to have more CX than this count towards giving up early."""

_BEST_CASE = 0.6
"""The finished circuit hardly ever has less than this fraction of the CX that were counted so."""

_OVERBOOKING = 2
"""Few sites use all the error that they may, so each is offered up to this many times its share."""

_PRICES = 0.8 ** np.arange(100)
"""The errors that saving one CX may cost, as fractions of the budget. A plan tries them in turn."""

_LEAST_SPARE = 0.01
"""Even a plan that is over its budget spreads this fraction of it, so that no site gets nothing."""

_ROTATION_WEIGHT = 1e-3
"""A site without CX has little use for spare error, and gets this fraction of what others do."""


class PlacedSite(NamedTuple):
    """Gates, in the direction that takes the state apart, and the qubits on which they act."""

    site: Disentangler | CosineSine
    qubits: Sequence[int]


@dataclass(frozen=True, eq=False)
class SequentialCircuit:
    """A circuit that takes a state to ``exp(i phase) |0>``, up to ``infidelity``.

    Its qubits are counted from the most significant.

    Attributes:
        parts: One site for each qubit, or a single disentangler once they are refitted together.
        crease: If the sweep turns, how many qubits it has touched by then.
    """

    parts: list[PlacedSite]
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
        """The layers of CX, counting those of a site in closed form as one after another."""
        gates: list[Sequence[int]] = []
        for site, qubits in self.parts:
            if isinstance(site, CosineSine):
                gates += [qubits] * site.cx
            else:
                gates += np.take(qubits, site.pairs).tolist()
        return max(layers(gates), default=0)

    def on(self, qubits: Sequence[int]) -> SequentialCircuit:
        """The same circuit with ``qubits[k]`` in the place of qubit ``k``."""
        parts = [PlacedSite(site, [qubits[qubit] for qubit in own]) for site, own in self.parts]
        return replace(self, parts=parts)

    def joined(self) -> Disentangler | None:
        """All the parts as one disentangler, or None if a site is in closed form."""
        sites = [(site, qubits) for site, qubits in self.parts if isinstance(site, Disentangler)]
        if len(sites) < len(self.parts):
            return None
        return sites[0][0] if len(sites) == 1 else Disentangler.of_sites(sites)


class Remainder:
    """What is left of a right-canonical chain of cores while its first qubits are taken off."""

    def __init__(self, cores: Sequence[Values]) -> None:
        self._waiting = list(cores[::-1])
        # The state of the qubits that are taken in and not yet off, with a column for each bond.
        self._head: Values = np.ones((1, 1))

    @property
    def phase(self) -> float:
        """The phase of the one amplitude that is left once all the qubits are off."""
        return float(np.angle(self._head.item()))

    def state(self, width: int) -> Values:
        """The state with one row for each value of the first ``width`` qubits that are left."""
        while len(self._head) < 2**width:
            core = self._waiting.pop()
            self._head = (self._head @ core.reshape(len(core), -1)).reshape(2 * len(self._head), -1)
        return self._head.reshape(2**width, -1)

    def take_off(self, kept: Values) -> None:
        """Go on with ``kept``, the part of :meth:`state` in which a site leaves its qubit at 0."""
        self._head = kept.reshape(len(self._head) // 2, -1)

    def from_far_end(self) -> list[Values]:
        """The cores of the normalised state that is left, from its last qubit to its first."""
        head = self.state(1).reshape(len(self._head), -1)
        # The head becomes cores again: identities that gather its qubits, and then its entries.
        cores = [np.eye(2 << k).reshape(1 << k, 2, -1) for k in range(len(head).bit_length() - 1)]
        cores[-1] = cores[-1] @ head / np.linalg.norm(head)
        return mirrored([*cores, *self._waiting[::-1]])


class TrainSweep:
    """Takes the qubits off a train from the first on, and keeps the sites that it has found.

    Args:
        max_bond: The widest bond that a site may carry. It is a power of two.
        is_fitted: Whether narrow sites are fitted. If not, all come in closed form.

    Attributes:
        costs: The planned CX of each site.
        is_thorough: Whether the circuit is short enough to search for the shortest sites.
    """

    def __init__(
        self,
        train: TensorTrain,
        max_error: float,
        cost: CostModel,
        max_bond: int = MAX_BOND,
        is_fitted: bool = True,
    ) -> None:
        self._max_width = max_bond.bit_length()
        self._is_fitted = is_fitted
        self._max_error = max_error
        self._cost = cost
        self._planned_errors, self.costs = plan_sites(train, max_error - train.error, max_bond)
        self.is_thorough = bool(self.costs.sum() <= cost.effort * _MAX_SEARCHED_CX)
        self._rest = Remainder(train.cores)
        self._parts: list[PlacedSite] = []
        self._lost = train.error

    @property
    def middle(self) -> int:
        """The place to turn at which half of the planned CX lie on either side."""
        planned = np.cumsum(self.costs)
        return 1 + int(np.searchsorted(planned, planned[-1] / 2))

    def finish(self) -> SequentialCircuit:
        """The circuit that goes on in the same direction to the last qubit."""
        self._advance(len(self.costs))
        return SequentialCircuit(self._parts, self._rest.phase, self._lost)

    def stop(self, count: int) -> tuple[list[PlacedSite], Values]:
        """The sites that take off ``count`` qubits, and the state on the rest and the last bond."""
        self._advance(count)
        return self._parts, self._rest.state(len(self.costs) - count)

    def turn(self, count: int) -> SequentialCircuit:
        """The circuit that takes off ``count`` qubits, and then the others from the far end."""
        self._advance(count)
        spare = (self._max_error - self._lost) / (1 - self._lost)
        train = train_of_cores(self._rest.from_far_end(), spare, 0)
        rest = TrainSweep(train, spare, self._cost).finish()
        parts = self._parts + rest.on(range(len(self.costs))[::-1]).parts
        lost = self._lost + (1 - self._lost) * rest.infidelity
        return SequentialCircuit(parts, rest.phase, lost, self._num_touched)

    @property
    def _num_touched(self) -> int:
        """How many qubits the sites so far act on."""
        return max((part.qubits[-1] + 1 for part in self._parts), default=0)

    def _advance(self, count: int) -> None:
        """Go on until ``count`` qubits are off."""
        for qubit in range(len(self._parts), count):
            site, kept, loss = self._next_site(qubit)
            self._parts.append(PlacedSite(site, range(qubit, qubit + site.num_qubits)))
            self._lost += loss
            self._rest.take_off(kept)

    def _next_site(self, qubit: int) -> SiteResult:
        """The narrowest site that takes off this qubit within its share of the error left."""
        ahead = self.costs[qubit:]
        counted = sum(part.site.cx for part in self._parts) + ahead[ahead > _WIDE_SITE_CX].sum()
        least_cost = self._cost.estimate(site_gates(_BEST_CASE * counted))
        self._cost.give_up_beyond_limit(least_cost, "mps")
        share = self._planned_errors[qubit] / self._planned_errors[qubit:].sum()
        # The later sites keep at least half of their own shares.
        offered = min(_OVERBOOKING * share, (1 + share) / 2)
        budget = ErrorBudget((self._max_error - self._lost) * offered)
        state = self._rest.state
        if found := rotation_site(state(1), budget, is_alone=self._num_touched <= qubit):
            return found
        widest = min(self._max_width, len(ahead))
        for width in range(2, widest + 1):
            if self._is_fitted:
                found = find_site(state(width), budget, width == widest, self.is_thorough)
            else:
                found = closed_site(state(width), budget)
            if found:
                return found
        raise too_entangled(self._max_error)


def plan_sites(
    train: TensorTrain, max_error: float, max_bond: int = MAX_BOND
) -> tuple[Reals, Reals]:
    """Estimate each site's error and CX from the Schmidt values alone, before anything is fitted.

    Each site takes the width and rank that minimise ``error + price * CX``. The price is the same
    for all, and is lowered until the errors together fit in their share of ``max_error``.
    """
    spectra = train.spectra
    options = [
        (width, rank + 1)
        for width in range(1, max_bond.bit_length() + 1)
        for rank in range(2 ** (width - 1))
    ]
    widths, ranks = np.array(options).T
    lost = np.zeros((len(spectra), max_bond + 1))
    for row, spectrum in zip(lost, spectra, strict=True):
        row[: len(spectrum) + 1] = tails(spectrum)[: len(row)]
    lasts = np.minimum(np.arange(len(spectra))[:, None] + widths - 1, len(spectra) - 1)
    # A site either fits its Schmidt vectors, or shifts them past a last qubit that it cuts loose.
    errors = np.hstack([lost[lasts, ranks], lost[lasts, ranks] + train.entanglements()[lasts]])
    costs = np.array([*(likely_entanglers(*option) for option in options), *(2 * widths - 2)])
    for_truncation = ErrorBudget(max_error).part(shares.MPS_SWEEP.truncated_bonds)
    for price in max_error * _PRICES:
        chosen = np.argmin(errors + price * costs, axis=1)
        planned = errors[np.arange(len(spectra)), chosen]
        if planned.sum() <= for_truncation:
            break
    weights = np.where(costs[chosen] > 0, 1.0, _ROTATION_WEIGHT)
    spare = max(max_error - planned.sum(), _LEAST_SPARE * max_error)
    return planned + spare * weights / weights.sum(), costs[chosen]
