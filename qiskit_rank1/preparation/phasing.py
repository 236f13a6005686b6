"""Prepare a complex function as a real one, and apply its phase once at the end."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.phases import split_phase
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.loader import EncodedPhaseGate, cheapest_angle
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.windowing import SampledMethod

_LOSS_MARGIN, _SPARE = 1.2, 0.01
"""The errors of the phase and of the modulus are not quite orthogonal, so some room is kept."""


def with_phase(
    sampled: SampledFunction,
    infidelity: float,
    method: SampledMethod,
    share: float,
    cost: CostModel,
) -> Candidate:
    """Apply ``method``, which needs a real function. The phase gets ``share`` of the budget."""
    if sampled.is_real:
        return method(sampled, infidelity)

    def build(real: SampledFunction, angle: SampledFunction) -> Candidate:
        return _with_angle(sampled, real, angle, infidelity, method, share, cost)

    signed, angle = split_phase(sampled)
    best = build(signed, angle)
    # A signed function is smoother than its modulus, but further from the uniform state.
    if signed.values.min() < 0 < signed.values.max() and np.ptp(angle.values) > 0:
        with suppress(OutOfReach):
            rival = build(*split_phase(sampled, may_change_sign=False))
            best = min(best, rival, key=lambda candidate: cost.of(candidate.resources))
    return best


def _with_angle(
    sampled: SampledFunction,
    real: SampledFunction,
    angle: SampledFunction,
    infidelity: float,
    method: SampledMethod,
    share: float,
    cost: CostModel,
) -> Candidate:
    encoding = cheapest_angle(angle, share * infidelity, cost.within(math.inf))
    lost = sampled.infidelity(real.values * np.exp(1j * encoding.values))
    candidate = method(real, infidelity - _LOSS_MARGIN * lost - _SPARE * share * infidelity)
    program = candidate.program
    bits = sum(sampled.bits)
    program.apply(EncodedPhaseGate(encoding, bits, share * infidelity), range(bits))
    program.global_phase -= float(angle.error_weights @ (encoding.values - angle.values))
    return candidate.after_losing(lost)
