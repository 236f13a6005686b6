"""Choose the cheapest circuit for a given matrix product state, and write its gates.

The search for short circuits has a fixed allowance of work, and all else is linear in the sites.
The prediction comes from contracting the chosen gates with the user's whole state.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.train_function import TrainFunction
from qiskit_rank1.methods.mps.circuit import write_sequence
from qiskit_rank1.methods.mps.given.layers import design_layers
from qiskit_rank1.methods.mps.given.lookups import LookupSequence
from qiskit_rank1.methods.mps.given.state import MAX_GIVEN_BOND, GivenState
from qiskit_rank1.methods.mps.given.wide_sites import RotationSite, fitted_steps
from qiskit_rank1.methods.mps.planner import free_angles, rank
from qiskit_rank1.methods.mps.refit import WORK, refit
from qiskit_rank1.methods.mps.sequence import PlacedSite, SequentialCircuit, TrainSweep
from qiskit_rank1.methods.mps.sites import CosineSine
from qiskit_rank1.methods.schmidt.writing import write_steps
from qiskit_rank1.numerics.snapping import transpiler_tolerance
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.synthesis.angle_fitting.commuting import in_fewer_layers
from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler
from qiskit_rank1.synthesis.clifford_t.sweeps import likely_t_gates

_REFIT_WORK_PER_CX = 2e7
"""What the refit may spend on removing gates, for each CX of the circuit."""

_MAX_REFIT_WORK = 4e9
"""The most that it may spend on CX, about 15 seconds. For T gates, angles add twice as much."""

_MAX_REFITTED_CX = 4000
"""A longer circuit is not refitted, as that work would hardly pay for one pass over it."""

_MAX_WORDS = 10_000
"""More words take about a minute to find, so lookups are then preferred whatever they cost."""

_MAX_FITTED_ENTRIES = 2**17
"""Wide sites get fitted leaves if their squared bonds add up to at most this: about 40 seconds."""


def build_given_mps(function: TrainFunction, budget: ErrorBudget, cost: CostModel) -> Candidate:
    """Build the cheapest circuit for a function that is given as a matrix product state.

    Raises:
        OutOfReach: If the bonds pass their limit, or the cost is sure to pass its own.
    """
    state = GivenState.of(function, budget)
    allowed = budget.part(shares.GIVEN_MPS.planned)
    sweep = TrainSweep(state.train, allowed, cost, MAX_GIVEN_BOND)
    lookups, most_cx = None, math.inf
    if not cost.keeps_rotations_exact():
        lookups, most_cx = _lookups_and_worth(state.train, allowed, cost)
    circuits = [*map(state.measured, _circuits(state.train, sweep, allowed, cost, most_cx))]
    circuits = [circuit for circuit in circuits if circuit.infidelity <= budget]
    # Only circuits that seem cheaper than the lookups were tried, so any one of them wins.
    if not circuits and lookups and (candidate := lookups.build(state, allowed, cost)):
        return candidate
    best = min(circuits or [state.measured(sweep.finish())], key=partial(_rank, cost=cost))
    return _write(best, budget, cost)


def _lookups_and_worth(
    train: TensorTrain, budget: ErrorBudget, cost: CostModel
) -> tuple[LookupSequence | None, float]:
    """The plan of lookups if there can be one, and the most CX of a circuit that would beat it."""
    for_bonds = budget.part(shares.MPS_LOOKUPS.bonds)
    sweep = TrainSweep(train, for_bonds, cost.within(math.inf), MAX_GIVEN_BOND, is_fitted=False)
    lookups = LookupSequence.of(sweep.finish(), budget)
    if not 0 < (t_gates := lookups.likely_cost(cost)) < math.inf:
        return None, math.inf
    angles_per_cx = 4 if np.iscomplexobj(train.cores[0]) else 2
    angles = np.arange(1, _MAX_WORDS)
    return lookups, np.count_nonzero(likely_t_gates(angles, budget) < t_gates) / angles_per_cx


def _circuits(
    train: TensorTrain, sweep: TrainSweep, budget: ErrorBudget, cost: CostModel, most_cx: float
) -> Iterator[SequentialCircuit]:
    """The circuits that are worth measuring, of those that seem to take at most ``most_cx``."""
    planned_cx = sweep.costs.sum()
    bricks = cost.counts_depth() and design_layers(train, budget, math.inf, is_brickwork=True)
    layered = bricks or design_layers(train, budget, min(planned_cx, most_cx))
    starts = [layered] if layered else []  # The circuits to refit.
    # Turning halves the depth, and often saves a gate. But words are chosen in one direction only.
    may_turn = cost.counts_depth() or (sweep.is_thorough and cost.keeps_rotations_exact())
    if may_turn and sweep.middle < len(sweep.costs):
        with suppress(OutOfReach):
            yield sweep.turn(sweep.middle)
    if cost.counts_depth() and planned_cx > _MAX_REFITTED_CX:
        most_cx = 0  # Without a refit, the straight sweep would only be deeper.
    if planned_cx <= most_cx and (sweep.is_thorough or not layered):
        straight = sweep.finish()
        if whole := straight.joined():
            starts.append(whole)
        else:
            yield straight
    for start in starts:
        # Fitted sites have few CX to spare, though they may have many angles.
        is_worthwhile = start is layered or not cost.keeps_rotations_exact()
        work = min(_REFIT_WORK_PER_CX * start.cx, _MAX_REFIT_WORK) if is_worthwhile else WORK
        fit = refit(start, train, budget, cost, work if start.cx <= _MAX_REFITTED_CX else 0)
        circuit = fit.circuit if fit else start.rounded()
        yield _as_sequence(circuit)
        if fit and cost.counts_depth():
            tolerance = math.sqrt(budget.after("the gates", fit.infidelity).equal_part(circuit.cx))
            yield _as_sequence(in_fewer_layers(circuit, tolerance).rounded())


def _as_sequence(whole: Disentangler) -> SequentialCircuit:
    """The circuit as a single part, whose phase and infidelity are yet to be measured."""
    return SequentialCircuit([PlacedSite(whole, range(whole.num_qubits))], 0, 1)


def _rank(circuit: SequentialCircuit, cost: CostModel) -> tuple[float, float]:
    """The key by which circuits are compared. For T gates, sites in closed form come last."""
    if cost.keeps_rotations_exact():
        return rank(circuit, cost)
    return free_angles(circuit) if circuit.joined() else (math.inf, circuit.cx)


def _write(circuit: SequentialCircuit, budget: ErrorBudget, cost: CostModel) -> Candidate:
    """Write a circuit without ancillas."""
    bonds = [len(site.angles) for site, _ in circuit.parts if isinstance(site, CosineSine)]
    is_fitted = cost.keeps_rotations_exact() and np.square(bonds).sum() <= _MAX_FITTED_ENTRIES
    tolerance = cost.transpiler_tolerance(transpiler_tolerance(circuit.infidelity, budget))

    def write_wide(site: CosineSine) -> Program:
        steps = fitted_steps(site) if is_fitted else RotationSite.of(site).steps
        return write_steps(steps, site.num_qubits, tolerance / len(bonds))

    return write_sequence(circuit.on(range(circuit.num_qubits)[::-1]), write_wide)
