"""The method ``"amplified"``: rotate a flag by f through an oracle, and amplify the flag exactly.

A function or an oracle of it goes in, and a :class:`Candidate` with ancillas comes out. The number
of oracle calls does not depend on the accuracy. With an envelope it does not depend on the filling
ratio either.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from qiskit_rank1.arithmetic.comparison import ZeroReflectionGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import H, X, Z
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.phases import split_phase
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.methods.amplified.lower_bound import give_up_if_too_many_bits
from qiskit_rank1.methods.amplified.planner import AmplificationPlan, plan_amplification
from qiskit_rank1.methods.envelope import make_envelope
from qiskit_rank1.oracles.angles import Protection, rotate_by
from qiskit_rank1.oracles.loader import Loader, cheapest_angle
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.phasing import with_phase
from qiskit_rank1.preparation.sampled_norms import GivenOracle, with_sampled_norms
from qiskit_rank1.preparation.windowing import in_best_window

_logger = logging.getLogger(__name__)

_NORM_SENSITIVITY = 0.8
"""The most infidelity for each unit of relative variance in an estimated mean square of f."""


def build_amplified(function: GridFunction, budget: ErrorBudget, cost: CostModel) -> Candidate:
    """Build the preparation by amplitude amplification.

    The candidate's ``steps`` are the oracle calls that textbook amplification would make.

    Raises:
        OutOfReach: If f is too peaked, no oracle is accurate enough, or the cost would pass its
            limit.
    """
    if (oracle := GivenOracle.of_user(function)) is not None:
        return amplify_through(oracle, budget, cost)
    return in_best_window(function, budget, partial(_amplify_any, cost=cost))


def amplify_through(oracle: GivenOracle, budget: ErrorBudget, cost: CostModel) -> Candidate:
    """Build the preparation that calls a ready-made oracle: the user's own, or a formula's."""
    amplify = partial(_amplify, cost=cost, given=oracle.encoding)
    method = partial(
        with_phase, method=amplify, share=shares.AMPLIFIED.phase, cost=cost, given=oracle.phase
    )
    variance = _NORM_SENSITIVITY * oracle.analysis.norm_variance
    return with_sampled_norms(oracle, budget, method, variance)


def _amplify_any(sampled: SampledFunction, budget: ErrorBudget, cost: CostModel) -> Candidate:
    """Prepare a real or complex function through oracles that are fitted to its sample."""
    if not sampled.is_real and math.isfinite(cost.limit):
        # The phase is slow to design, so first see whether the real part alone costs too much.
        plan = plan_amplification(split_phase(sampled)[0], cost, with_envelope=True)
        give_up_if_too_many_bits(plan, budget, cost)
    return with_phase(sampled, budget, partial(_amplify, cost=cost), shares.AMPLIFIED.phase, cost)


def _amplify(
    sampled: SampledFunction,
    budget: ErrorBudget,
    cost: CostModel,
    given: ValueEncoding | None = None,
) -> Candidate:
    """Prepare a real function, from the value register of an oracle if one is ``given``."""
    plan = plan_amplification(sampled, cost, with_envelope=given is None)
    if given is None:
        give_up_if_too_many_bits(plan, budget, cost)
    angle = plan.sampled_angle() if given is None else _angle_of_value(plan, given)
    # The circuit has one rotation of the flag for each round, and one more.
    for_one_rotation = cost.within(cost.limit / (plan.rounds + 1))
    for_angle = sampled.spendable(budget)
    rounded = 0.0 if given is None else sampled.infidelity(given.values)
    for_angle = for_angle.after("the oracle of f", rounded)
    while True:
        encoding = cheapest_angle(angle, for_angle, for_one_rotation)
        factor, error = plan.calibrate(encoding.values)
        if error <= sampled.spendable(budget):
            break
        # The angle's squared error only approximates the infidelity, so ask for a closer fit.
        for_angle = for_angle.equal_part(2)
    loaders = [
        Loader(part, may_leave_garbage=True) for part in (given, encoding) if part is not None
    ]
    _logger.info("%d rounds, with the %s oracle", plan.rounds, encoding.oracle)
    # An error in the flag's angle is amplified along with the flag.
    tolerance = budget.part(shares.TRANSPILER.rounding) * plan.flag_amplitude**2
    program = _write(plan, loaders, encoding.scaled(factor), tolerance)
    source = given or encoding
    return Candidate(
        program,
        "amplified",
        error,
        steps=2 * plan.rounds + 1,
        value_bits=source.value_bits,
        oracle=source.oracle,
        losses=(("the oracle of f", rounded), ("the oracle of the flag's angle", error - rounded)),
    )


def _angle_of_value(plan: AmplificationPlan, given: ValueEncoding) -> SampledFunction:
    """The flag's angle as a function of the value register of a given oracle."""
    ends = given.values.min(), given.values.max()

    def angle(register_values: Indices) -> Reals:
        return plan.angle_of(np.clip(given.lowest + given.unit * register_values[:, 0], *ends))

    def importance(register_values: Indices) -> Reals:
        return np.full(len(register_values), plan.flag_amplitude**-2)

    register_values = given.words[:, None]
    return SampledFunction(
        (given.width,),
        angle,
        register_values,
        plan.sampled.weights,
        angle(register_values),
        is_whole=False,
        importance=importance,
    )


def _write(
    plan: AmplificationPlan, loaders: Sequence[Loader], angle: ValueEncoding, tolerance: float
) -> Program:
    """Write the rounds of amplification, which reflect about the start state and about the flag.

    ``loaders`` are applied in turn to the index, and the last one leaves what ``angle`` rotates by.
    ``tolerance`` is the error that the transpiler may add to each rotation of the flag.
    """
    program = Program()
    index, (flag,) = program.registers(sum(plan.sampled.bits), 1)
    envelope = make_envelope(plan.sampled.bits, plan.top_bits, plan.envelope)
    active = {position: index[position] for position in envelope.with_bits(loaders[0].read)}
    # Bits that neither the envelope nor the oracle touches stay in |+>, outside the reflection.
    program.apply_each(H, [qubit for qubit in index if qubit not in active.values()])
    read = loaders[0].read_qubits(index)

    def rotate_flag(times: int) -> None:
        program.apply(_flag_rotation(loaders, angle.scaled(2 * times), tolerance), read, flag)

    if plan.rounds:
        start = len(program.operations)
        with program.scope():
            envelope.prepare(program.compute, active)
            # The rotation, a sign flip and the inverse rotation make one of twice the angle.
            rotate_flag(2)
            program.apply(Z, flag)
        program.apply(ZeroReflectionGate(len(active) + 1), list(active.values()), flag)
        program.operations += program.operations[start:] * (plan.rounds - 1)
    envelope.prepare(program.apply, active)
    rotate_flag(1)
    program.apply(X, flag)  # The amplified flag is certain to be 1, so this clears it.
    return program


def _flag_rotation(loaders: Sequence[Loader], angle: ValueEncoding, tolerance: float) -> Block:
    """The gate that computes the oracle, rotates the flag and uncomputes, on the bits it reads."""
    program = Program()
    read, (flag,) = program.registers(len(loaders[0].read), 1)
    # A loader takes a whole register, but never looks at the positions that it does not read.
    register = [0] * (max(loaders[0].read, default=0) + 1)
    for position, qubit in zip(loaders[0].read, read, strict=True):
        register[position] = qubit
    with program.scope():
        for loader in loaders:
            register = loader.load(program, register)
        rotate_by(program, register, flag, angle, Protection(tolerance))
    rotation = Block("flag_rotation", program, "arcsin f")
    rotation._is_oracle = all(loader.gate is None for loader in loaders)
    return rotation
