"""Design the circuit for a comb: a short circuit for each tooth, and one for the spine.

The circuit is designed backwards, as one that takes the state to 0. Each variable is disentangled
from its lowest bit up, until only its few *top* qubits are left. The top qubits of all variables
are then disentangled along one line. So in the preparation the spine comes first, and then all the
teeth grow side by side.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.methods.mps.sequence import PlacedSite, SequentialCircuit, TrainSweep, plan_sites
from qiskit_rank1.methods.mps.tensor_train import too_entangled, train_of_cores
from qiskit_rank1.numerics.tensor_networks.comb import Comb
from qiskit_rank1.numerics.tensor_networks.factorisations import tails
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain

_MAX_BLOCK_ROWS = 1024
"""The limit on a bond of the spine times the number of states of a variable's top qubits.

A larger block, as in a photograph, takes minutes to design and thousands of CX.
"""


@dataclass(frozen=True, eq=False)
class CombPlan:
    """A choice of how many top qubits hold each variable's basis functions, with its likely cost.

    Attributes:
        comb: The state.
        teeth: Each variable's basis functions, from :meth:`Comb.tooth_train`.
        tops: The number of top qubits of each variable.
        costs: The likely CX of each tooth, followed by those of the spine.
    """

    comb: Comb
    teeth: list[TensorTrain]
    tops: list[int]
    costs: Reals

    @classmethod
    def of(cls, comb: Comb, budget: ErrorBudget, fraction: float) -> CombPlan:
        """Plan the fewest top qubits that lose at most ``fraction`` of each variable's budget.

        Raises:
            OutOfReach: If that loses too much in all, or the spine's bonds are too wide.
        """
        each = budget.after("the comb", comb.error).equal_part(len(comb.order))
        ranks = [np.count_nonzero(tails(weights) > fraction * each) for weights in comb.weights]
        tops = [max(1, (int(rank) - 1).bit_length()) for rank in ranks]
        teeth = [comb.tooth_train(place, 2**top) for place, top in enumerate(tops)]
        # Until the teeth have gates, basis function k is taken to end as the top qubits' state k.
        top_states = [
            np.eye(2**top, len(tooth.spectra[-1])) for tooth, top in zip(teeth, tops, strict=True)
        ]
        spine = _spine_train(comb, top_states, budget)
        left = budget.after("the spine's train", spine.error)
        for_tooth = left.part(shares.MPS_COMB.teeth).equal_part(len(teeth))
        costs = [
            plan_sites(tooth, for_tooth)[1][:-top].sum()
            for tooth, top in zip(teeth, tops, strict=True)
        ]
        spine_cost = plan_sites(spine, left.without(shares.MPS_COMB.teeth))[1].sum()
        return cls(comb, teeth, tops, np.array([*costs, spine_cost], float))

    def sweep(self, budget: ErrorBudget, cost: CostModel) -> SequentialCircuit:
        """Design the circuit, on qubits that count along the spine and up each variable's bits."""
        weights = [tooth.spectra[-1] for tooth in self.teeth]
        spare = budget - self.comb.error - sum(1 - kept.sum() for kept in weights)
        parts: list[PlacedSite] = []
        top_states = []
        spine_qubits: list[int] = []
        first = 0
        for place, (tooth, top) in enumerate(zip(self.teeth, self.tops, strict=True)):
            size = len(tooth.cores)
            # The error that is left is shared in proportion to the costs that are still to come.
            ahead = self.costs[place:] + 1
            allowance = ErrorBudget(spare * ahead[0] / ahead.sum())
            sites, state = TrainSweep(tooth, allowance, cost.within(np.inf)).stop(size - top)
            parts += [PlacedSite(site, [first + qubit for qubit in own]) for site, own in sites]
            spare -= max(weights[place].sum() - np.linalg.norm(state) ** 2, 0)
            top_states.append(state / np.sqrt(weights[place]))
            first += size
            spine_qubits += range(first - top, first)
        sweep = TrainSweep(_spine_train(self.comb, top_states, budget), budget, cost)
        # A spine that grows both ways from its middle has half the depth, but no fewer gates.
        middle = len(spine_qubits) // 2
        turns = [middle] if cost.counts_depth() and len(spine_qubits) > 2 else []
        spine = (sweep.turn(turns[0]) if turns else sweep.finish()).on(spine_qubits)
        return SequentialCircuit(parts + spine.parts, spine.phase, spine.infidelity)


def _spine_train(comb: Comb, top_states: Sequence[Values], budget: ErrorBudget) -> TensorTrain:
    """Return the train on all the top qubits.

    Args:
        top_states: For each variable, a column for each basis function: the state of the top
            qubits that the function becomes once the lower qubits are disentangled.
    """
    cores = []
    for core, states in zip(comb.spine, top_states, strict=True):
        bond = len(core)
        if bond * len(states) > _MAX_BLOCK_ROWS:
            raise too_entangled(budget)
        # All top qubits but the last only pass their bit on in the bond, so the last has the block.
        top = len(states).bit_length() - 1
        cores += [np.eye(bond << k + 1).reshape(bond << k, 2, -1) for k in range(top - 1)]
        block = states @ core[:, : states.shape[1]]
        cores.append(block.reshape(-1, 2, core.shape[2]))
    return train_of_cores(cores, budget, comb.error)
