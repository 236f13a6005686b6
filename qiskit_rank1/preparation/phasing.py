"""Prepare a complex function as a real one, and apply its phase once at the end."""

from __future__ import annotations

import numpy as np

from qiskit_rank1.functions.phases import split_phase
from qiskit_rank1.functions.signal import Signal
from qiskit_rank1.oracles.loader import FunctionPhaseGate, cheapest_angle
from qiskit_rank1.preparation.candidate import Draft
from qiskit_rank1.preparation.windowing import SignalMethod


def with_phase(signal: Signal, infidelity: float, method: SignalMethod, share: float) -> Draft:
    """Apply ``method``, which needs a real signal. The phase may take ``share`` of the budget."""
    if signal.is_real:
        return method(signal, infidelity)
    real, angle = split_phase(signal)
    readout = cheapest_angle(angle, share * infidelity)
    lost = signal.infidelity(real.values * np.exp(1j * readout.values))
    draft = method(real, infidelity - 1.2 * lost - 0.01 * share * infidelity)
    program = draft.program
    program.apply(FunctionPhaseGate(readout, sum(signal.bits)), range(sum(signal.bits)))
    program.global_phase -= float(angle.error_weights @ (readout.values - angle.values))
    return draft.after_losing(lost)
