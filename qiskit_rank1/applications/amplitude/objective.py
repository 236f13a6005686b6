"""Design the gates that make the objective qubit's probability of reading 1 follow a payoff.

There are two ways. One rotates the qubit by the arcsine of the payoff's square root. The other
computes the payoff into a register and compares that with a uniformly random number, which needs no
arcsine (Sanders et al., arXiv:1807.03206). Neither undoes its work, as a Grover step does that.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from qiskit_rank1.applications.amplitude import registers
from qiskit_rank1.applications.amplitude.moments import PayoffMoments
from qiskit_rank1.applications.amplitude.payoff_range import payoff_range
from qiskit_rank1.applications.amplitude.scale import WIDE_MARGIN, PayoffScale, largest_angle
from qiskit_rank1.arithmetic.comparison import compare_with_random
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.oracles.angle_design import MIN_ERROR, AngleDesign, design_angle, in_clifford_t
from qiskit_rank1.oracles.values import FunctionValues
from qiskit_rank1.synthesis.clifford_t.synthesis import within_max_error

_logger = logging.getLogger(__name__)

_RIVAL_COST = 3
"""A design is given up at this times the cost of the best. It may yet lose its uncomputation, which
halves it, or have a narrower scale."""


class ObjectiveGates(NamedTuple):
    """Gates on the index, the objective qubit and work qubits, which they may leave changed.

    Attributes:
        scale: What the objective qubit's probability of reading 1 stands for.
        error: A bound on the mean distance of that from the payoff, under the distribution.
        random: The qubits that the gates put in superposition. A Grover step must reflect about
            these, and returns the other work qubits to 0.
        finish: Gives the program in Clifford+T gates, within the same error.
    """

    program: Program
    scale: PayoffScale
    error: float
    random: Sequence[int] = ()
    finish: Callable[[Program], Program] = lambda program: program


_Design = Callable[[CostModel], ObjectiveGates]


class PayoffRotation:
    """The RY gate after which the objective qubit reads 1 as often as ``scale`` says.

    That probability is ``sin(angle)**2``, and ``bias`` bounds the error of this angle. An RY gate
    turns the state by half its argument, so both are doubled for the gate.

    Attributes:
        argument: The gate's argument at each grid point.
        max_error: The most that the argument may be off.
    """

    def __init__(self, payoff: FunctionValues, scale: PayoffScale, bias: float) -> None:
        self.argument = payoff.mapped(lambda values: 2 * scale.angle(values))
        self.max_error = 2 * bias

    def design(self, cost: CostModel) -> AngleDesign:
        """The cheapest design of the gate."""
        return design_angle(self.argument, False, self.max_error, cost)


def design_objective(
    payoff: FunctionValues,
    roots: GridFunction | None,
    moments: PayoffMoments,
    budget: ErrorBudget,
    cost: CostModel,
) -> ObjectiveGates:
    """The gates that make a whole estimate cheapest, with an error within ``budget``.

    Raises:
        OutOfReach: If there are none.
    """
    found: list[tuple[float, ObjectiveGates]] = []
    refusals = []
    for name, design in _designs(payoff, roots, moments, budget):
        # With several long variables a rotation is slow to design, and has twice the bits.
        if found and len(payoff.grid.axes) > 1 and not payoff.values.is_whole:
            break
        try:
            gates = design(cost)
        except OutOfReach as refusal:
            refusals.append(refusal)
            if registers.needs_formula(payoff):
                break
            continue
        spent = cost.of(count_resources(gates.program))
        _logger.info("the payoff by %s costs %.0f %s", name, spent, cost.unit)
        found.append((spent, gates))
        if not spent:
            break
        cost = cost.within(min(cost.limit, _RIVAL_COST * spent))
    if not found:
        # The later ways fail for the same cause as the formula, unless there is no formula.
        causes = refusals if payoff.formula is None else refusals[:1]
        raise OutOfReach(f"No circuit for f is within atol. {' '.join(map(str, causes))}")
    # A wider scale takes more Grover steps, so it must pay for itself.
    return min(found, key=lambda rival: rival[0] * moments.spread(rival[1].scale))[1]


def _designs(
    payoff: FunctionValues, roots: GridFunction | None, moments: PayoffMoments, budget: ErrorBudget
) -> Iterator[tuple[str, _Design]]:
    """The ways that suit a payoff, each with its name, the quickest to design first."""
    max_error = budget.without(shares.COMPARISON.words)

    def comparing(register: Callable[[CostModel], registers.PayoffRegister]) -> _Design:
        return lambda cost: _by_comparison(register(cost), payoff.grid.num_qubits, budget, cost)

    if payoff.oracle is not None:
        yield "its oracle", comparing(lambda _: registers.from_oracle(payoff, max_error))
    else:
        if payoff.formula is not None or not payoff.values.is_whole:
            yield "formula", comparing(partial(registers.from_formula, payoff, roots, max_error))
        if payoff.values.is_whole and len({*payoff.values.extremes()}) > 1:
            yield "table", comparing(partial(registers.from_table, payoff, roots, max_error))
    yield "rotation", partial(_by_rotation, payoff, moments, budget)


def _by_comparison(
    register: registers.PayoffRegister, objective: int, budget: ErrorBudget, cost: CostModel
) -> ObjectiveGates:
    """Compare a payoff's register with a random number."""
    program = register.program
    first_random = program.num_qubits
    count = compare_with_random(program, register.value, register.most, objective)
    scale = PayoffScale(register.offset, register.offset + register.unit * count)
    if not count:
        return ObjectiveGates(_idle(objective), scale, register.error)
    for_words = budget.part(shares.COMPARISON.words)
    distance = math.sin(largest_angle(for_words, scale.width / 2, scale.width))
    return ObjectiveGates(
        program,
        scale,
        register.error + for_words,
        range(first_random, program.num_qubits),
        lambda exact: within_max_error(exact, distance).program,
    )


def _by_rotation(
    payoff: FunctionValues, moments: PayoffMoments, budget: ErrorBudget, cost: CostModel
) -> ObjectiveGates:
    """Rotate the objective qubit by the payoff."""
    objective = payoff.grid.num_qubits
    least, most = payoff_range(payoff.values, prefers_proof=True)
    if least == most:
        return ObjectiveGates(_idle(objective), PayoffScale(least, most), 0.0)
    below, above = (
        max(gap, budget) for gap in (moments.least_mean - least, most - moments.most_mean)
    )
    scale = PayoffScale.around(least, most, below, above, WIDE_MARGIN)
    rotation = PayoffRotation(
        payoff, scale, largest_angle(budget, moments.spread(scale), scale.width)
    )
    if not (error := rotation.max_error) >= MIN_ERROR:
        raise OutOfReach(f"Its angle would have to be within {error:.0e}. Give a larger atol.")
    program = rotation.design(cost).program()
    # The gates after the last one on the objective qubit only undo work.
    while program.operations and objective not in program.operations[-1][1]:
        program.operations.pop()
    finish = partial(in_clifford_t, is_phase=False, max_error=error)
    return ObjectiveGates(program, scale, budget, [objective], finish)


def _idle(objective: int) -> Program:
    """No gates, as a constant payoff needs."""
    program = Program()
    program.register(objective + 1)
    return program
