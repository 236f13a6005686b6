"""Plan exact amplitude amplification: the envelope, the number of rounds and the flag's angle.

A sampled real function goes in, and an :class:`AmplificationPlan` comes out. The *envelope* is a
coarse start state that bounds ``|f|`` from above. The closer it is, the larger the amplitude of the
flag, and the fewer rounds are needed. The flag's rotation is then scaled down just enough that a
whole number of rounds ends at probability 1.
"""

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
"""The most rounds of amplification. Each calls the oracle, so more would be millions of gates."""

_MAX_ENVELOPE_BITS = 10
"""The most qubits of an envelope. A finer one would cost as much as the oracle call it saves."""

_ORACLE_CALL = Gates(cx=900, toffoli=200, rotations=20)
"""The gates of a typical oracle call. It serves only to weigh a finer envelope against rounds."""

_ENVELOPE_CELL = Gates(cx=2, rotations=2)
"""The gates that each cell of the envelope adds to a round, which prepares and unprepares it."""

_SAME_HEIGHT = 2e-3
"""Cells of the envelope whose heights agree to this fraction get the same height."""

_MAX_SINE = 0.98
"""The largest sine of the flag's angle. Nearer to 1 the arcsine is too steep to fit cheaply."""

_NEWTON_STEPS = 6
"""The calibration starts close to its answer, and reaches round-off in this many steps."""

_MAX_NEWTON_STEP = 0.2
"""The most by which one step changes the factor, so that a small slope cannot throw it far."""

_ROUND_OFF = 1e-13
"""An envelope whose norm exceeds that of f by less than this equals ``|f|``, and needs no round."""


@dataclass(frozen=True, eq=False)
class AmplificationPlan:
    """Start from an envelope, rotate a flag in proportion to ``f / envelope``, and amplify it.

    Attributes:
        sampled: The function f.
        top_bits: How many of each variable's most significant bits the envelope depends on.
        envelope: Its value on each cell of those bits, with mean square 1.
        rounds: The number of Grover iterations.
    """

    sampled: SampledFunction
    top_bits: list[int]
    envelope: Reals
    rounds: int

    @property
    def flag_amplitude(self) -> float:
        """The amplitude of the flag that ``rounds`` iterations amplify to exactly 1."""
        return math.sin(math.pi / (4 * self.rounds + 2))

    def envelope_at(self, indices: Indices) -> Reals:
        """The envelope's value at these grid indices."""
        values: Reals = self.envelope[self.sampled.cell_of(indices, self.top_bits)]
        return values

    def angle_of(self, ratios: Values) -> Reals:
        """The flag's angle where f is this multiple of the envelope."""
        angles: Reals = np.arcsin(np.clip(self.flag_amplitude * ratios, -1, 1))
        return angles

    def sampled_angle(self) -> SampledFunction:
        """The flag's angle as a function to fit, weighted so that its error is an infidelity."""

        def angle(values: Values, indices: Indices) -> Reals:
            heights = self.envelope_at(indices)
            return self.angle_of(values / np.where(heights > 0, heights, np.inf))

        def importance(indices: Indices) -> Reals:
            return (self.envelope_at(indices) / self.flag_amplitude) ** 2

        return replace(self.sampled.derived(angle), importance=importance)

    def calibrate(self, angles: Reals) -> tuple[float, float]:
        """Scale the oracle's approximate angles so that the amplification is exact again.

        ``angles`` are its values at the sample points.

        Returns:
            The factor for the angles, found by Newton's method, and the infidelity that remains.
        """
        sampled = self.sampled
        heights = self.envelope_at(sampled.indices)
        factor = 1.0

        def flag_probability(factor: float) -> float:
            return float(sampled.mean((heights * np.sin(factor * angles)) ** 2))

        for _ in range(_NEWTON_STEPS if self.rounds else 0):
            slope = sampled.mean(heights**2 * angles * np.sin(2 * factor * angles))
            step = (flag_probability(factor) - self.flag_amplitude**2) / slope
            factor -= np.clip(step, -_MAX_NEWTON_STEP, _MAX_NEWTON_STEP)
        final_angle = (2 * self.rounds + 1) * math.asin(math.sqrt(min(flag_probability(factor), 1)))
        wrong_shape = sampled.infidelity(heights * np.sin(factor * angles))
        return factor, math.cos(final_angle) ** 2 + math.sin(final_angle) ** 2 * wrong_shape


def plan_amplification(
    sampled: SampledFunction, cost: CostModel, *, with_envelope: bool
) -> AmplificationPlan:
    """Choose the coarsest envelope that needs at most one round, or else the cheapest one.

    Without ``with_envelope`` the start state is uniform.

    Raises:
        OutOfReach: If more than ``MAX_ROUNDS`` rounds are needed.
    """
    plans = []
    for total in range(min(sum(sampled.bits), _MAX_ENVELOPE_BITS if with_envelope else 0) + 1):
        plans.append(_with_envelope(sampled, share_bits(sampled.bits, total)))
        if plans[-1].rounds <= 1:
            return plans[-1]
    call = cost.estimate(_ORACLE_CALL)
    cell = cost.estimate(_ENVELOPE_CELL)
    plan = min(plans, key=lambda p: (p.rounds + 1) * (call + cell * len(p.envelope)))
    if plan.rounds > MAX_ROUNDS:
        raise OutOfReach(
            f"f is too peaked: its filling ratio calls for {plan.rounds:,} rounds of "
            f"amplification, and the limit is {MAX_ROUNDS:,}. Narrow the domain, or use "
            'method="mps".'
        )
    return plan


def _with_envelope(sampled: SampledFunction, top_bits: list[int]) -> AmplificationPlan:
    """Make the plan whose envelope is the maximum of ``|f|`` on each cell of these top bits."""
    envelope = np.zeros(2 ** sum(top_bits))
    np.maximum.at(envelope, sampled.cell_of(sampled.indices, top_bits), np.abs(sampled.values))
    # Heights that are all but equal would only add tiny rotations to the envelope's circuit.
    for higher, lower in pairwise(np.argsort(-envelope)):
        if envelope[lower] > (1 - _SAME_HEIGHT) * envelope[higher]:
            envelope[lower] = envelope[higher]
    # f has mean square 1, so the flag's amplitude can be at most 1 / excess.
    excess = math.sqrt(np.mean(envelope**2))
    return AmplificationPlan(sampled, top_bits, envelope / excess, rounds_for(excess))


def rounds_for(excess: float) -> int:
    """The rounds that are needed if the envelope's norm is this many times that of f."""
    if excess <= 1 + _ROUND_OFF:
        return 0
    return math.ceil(math.pi / (4 * math.asin(_MAX_SINE / excess)) - 0.5)
