"""Take a state of several variables apart as a comb.

On one line of qubits, what links two variables must pass through all the low bits of one. Here each
variable is first folded into its top few qubits, from its lowest bit up. Only those are then taken
apart along a line. In reverse, the spine is prepared first and all the teeth grow side by side.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.functions.cross.comb import Comb, leading, tails
from qiskit_rank1.methods.mps.sequence import Part, SequentialCircuit, Sweep, plan_sites
from qiskit_rank1.methods.mps.tensor_train import TensorTrain, too_entangled, train_of_cores

_MAX_BLOCK_ROWS = 1024
"""A bond times the states of a top. More, as in a picture, take minutes and thousands of CX."""

_ROUND_OFF = 1e-28
"""A Schmidt vector of less weight is noise."""

_TEETH_SHARE = 0.5
"""The part of the budget with which the teeth are planned, before their costs are known."""


@dataclass(frozen=True, eq=False)
class CombPlan:
    """A comb in which each variable's basis functions fit on a few of its qubits.

    Attributes:
        teeth: Trains from the lowest bit up. The last bond is open, one entry a basis function.
        tops: How many qubits of each variable are left to the spine.
        costs: The likely entanglers of each tooth, and then of the spine.
    """

    comb: Comb
    teeth: list[TensorTrain]
    tops: list[int]
    costs: Reals

    @classmethod
    def of(cls, comb: Comb, budget: float, share: float) -> CombPlan:
        """The plan in which each variable may lose ``share`` of its part of the budget to its top.

        Raises:
            OutOfReach: If that loses too much, or the spine's bonds pass their limit.
        """
        each = (budget - comb.error) / len(comb.order)
        ranks = [np.count_nonzero(tails(weights) > share * each) for weights in comb.weights]
        tops = [max(1, (int(rank) - 1).bit_length()) for rank in ranks]
        teeth = [
            _open_train(tooth, weights[: 2**top])
            for tooth, weights, top in zip(comb.teeth, comb.weights, tops, strict=True)
        ]
        folds = [np.eye(2**top, len(t.spectra[-1])) for t, top in zip(teeth, tops, strict=True)]
        spine = _spine(comb, folds, budget)
        spare = (budget - spine.error) * _TEETH_SHARE
        costs = [
            plan_sites(tooth, spare / len(teeth))[1][:-top].sum()
            for tooth, top in zip(teeth, tops, strict=True)
        ]
        on_spine = plan_sites(spine, budget - spine.error - spare)[1].sum()
        return cls(comb, teeth, tops, np.array([*costs, on_spine], float))

    def sweep(self, budget: float, cost: CostModel, from_middle: bool) -> SequentialCircuit:
        """The circuit, on qubits that count along the spine and up each variable's bits.

        Args:
            from_middle: Whether the spine grows both ways at once, which halves its depth.
        """
        weights = [tooth.spectra[-1] for tooth in self.teeth]
        spare = budget - self.comb.error - sum(1 - kept.sum() for kept in weights)
        parts, folds, on_spine, first = list[Part](), [], list[int](), 0
        for place, (tooth, top) in enumerate(zip(self.teeth, self.tops, strict=True)):
            size, ahead = len(tooth.cores), self.costs[place:] + 1
            sweep = Sweep(tooth, spare * ahead[0] / ahead.sum(), cost.within(np.inf))
            sites, folded = sweep.stop(size - top)
            parts += [Part(site, [first + qubit for qubit in own]) for site, own in sites]
            spare -= max(weights[place].sum() - np.linalg.norm(folded) ** 2, 0)
            folds.append(folded / np.sqrt(weights[place]))
            first += size
            on_spine += range(first - top, first)
        sweep = Sweep(_spine(self.comb, folds, budget), budget, cost)
        is_turned = from_middle and len(on_spine) > 2
        spine = (sweep.turn(len(on_spine) // 2) if is_turned else sweep.finish()).on(on_spine)
        return SequentialCircuit(parts + spine.parts, spine.phase, spine.infidelity)


def _open_train(tooth: Sequence[Values], weights: Reals) -> TensorTrain:
    """A variable's first few basis functions, each with the root of its weight."""
    cores, spectra = [], [weights]
    rest = np.eye(tooth[-1].shape[2], len(weights)) * np.sqrt(weights)
    for core in tooth[::-1]:
        rows = (core @ rest).reshape(len(core), -1)
        basis, spectrum, _ = leading(rows.T, _ROUND_OFF)
        cores.append(basis.T.reshape(len(spectrum), 2, -1))
        spectra.append(spectrum)
        rest = rows @ basis.conj()
    cores[-1] = cores[-1] * rest.item()
    return TensorTrain(cores[::-1], spectra[-2::-1], 0.0)


def _spine(comb: Comb, folds: Sequence[Values], budget: float) -> TensorTrain:
    """The train on the top qubits, where each fold maps basis functions to their states."""
    cores = []
    for core, fold in zip(comb.spine, folds, strict=True):
        block, bonds = fold @ core[:, : fold.shape[1]], len(core)
        if bonds * len(fold) > _MAX_BLOCK_ROWS:
            raise too_entangled(budget)
        cores += [
            np.eye(bonds << k + 1).reshape(bonds << k, 2, -1)
            for k in range(len(fold).bit_length() - 2)
        ]
        cores.append(block.reshape(-1, 2, core.shape[2]))
    return train_of_cores(cores, budget, comb.error)
