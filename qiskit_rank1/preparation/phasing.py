"""Prepare a complex function as a real one, and apply its phase once at the end."""

from __future__ import annotations

import numpy as np

from qiskit_rank1.functions.phases import split_phase
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.loader import EncodedPhaseGate, cheapest_angle
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.windowing import SampledMethod


def with_phase(
    sampled: SampledFunction, infidelity: float, method: SampledMethod, share: float
) -> Candidate:
    """Apply ``method``, which needs a real function. The phase may take ``share`` of the budget."""
    if sampled.is_real:
        return method(sampled, infidelity)
    real, angle = split_phase(sampled)
    encoding = cheapest_angle(angle, share * infidelity)
    lost = sampled.infidelity(real.values * np.exp(1j * encoding.values))
    candidate = method(real, infidelity - 1.2 * lost - 0.01 * share * infidelity)
    program = candidate.program
    program.apply(EncodedPhaseGate(encoding, sum(sampled.bits)), range(sum(sampled.bits)))
    program.global_phase -= float(angle.error_weights @ (encoding.values - angle.values))
    return candidate.after_losing(lost)
