"""Rotate a flag by f through an oracle, and amplify the flag exactly.

The number of oracle calls depends on neither the accuracy nor, with an envelope, the filling ratio.
"""

from __future__ import annotations

import logging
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
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.methods.amplified.planner import Amplification, plan_amplification
from qiskit_rank1.methods.envelope import make_envelope
from qiskit_rank1.numerics.snapping import TRANSPILER_SHARE
from qiskit_rank1.oracles.angles import Protection, rotate_by
from qiskit_rank1.oracles.loader import Loader, cheapest_angle
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.phasing import with_phase
from qiskit_rank1.preparation.sampled_norms import with_sampled_norms
from qiskit_rank1.preparation.windowing import in_best_window

_logger = logging.getLogger(__name__)

_NORM_SENSITIVITY = 0.8
"""The infidelity, at most, for each unit of relative variance in the mean square."""


def build_amplified(function: GridFunction, infidelity: ErrorBudget, cost: CostModel) -> Candidate:
    """Build the amplified preparation. Its ``steps`` are the oracle calls of plain amplification.

    It gives up early if the oracle alone would pass the limit of ``cost``.
    """
    amplify = partial(_amplify, cost=cost)
    if function.oracle is None:
        method = partial(with_phase, method=amplify, share=shares.AMPLIFIED.phase, cost=cost)
        return in_best_window(function, infidelity, method)
    method = partial(amplify, given=function.oracle)
    return with_sampled_norms(
        function, infidelity, method, _NORM_SENSITIVITY * function.analysis.norm_variance
    )


def _amplify(
    sampled: SampledFunction, infidelity: float, cost: CostModel, given: ValueEncoding | None = None
) -> Candidate:
    plan = plan_amplification(sampled, cost, with_envelope=given is None)
    angle = plan.sampled_angle() if given is None else _angle_of_word(plan, given)
    budget = sampled.spendable(infidelity)
    while True:
        encoding = cheapest_angle(angle, budget, cost.within(cost.limit / (plan.rounds + 1)))
        factor, error = plan.calibrate(encoding.values)
        if error <= sampled.spendable(infidelity):
            break
        budget = budget.equal_part(2)
    loaders = [
        Loader(part, may_leave_garbage=True) for part in (given, encoding) if part is not None
    ]
    _logger.info("%d rounds, with the %s oracle", plan.rounds, encoding.oracle)
    # An error in the flag's angle is amplified along with the flag.
    tolerance = TRANSPILER_SHARE * infidelity * plan.flag_amplitude**2
    program = _write(plan, loaders, encoding.scaled(factor), tolerance)
    source = given or encoding
    return Candidate(
        program,
        "amplified",
        error,
        steps=2 * plan.rounds + 1,
        value_bits=source.value_bits,
        oracle=source.oracle,
    )


def _angle_of_word(plan: Amplification, given: ValueEncoding) -> SampledFunction:
    """The flag's angle as a function of the value register of the user's oracle."""
    ends = given.values.min(), given.values.max()

    def angle(words: Indices) -> Reals:
        return plan.angle_of(np.clip(given.lowest + given.unit * words[:, 0], *ends))

    def importance(words: Indices) -> Reals:
        return np.full(len(words), plan.flag_amplitude**-2)

    words = given.words[:, None]
    return SampledFunction(
        (given.width,), angle, words, plan.sampled.weights, angle(words), False, importance
    )


def _write(
    plan: Amplification, loaders: Sequence[Loader], angle: ValueEncoding, tolerance: float
) -> Program:
    program = Program()
    index, (flag,) = program.registers(sum(plan.sampled.bits), 1)
    envelope = make_envelope(plan.sampled.bits, plan.top_bits, plan.envelope)
    active = {position: index[position] for position in envelope.with_bits(loaders[0].read)}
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
    program.apply(X, flag)
    return program


def _flag_rotation(loaders: Sequence[Loader], angle: ValueEncoding, tolerance: float) -> Block:
    """The rotation of the flag, on only the index bits that are read."""
    program = Program()
    read, (flag,) = program.registers(len(loaders[0].read), 1)
    word = [0] * (max(loaders[0].read, default=0) + 1)
    for position, qubit in zip(loaders[0].read, read, strict=True):
        word[position] = qubit
    with program.scope():
        for loader in loaders:
            word = loader.load(program, word)
        rotate_by(program, word, flag, angle, Protection(tolerance))
    rotation = Block("flag_rotation", program, "arcsin f")
    rotation._is_oracle = all(loader.gate is None for loader in loaders)
    return rotation
