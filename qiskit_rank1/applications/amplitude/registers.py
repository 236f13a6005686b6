"""Find the ways to compute a payoff into a value register, with no uncomputation.

The register comes from the user's oracle, from the payoff's formula, or from a table of its values.
Its error is a bound on the mean of ``|register - payoff|`` under the distribution. Where nothing is
known of the distribution, that is the largest error at any grid point.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qiskit_rank1.applications.amplitude.moments import marginals_of, probabilities
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.circuits.standard import X
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.functions.formula.extremes import extreme_and_random_points
from qiskit_rank1.functions.formula.tracing import NO_TRACE
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.limits import MAX_FIT_VARIABLES
from qiskit_rank1.oracles.formula.payoff import design_payoff
from qiskit_rank1.oracles.loader import Loader
from qiskit_rank1.oracles.planning.many_variables import has_many_variables
from qiskit_rank1.oracles.planning.search import ranked_encodings
from qiskit_rank1.oracles.planning.tolerances import MeanSquareError
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.oracles.user_circuit import ValueFormat
from qiskit_rank1.oracles.values import FunctionValues

_PROBES = 16
"""At this many random points, the top bit of each variable is flipped to see whether it matters."""


class PayoffRegister(NamedTuple):
    """Gates that leave the payoff in ``value``, whose integer stands for ``offset + unit * code``.

    Attributes:
        program: Its qubits are the index, the idle objective qubit, and work qubits.
        most: A bound on the integer.
    """

    program: Program
    value: Register
    most: int
    offset: float
    unit: float
    error: float


def needs_formula(payoff: FunctionValues) -> bool:
    """Whether a callable varies with so many variables that a search would take long, and fail."""
    values, bits = payoff.values, payoff.values.grid.bits
    if values.is_whole or not has_many_variables(bits) or payoff.trace is NO_TRACE:
        return False
    if payoff.formula is not None:
        return len(payoff.formula.outputs[0].variables) > MAX_FIT_VARIABLES
    points = extreme_and_random_points(bits, _PROBES)
    flips = np.diag(np.array([2 ** (size - 1) for size in bits], np.uint64))
    moved = values.source(np.vstack([points ^ flip for flip in flips])).reshape(len(bits), -1)
    return bool((moved != values.source(points)).any(axis=1).sum() > MAX_FIT_VARIABLES)


def from_oracle(payoff: FunctionValues, max_error: float) -> PayoffRegister:
    """The register of the user's oracle, without the low bits that ``max_error`` can spare."""
    assert payoff.oracle is not None
    width, offset, unit, flipped = ValueFormat._make(payoff.oracle.loader._fields[0])
    program, value = _computed(payoff.oracle, payoff.grid)
    if flipped:
        program.apply(X, value[-1])
    dropped = min(int(math.log2(2 * max_error / unit + 1)), width - 1)
    error = unit * (2**dropped - 1) / 2
    most = 2 ** (width - dropped) - 1
    return PayoffRegister(program, value[dropped:], most, offset + error, unit * 2**dropped, error)


def from_formula(
    payoff: FunctionValues, roots: GridFunction | None, max_error: float, cost: CostModel
) -> PayoffRegister:
    """The register of reversible arithmetic that follows the payoff's formula."""
    formula = payoff.trace.require(other_way="")
    design = design_payoff(formula, max_error, cost, marginals_of(roots))
    program, value = _computed(design.encoding(), payoff.grid)
    # Any larger integer occurs only at rare points, which the error allows to be wholly wrong.
    highest = (formula.ranges[formula.output][1] + design.error - design.offset) / design.unit
    most = math.ceil(min(design.output.most, highest))
    return PayoffRegister(program, value, most, design.offset, design.unit, design.error)


def from_table(
    payoff: FunctionValues, roots: GridFunction | None, max_error: float, cost: CostModel
) -> PayoffRegister:
    """The register of a table lookup, for a grid on which all values are known."""
    values = payoff.values.rounds[0].values.real
    # A table's codes span the values from minus their peak to plus it, so those are made -1 and 1.
    half = float(values.max() / 2 - values.min() / 2)
    centre = float(values.min()) + half
    sampled = SampledFunction.whole(payoff.grid.bits, (values - centre) / half)
    aim = max_error / half
    while True:
        tolerance = MeanSquareError(sampled, aim**2)
        (_, table), *_ = ranked_encodings(
            tolerance, ("table",), cost, lambda each: count_resources(Loader(each).gate)
        )
        errors = half * np.abs(table.values - sampled.values)
        error = float(errors.max() if roots is None else probabilities(roots) @ errors)
        if error <= max_error:
            break
        aim /= 2
    program, value = _computed(table, payoff.grid)
    offset = centre + half * table.lowest
    return PayoffRegister(program, value, int(table.words.max()), offset, half * table.unit, error)


def _computed(encoding: ValueEncoding, grid: Grid) -> tuple[Program, Register]:
    """A program that fills an encoding's value register, and the qubits of that register."""
    program = Program()
    index, _ = program.registers(grid.num_qubits, 1)
    if encoding.oracle != "circuit":
        index = [qubit for register in grid.registers for qubit in register]
    # No scope is open, so nothing that is computed here is ever undone.
    return program, Loader(encoding, may_leave_garbage=True).load(program, index)
