"""Split a complex function into a real one and a phase, and compile the phase as a diagonal gate.

Most methods need a real function. :func:`remove_phase` gives them one, with the gate that puts the
phase back. :func:`with_phase` wraps a whole preparation in that way.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget, Share
from qiskit_rank1.core.cost_model import CX_COUNT, CostModel
from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.phases import split_phase
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.loader import EncodedPhaseGate, cheapest_angle
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.preparation.candidate import Candidate, SampleBuilder

_CROSS_TERM = 1.2
"""The errors of the phase and of the modulus are not quite orthogonal, so together they can lose
more than their sum. The phase's loss is charged this many times over to allow for it."""


@dataclass(frozen=True, eq=False)
class RemovedPhase:
    """A complex function written as ``real * exp(i * angle)``, with an oracle for the angle.

    Attributes:
        real: The real function that is left. It may have both signs.
        angle: The exact angle, whose errors are weighted by the probability at each point.
        encoding: The oracle's approximation of the angle.
        max_error: The mean squared error that the oracle was allowed.
    """

    real: SampledFunction
    angle: SampledFunction
    encoding: ValueEncoding
    max_error: float

    @cached_property
    def gate(self) -> Block:
        """The gate that puts the phase back: it maps ``|j>`` to ``exp(i * angle(j)) |j>``."""
        return EncodedPhaseGate(self.encoding, sum(self.real.bits), self.max_error)

    @property
    def factors(self) -> Values:
        """What :attr:`gate` multiplies the amplitude by, at each sample point."""
        factors: Values = np.exp(1j * self.encoding.values)
        return factors

    @property
    def error(self) -> float:
        """The weighted mean squared error of the gate's angle."""
        return self.encoding.error(self.angle)


def remove_phase(
    sampled: SampledFunction,
    max_error: float,
    cost: CostModel = CX_COUNT,
    *,
    may_change_sign: bool = True,
) -> RemovedPhase:
    """Split off the phase, and find its cheapest oracle within a mean squared error.

    With ``may_change_sign``, the real function takes over the jumps of the phase by pi. Without
    it, the real function is the modulus.
    """
    real, angle = split_phase(sampled, may_change_sign=may_change_sign)
    return RemovedPhase(real, angle, cheapest_angle(angle, max_error, cost), max_error)


def with_phase(
    sampled: SampledFunction,
    budget: ErrorBudget,
    method: SampleBuilder,
    share: Share,
    cost: CostModel,
    given: RemovedPhase | None = None,
) -> Candidate:
    """Prepare any function by a ``method`` that needs a real one, and then apply the phase.

    The phase may take ``share`` of the budget, and the method gets whatever it leaves. Its oracle
    is fitted here, unless one is ``given``.
    """
    if sampled.is_real and given is None:
        return method(sampled, budget)
    for_phase = budget.part(share)
    unlimited = cost.within(math.inf)

    def build(phase: RemovedPhase) -> Candidate:
        lost = sampled.infidelity(phase.real.values * phase.factors)
        charged = _CROSS_TERM * lost + for_phase.part(shares.PHASE.kept_back)
        candidate = method(phase.real, budget.after("the phase", charged))
        program = candidate.program
        program.apply(phase.gate, range(sum(sampled.bits)))
        # The mean error of the angle is a global phase, which is free to correct.
        angle_errors = phase.encoding.values - phase.angle.values
        program.global_phase -= float(phase.angle.error_weights @ angle_errors)
        return candidate.after_losing("the phase", lost)

    if given is not None:
        return build(given)
    signed = remove_phase(sampled, for_phase, unlimited)
    best = build(signed)
    # A signed function is smoother than its modulus, but further from the uniform state.
    has_both_signs = signed.real.values.min() < 0 < signed.real.values.max()
    if has_both_signs and np.ptp(signed.angle.values) > 0:
        with suppress(OutOfReach):
            rival = build(remove_phase(sampled, for_phase, unlimited, may_change_sign=False))
            best = min(best, rival, key=lambda candidate: cost.of(candidate.resources))
    return best
