"""Write the gates of an angle that is a sum of terms, and search for the encoding of one term.

Rotations about one axis add up, and so do phases. So each :class:`AngleSummand` is loaded, applied
and unloaded on its own, and all terms share their work qubits. Errors are in radians of the angle.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import Resources, count_resources
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.numerics.snapping import (
    ROTATION_THRESHOLD,
    loss_allowance,
    riskiest,
    snapping_distance,
)
from qiskit_rank1.oracles.angles import Protection, phase_by, rotate_by
from qiskit_rank1.oracles.loader import Loader
from qiskit_rank1.oracles.planning.angle_search import AngleSearch
from qiskit_rank1.oracles.planning.grid_values import GridValues
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding

_PROTECTING_QUBITS = 3
"""To hide a small angle from the transpiler, a gate needs CX from two qubits besides its target."""


class AngleSummand(NamedTuple):
    """One summand of an angle. Its gates have up to three layers, and the first two are undone.

    ``given`` computes a register from the index. The argument of ``encoding`` is computed from that
    register, or from the index if nothing is given. The rotations then read that argument. The
    ``read`` of whichever comes first holds the numbers of the gate's own index qubits.

    Attributes:
        encoding: The term, as a function of the index or of the register of ``given``.
        given: The user's oracle, or the register of a part of a formula.
        offset: The whole periods by which the encoded term exceeds the true one, in radians, if
            they are the same at every point.
        leaves_garbage: Whether ``given`` may hold on to its work qubits until it is undone.
    """

    encoding: ValueEncoding
    given: ValueEncoding | None = None
    offset: float | None = 0.0
    leaves_garbage: bool = True


@dataclass(frozen=True, eq=False)
class AngleWriter:
    """Turns terms into the gates of one rotation about Y or one phase, and finds terms for it.

    Attributes:
        grid: The grid of the gate's index register.
        is_phase: Whether the angle is applied as a phase, and not as a rotation about Y.
        tolerance: How far the transpiler may move the angle.
        needs_proof: Whether the error of each term that it finds must be proven, and not sampled.
    """

    grid: Grid
    is_phase: bool
    tolerance: float
    needs_proof: bool = False

    @property
    def period(self) -> float:
        """The angle only matters up to multiples of this."""
        return 4 * math.pi / gain(self.is_phase)

    @property
    def main_qubits(self) -> int:
        """The number of qubits of the index and of any target."""
        return self.grid.num_qubits + (not self.is_phase)

    def program(self, terms: Sequence[AngleSummand], times: int = 1) -> Program:
        """Write the gates for ``times`` the sum, on the index, any target, and work qubits."""
        program = Program()
        index, target = program.registers(self.grid.num_qubits, 0 if self.is_phase else 1)
        # The first term takes all the constants, so that they are one rotation.
        constants = [math.fsum(term.encoding.constant for term in terms), *[0.0] * (len(terms) - 1)]
        angles = [
            replace(term.encoding, constant=constant).scaled(times)
            for term, constant in zip(terms, constants, strict=True)
        ]
        risks = [self._risks(angle) for angle in angles]
        is_split = riskiest(np.concatenate(risks), gain(self.is_phase) * times * self.tolerance)
        if is_split.any():
            program.register(max(_PROTECTING_QUBITS - program.num_qubits, 0))
        splits = np.split(is_split, np.cumsum([len(each) for each in risks])[:-1])

        for term, angle, risk, split in zip(terms, angles, risks, splits, strict=True):
            protection = Protection(loss_allowance(risk[~split]), snapping_distance)
            with program.scope():
                inputs = index
                if term.given is not None:
                    inputs = Loader(term.given, term.leaves_garbage).load(program, index)
                loader = Loader(angle, may_leave_garbage=True)
                argument = loader.load(program, inputs, indicators=False)
                if self.is_phase:
                    phase_by(program, argument, angle, protection)
                else:
                    rotate_by(program, argument, target[0], angle, protection)
        return program

    def cost_of(self, terms: Sequence[AngleSummand], cost: CostModel) -> float:
        """The counted cost of these terms. It is infinite if they take too many ancillas."""
        counts = count_resources(self.program(terms))
        fits = counts.qubits - self.main_qubits <= cost.max_ancillas
        return cost.of(counts) if fits else math.inf

    def on_variables(self, term: AngleSummand, variables: Sequence[int]) -> AngleSummand:
        """Move a term that :meth:`search` found to these variables of the gate's grid."""
        registers = self.grid.registers
        qubits = [qubit for variable in variables for qubit in registers[variable]]
        return term._replace(encoding=placed(term.encoding, qubits))

    def register_term(
        self, given: ValueEncoding, angle: GridValues, budget: ErrorBudget, cost: CostModel
    ) -> AngleSummand:
        """The cheapest term for an angle that is a function of the register that ``given`` fills.

        That register costs the same whatever follows it, so ``cost.limit`` leaves it out.

        Raises:
            OutOfReach: If none is found within the limits of ``cost`` and of the search.
        """
        clean = Loader(given)
        assert clean.gate is not None
        if (needed := clean.gate.num_qubits - len(given.read)) > cost.max_ancillas:
            raise OutOfReach(
                f"The oracle of f has {needed} value and work qubits, and max_ancillas is "
                f"{cost.max_ancillas}. Allow more ancillas."
            )
        beside = replace(cost, max_ancillas=cost.max_ancillas - clean.value_qubits)
        term = self.search(angle, budget, beside)._replace(given=given)
        if math.isfinite(cost.max_ancillas) and math.isinf(self.cost_of([term], cost)):
            return term._replace(leaves_garbage=False)
        return term

    def search(self, angle: GridValues, budget: ErrorBudget, cost: CostModel) -> AngleSummand:
        """The cheapest term for an angle, whose encoding reads the joint index of the angle's grid.

        Raises:
            OutOfReach: If none is found within the limits of ``cost`` and of the search.
        """
        alone = replace(self, grid=angle.grid)
        qubits = [qubit for register in angle.grid.registers for qubit in register]
        # Qubits that the angle does not read can protect its rotations, and are no ancillas.
        idle = min(self.main_qubits, _PROTECTING_QUBITS) - alone.main_qubits

        def count(encoding: ValueEncoding) -> Resources:
            return count_resources(alone.program([AngleSummand(placed(encoding, qubits))]))

        fragile = ROTATION_THRESHOLD / gain(self.is_phase) if cost.keeps_rotations_exact() else 0
        main_qubits = alone.main_qubits + max(idle, 0)
        search = AngleSearch(
            angle, self.period, budget, fragile, cost, count, main_qubits, self.needs_proof
        )
        encoding, offset = search.cheapest()
        return AngleSummand(encoding, offset=offset)

    def _risks(self, angle: ValueEncoding) -> Reals:
        """How far the transpiler may move each rotation of an encoded angle."""
        # The constant of a phase is the global phase, and takes no rotation.
        constant = [] if self.is_phase else [angle.constant]
        return snapping_distance(np.append(gain(self.is_phase) * angle.coefficients, constant))


def gain(is_phase: bool) -> int:
    """A rotation gate's angle for each radian of the function. RZ(a) gives a phase of a / 2."""
    return 2 if is_phase else 1


def placed(encoding: ValueEncoding, qubits: Sequence[int]) -> ValueEncoding:
    """The encoding that reads ``qubits[k]`` wherever this one reads bit k of its joint index."""
    return replace(encoding, read=tuple(qubits[position] for position in encoding.read))
