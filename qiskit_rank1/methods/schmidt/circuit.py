"""Prepare a listed vector by Schmidt decompositions, with no ancillas."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import norm

from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.progress import progress_bar
from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.methods.schmidt.isometries import Decomposition
from qiskit_rank1.methods.schmidt.planner import Leg, Plan, choose_cuts, has_high_rank
from qiskit_rank1.methods.schmidt.states import add_complex_state, add_real_state
from qiskit_rank1.methods.schmidt.writing import write_steps
from qiskit_rank1.numerics.snapping import transpiler_tolerance
from qiskit_rank1.preparation.candidate import Candidate

_ROUND_OFF = 1e-12
"""An imaginary part of this norm is what removing a constant phase leaves."""


def is_unstructured(function: GridFunction, infidelity: float) -> bool:
    """Whether f is listed and so entangled that a sequential circuit is long, and slow to find."""
    return function.listed is not None and has_high_rank(function.listed, infidelity)


def build_schmidt(function: GridFunction, infidelity: float, cost: CostModel) -> Candidate:
    """Cut off the groups of qubits that have a low Schmidt rank, and prepare the rest exactly.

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
    plan = choose_cuts(state, function.sampled.spendable(infidelity), cost)
    with progress_bar("fitting gates") as bar:
        circuit = Decomposition(bar)
        phase += _decompose(circuit, plan, plan.stays_real(cost))
    tolerance = cost.transpiler_tolerance(transpiler_tolerance(plan.lost, infidelity))
    program = write_steps(circuit.steps, function.grid.num_qubits, tolerance)
    program.global_phase = (program.global_phase + phase) % math.tau
    return Candidate(program, "schmidt", plan.lost)


def _without_phase(state: Values) -> tuple[Values, float]:
    """A real vector and its phase, if the state is one, and otherwise the state."""
    if np.iscomplexobj(state):
        phase = float(np.angle(state @ state)) / 2
        if norm((dephased := state * np.exp(-1j * phase)).imag) <= _ROUND_OFF:
            return dephased.real, phase
    return state, 0.0


def _decompose(circuit: Decomposition, plan: Plan, stays_real: bool) -> float:
    """Add the cuts and the core, and return the global phase that is left."""
    # Each isometry leaves a unitary on its bond to whatever prepares that bond.
    owed: dict[Leg, Values] = {}
    phase = 0.0

    def settled(matrix: Values, legs: tuple[Leg, ...]) -> Values:
        result, before = matrix, 1
        for leg in legs:
            if leg in owed:
                result = owed.pop(leg) @ result.reshape(before, 2 ** len(leg), -1)
            before <<= len(leg)
        return result.reshape(matrix.shape)

    for legs, bond, isometry in plan.cuts:
        owed[bond] = circuit.isometry(settled(isometry, legs), sum(legs, ()), up_to_unitary=True)
        if not bond:
            phase += float(np.angle(owed.pop(bond).item()))
    core, qubits = plan.core / norm(plan.core), sum(plan.legs, ())
    if not stays_real:
        return phase + add_complex_state(circuit, settled(core, plan.legs), qubits)
    phase += sum(circuit.unitary(matrix, bond) for bond, matrix in owed.items())
    return phase + add_real_state(circuit, core, qubits)
