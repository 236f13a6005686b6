"""The method ``"schmidt"``: prepare a listed vector by Schmidt decompositions, with no ancillas.

A function whose values are all known goes in, and a :class:`Candidate` comes out. The method suits
data with little structure, such as images and noise.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import norm

from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.progress import progress_bar
from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.methods.schmidt.isometries import FittedDecomposition
from qiskit_rank1.methods.schmidt.planner import CutPlan, Leg, choose_cuts, has_high_rank
from qiskit_rank1.methods.schmidt.states import add_complex_state, add_real_state
from qiskit_rank1.methods.schmidt.writing import write_steps
from qiskit_rank1.numerics.snapping import transpiler_tolerance
from qiskit_rank1.preparation.candidate import Candidate

_ROUND_OFF = 1e-12
"""A unit vector is real if, without its global phase, its imaginary part has at most this norm."""


def is_unstructured(function: GridFunction, max_error: float) -> bool:
    """Whether f is listed and so entangled that its MPS circuit would be long and slow to find."""
    return function.listed is not None and has_high_rank(function.listed, max_error)


def build_schmidt(function: GridFunction, budget: ErrorBudget, cost: CostModel) -> Candidate:
    """Compress the groups of qubits that have a low Schmidt rank, and prepare the rest exactly.

    Raises:
        OutOfReach: If f is not known at every point, or the cost would pass its limit.
    """
    if (values := function.listed) is None:
        width = function.grid.num_qubits
        as_array = f"pass all values as one flat array with num_state_qubits={width}"
        if width > MAX_DENSE_QUBITS:
            as_array = f"pass f as an array on up to {MAX_DENSE_QUBITS} qubits"
        raise OutOfReach(
            'method="schmidt" needs every value of f, and this grid is only sampled. Use '
            f'method="auto", or {as_array}.'
        )
    state, phase = _without_phase(values / norm(values))
    plan = choose_cuts(state, function.sampled.spendable(budget), cost)
    with progress_bar("fitting gates") as bar:
        decomposition = FittedDecomposition(bar)
        phase += _decompose(decomposition, plan, plan.stays_real(cost))
    tolerance = cost.transpiler_tolerance(transpiler_tolerance(plan.lost, budget))
    program = write_steps(decomposition.steps, function.grid.num_qubits, tolerance)
    program.global_phase = (program.global_phase + phase) % math.tau
    losses = (("the Schmidt vectors left out", plan.lost),)
    return Candidate(program, "schmidt", plan.lost, losses=losses)


def _without_phase(state: Values) -> tuple[Values, float]:
    """Split a state into a real vector and a global phase, or else return it with phase 0."""
    if np.iscomplexobj(state):
        phase = float(np.angle(state @ state)) / 2
        if norm((dephased := state * np.exp(-1j * phase)).imag) <= _ROUND_OFF:
            return dephased.real, phase
    return state, 0.0


def _decompose(decomposition: FittedDecomposition, plan: CutPlan, stays_real: bool) -> float:
    """Add the steps of the plan's cuts and core, and return the global phase that they lack."""
    # Each isometry is made only up to a unitary on its bond. Whatever prepares that bond must
    # absorb this remainder.
    remainders: dict[Leg, Values] = {}
    phase = 0.0

    def absorb_remainders(matrix: Values, legs: tuple[Leg, ...]) -> Values:
        result = matrix
        size_before = 1
        for leg in legs:
            if leg in remainders:
                result = remainders.pop(leg) @ result.reshape(size_before, 2 ** len(leg), -1)
            size_before <<= len(leg)
        return result.reshape(matrix.shape)

    for legs, bond, isometry in plan.cuts:
        matrix = absorb_remainders(isometry, legs)
        remainders[bond] = decomposition.add_isometry(matrix, sum(legs, ()), up_to_unitary=True)
        if not bond:  # The group is not entangled with the rest, so its remainder is a phase.
            phase += float(np.angle(remainders.pop(bond).item()))
    core = plan.core / norm(plan.core)
    qubits = sum(plan.legs, ())
    if not stays_real:
        return phase + add_complex_state(decomposition, absorb_remainders(core, plan.legs), qubits)
    phase += sum(decomposition.add_unitary(matrix, bond) for bond, matrix in remainders.items())
    return phase + add_real_state(decomposition, core, qubits)
