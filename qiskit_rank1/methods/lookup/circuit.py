"""The method ``"lookup"``: prepare N values in about ``sqrt(N)`` T gates and as many ancillas.

A function that is listed or fitted goes in, and a :class:`Candidate` comes out. Each qubit's angle
is looked up into a register. Adding that register into a phase gradient state applies the rotation
by phase kickback, so the only rotations to synthesise are those of the gradient.
"""

from __future__ import annotations

import logging
import math

from qiskit_rank1.arithmetic.phase_gradient import compute_gradient, phase_by_register
from qiskit_rank1.arithmetic.split_lookup import SplitLookupGate, extend_products
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.standard import H, S
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.methods.lookup.planner import LookupPlan, plan_lookups
from qiskit_rank1.preparation.candidate import Candidate

_logger = logging.getLogger(__name__)

_LEAST_COST_RATIO = 0.7
"""A table with structure costs less than its estimate, but seldom less than this fraction of it."""


def build_lookup(function: GridFunction, budget: ErrorBudget, cost: CostModel) -> Candidate:
    """For each qubit in turn: look up its angle, add that into a phase gradient, and uncompute.

    Raises:
        OutOfReach: If the tables pass their limit, or the cost is sure to pass its own.
    """
    if cost.keeps_rotations_exact():
        raise OutOfReach('method="lookup" saves T gates and nothing else. Give optimize="t" too.')
    plan = plan_lookups(function, budget)
    low_bits = plan.best_low_bits(cost)
    cost.give_up_beyond_limit(_LEAST_COST_RATIO * cost.estimate(plan.gates(low_bits)), "lookup")
    _logger.info("entries of %d bits, and products of %d index bits", plan.gradient_bits, low_bits)
    program = write_lookups(plan, sum(function.grid.bits), low_bits)
    return Candidate(
        program,
        "lookup",
        plan.infidelity,
        value_bits=plan.gradient_bits or None,
        oracle="table",
        losses=plan.losses,
    )


def write_lookups(plan: LookupPlan, index_bits: int, low_bits: int) -> Program:
    """Write the plan as a program for a state of ``index_bits`` qubits."""
    program = Program()
    program.apply_each(H, program.register(index_bits))
    with program.scope():
        rotate_by_lookups(program, plan, low_bits)
    return program


def rotate_by_lookups(program: Program, plan: LookupPlan, low_bits: int) -> Register:
    """Take the program's first qubits from the uniform superposition to the plan's state.

    Returns:
        The products of the first ``low_bits`` rotated qubits. They are computed once and serve
            every lookup. They and the phase gradient are held until the scope ends.
    """
    program.global_phase += plan.phase
    products: Register = []

    def shift_phase(level: int, sign: int | None) -> None:
        """Apply the phase in this level's table. The qubit ``sign``, if any, sets its sign."""
        table = plan.tables[level]
        lookup = SplitLookupGate(table.entries, min(level, low_bits), table.bits)
        with program.scope():
            entry = program.borrow(table.bits)
            program.compute(lookup, products, plan.qubits[low_bits:level], entry)
            phase_by_register(program, entry, gradient, sign)

    gradient = compute_gradient(program, plan.gradient_bits) if plan.used else []
    for level, qubit in enumerate(plan.qubits):
        if plan.tables[level].entries.any():
            # On |+>, this is a rotation about Y by the angle that is applied about Z.
            program.apply(S, qubit)
            shift_phase(level, qubit)
            program.apply(H, qubit)
            program.apply(S, qubit)
            program.global_phase -= math.pi / 4
        if level < low_bits:
            products = extend_products(program, products, qubit)
    if plan.tables[-1].entries.any():
        shift_phase(len(plan.qubits), None)
    return products
