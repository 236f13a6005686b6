"""Prepare a complex function as a real one, and apply its phase once at the end."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget, Share
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.phases import split_phase
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.loader import EncodedPhaseGate, cheapest_angle
from qiskit_rank1.preparation.candidate import Candidate, SampleBuilder

_CROSS_TERM = 1.2
"""The errors of the phase and of the modulus are not quite orthogonal, so together they can lose
more than their sum. The phase's loss is charged this many times over to allow for it."""


def with_phase(
    sampled: SampledFunction,
    budget: ErrorBudget,
    method: SampleBuilder,
    share: Share,
    cost: CostModel,
) -> Candidate:
    """Apply ``method``, which needs a real function. The phase gets ``share`` of the budget."""
    if sampled.is_real:
        return method(sampled, budget)
    for_phase = budget.part(share)

    def build(real: SampledFunction, angle: SampledFunction) -> Candidate:
        encoding = cheapest_angle(angle, for_phase, cost.within(math.inf))
        lost = sampled.infidelity(real.values * np.exp(1j * encoding.values))
        charged = _CROSS_TERM * lost + for_phase.part(shares.PHASE.kept_back)
        candidate = method(real, budget.after("the phase", charged))
        program, bits = candidate.program, sum(sampled.bits)
        program.apply(EncodedPhaseGate(encoding, bits, for_phase), range(bits))
        program.global_phase -= float(angle.error_weights @ (encoding.values - angle.values))
        return candidate.after_losing("the phase", lost)

    signed, angle = split_phase(sampled)
    best = build(signed, angle)
    # A signed function is smoother than its modulus, but further from the uniform state.
    if signed.values.min() < 0 < signed.values.max() and np.ptp(angle.values) > 0:
        with suppress(OutOfReach):
            rival = build(*split_phase(sampled, may_change_sign=False))
            best = min(best, rival, key=lambda candidate: cost.of(candidate.resources))
    return best
