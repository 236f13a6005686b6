"""Plan exact amplitude amplification: the envelope, the rounds and the flag's angle."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.sampled_function import SampledFunction, share_bits

MAX_ROUNDS = 10_000

_MAX_ENVELOPE_BITS = 10
"""A finer envelope would cost as much as the oracle call that it saves."""

_ORACLE_CALL = Gates(cx=900, toffoli=200, rotations=20)
"""A typical one, only to weigh a finer envelope against more rounds."""

_ENVELOPE_CELL = Gates(cx=2, rotations=2)
"""Each round prepares the envelope and undoes it."""

_SAME_HEIGHT = 2e-3
"""Cells of the envelope that agree to this part get one height."""

_MAX_SINE = 0.98
"""The arcsine is steep near 1, so the flag's amplitude stays below this."""

_NEWTON_STEPS, _MAX_NEWTON_STEP = 6, 0.2
"""The calibration starts close, and is at round-off after these."""


@dataclass(frozen=True, eq=False)
class Amplification:
    """Start from an envelope of ``|f|``, rotate a flag by ``arcsin(f / envelope)``, and amplify.

    Attributes:
        top_bits: The bits of each variable on which the envelope depends.
        envelope: Its value on each cell of those bits, with mean square 1.
    """

    sampled: SampledFunction
    top_bits: list[int]
    envelope: Reals
    rounds: int

    @property
    def flag_amplitude(self) -> float:
        """The amplitude from which the rounds reach exactly 1."""
        return math.sin(math.pi / (4 * self.rounds + 2))

    def envelope_at(self, indices: Indices) -> Reals:
        values: Reals = self.envelope[self.sampled.cell_of(indices, self.top_bits)]
        return values

    def angle_of(self, ratios: Values) -> Reals:
        """The flag's angle where f is this multiple of the envelope."""
        angles: Reals = np.arcsin(np.clip(self.flag_amplitude * ratios, -1, 1))
        return angles

    def sampled_angle(self) -> SampledFunction:
        """The flag's angle, with each error weighted by its cost in infidelity."""

        def angle(values: Values, indices: Indices) -> Reals:
            heights = self.envelope_at(indices)
            return self.angle_of(values / np.where(heights > 0, heights, np.inf))

        def importance(indices: Indices) -> Reals:
            return (self.envelope_at(indices) / self.flag_amplitude) ** 2

        return replace(self.sampled.derived(angle), importance=importance)

    def calibrate(self, angles: Reals) -> tuple[float, float]:
        """The factor that makes these sampled angles amplify exactly, and the infidelity left."""
        sampled, heights, factor = self.sampled, self.envelope_at(self.sampled.indices), 1.0

        def flagged(factor: float) -> float:
            return float(sampled.mean((heights * np.sin(factor * angles)) ** 2))

        for _ in range(_NEWTON_STEPS if self.rounds else 0):
            slope = sampled.mean(heights**2 * angles * np.sin(2 * factor * angles))
            step = (flagged(factor) - self.flag_amplitude**2) / slope
            factor -= np.clip(step, -_MAX_NEWTON_STEP, _MAX_NEWTON_STEP)
        final_angle = (2 * self.rounds + 1) * math.asin(math.sqrt(min(flagged(factor), 1)))
        wrong_shape = sampled.infidelity(heights * np.sin(factor * angles))
        return factor, math.cos(final_angle) ** 2 + math.sin(final_angle) ** 2 * wrong_shape


def plan_amplification(
    sampled: SampledFunction, cost: CostModel, *, with_envelope: bool
) -> Amplification:
    """The coarsest envelope that needs one round, or else the one that costs least."""
    plans = []
    for total in range(min(sum(sampled.bits), _MAX_ENVELOPE_BITS if with_envelope else 0) + 1):
        plans.append(_with_envelope(sampled, share_bits(sampled.bits, total)))
        if plans[-1].rounds <= 1:
            return plans[-1]
    call, cell = cost.estimate(_ORACLE_CALL), cost.estimate(_ENVELOPE_CELL)
    plan = min(plans, key=lambda p: (p.rounds + 1) * (call + cell * len(p.envelope)))
    if plan.rounds > MAX_ROUNDS:
        raise OutOfReach(
            f"f is too peaked: its filling ratio calls for {plan.rounds:,} rounds of "
            f"amplification, and the limit is {MAX_ROUNDS:,}. Narrow the domain, or use "
            'method="mps".'
        )
    return plan


def _with_envelope(sampled: SampledFunction, top_bits: list[int]) -> Amplification:
    envelope = np.zeros(2 ** sum(top_bits))
    np.maximum.at(envelope, sampled.cell_of(sampled.indices, top_bits), np.abs(sampled.values))
    # Heights that are all but equal would only add tiny rotations to the envelope's circuit.
    for higher, lower in pairwise(np.argsort(-envelope)):
        if envelope[lower] > (1 - _SAME_HEIGHT) * envelope[higher]:
            envelope[lower] = envelope[higher]
    excess = math.sqrt(np.mean(envelope**2))
    rounds = 0
    if excess > 1 + 1e-13:
        rounds = math.ceil(math.pi / (4 * math.asin(_MAX_SINE / excess)) - 0.5)
    return Amplification(sampled, top_bits, envelope / excess, rounds)
