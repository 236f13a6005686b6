"""The user's matrix product state: compressed for the search, and whole for the prediction."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.train_function import TrainFunction
from qiskit_rank1.methods.mps.refit import measure
from qiskit_rank1.methods.mps.sequence import Remainder, SequentialCircuit
from qiskit_rank1.numerics.tensor_networks.factorisations import (
    ROUND_OFF_WEIGHT,
    OrthogonalCores,
    mirrored,
    orthogonalise,
)
from qiskit_rank1.numerics.tensor_networks.overlaps import as_real
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain, TrainBuilder
from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler

MAX_GIVEN_BOND = 512
"""The widest bond of a circuit. One such site has a quarter of a million angles."""


class Site(Protocol):
    """Gates that return the first of a few qubits to 0."""

    def apply(self, states: Values) -> Values: ...


@dataclass(frozen=True, eq=False)
class GivenState:
    """A state in two forms. In both, core k is qubit k, and the cores are right-canonical.

    Attributes:
        cores: The state with nothing dropped.
        train: The state without its negligible Schmidt values, and real if it can be. Its global
            phase is arbitrary.
    """

    cores: list[Values]
    train: TensorTrain

    @classmethod
    def of(cls, function: TrainFunction, budget: ErrorBudget) -> GivenState:
        """Compress the function for circuits within ``budget``.

        Raises:
            OutOfReach: If it needs bonds beyond the limit.
        """
        negligible = budget.part(shares.GIVEN_MPS.compression).equal_part(len(function.cores) + 1)
        negligible = ErrorBudget(max(negligible, ROUND_OFF_WEIGHT))
        train = TrainBuilder(negligible, MAX_GIVEN_BOND).compress_chain(function.chain)
        if train.error > (most := budget.part(shares.GIVEN_BONDS.cut_to_limit)):
            raise _too_wide(function, train, most)
        train = as_real(train, negligible)[0]
        builder = TrainBuilder(ROUND_OFF_WEIGHT, MAX_GIVEN_BOND, train.error)
        # A right-canonical chain, read from its other end, is left-canonical.
        from_lowest = OrthogonalCores(mirrored(train.cores), np.ones((1, 1)), 1.0, is_zero=False)
        return cls(mirrored(function.chain.cores), builder.compress_chain(from_lowest))

    def measured(self, circuit: SequentialCircuit) -> SequentialCircuit:
        """The circuit with its phase and infidelity against the whole state."""
        (first, _), *others = circuit.parts
        if others or not isinstance(first, Disentangler):
            return SequentialCircuit(circuit.parts, *self.measure_sites(circuit.parts))
        whole = measure(first, TensorTrain(self.cores, [], 0.0))
        return SequentialCircuit(circuit.parts, whole.phase, whole.infidelity)

    def measure_sites(self, parts: Sequence[tuple[Site, Sequence[int]]]) -> tuple[float, float]:
        """The phase and infidelity of one site for each qubit, of a sweep that may turn once."""
        rest, lost, scale, has_turned = Remainder(self.cores), 0.0, 1.0, False
        for done, (site, qubits) in enumerate(parts):
            if qubits[0] != done and not has_turned:
                # The sweep goes on from the far end, on what is left, made right-canonical again.
                cores = mirrored(orthogonalise(mirrored(rest.from_far_end())).cores)
                rest, scale, has_turned = Remainder(cores), 1 - lost, True
            kept, dropped = np.split(site.apply(rest.state(len(qubits))), 2)
            rest.take_off(kept)
            lost += scale * float(np.linalg.norm(dropped)) ** 2
        return rest.phase, lost


def _too_wide(function: TrainFunction, cut: TensorTrain, most: float) -> OutOfReach:
    """The error for a state whose ``cut`` to the limit loses more than ``most``."""
    # The worst bond is at the limit, and its last weight is the largest.
    site = int(np.argmax([weights[MAX_GIVEN_BOND - 1 :].sum() for weights in cut.spectra[::-1]]))
    needed = function.infidelity * cut.error / most
    unit = 10.0 ** (math.floor(math.log10(needed)) - 1)
    enough = unit * math.ceil(needed / unit)
    advice = f"Allow infidelity={enough:.2g}" if enough < 1 else "No infidelity below 1 allows that"
    return OutOfReach(
        f"f has a bond of {len(function.cores[site]):,} between sites {site - 1} and {site}. "
        f'Cutting its bonds to the limit of {MAX_GIVEN_BOND} for method="mps" loses too much for '
        f"infidelity={function.infidelity:g}. {advice}, or give a state with narrower bonds."
    )
