"""Decide when the shots of an estimate can be trusted, and refuse those of a noisy sampler.

A *check* is a few extra shots at the depths where noise shows best. The first goes with the last
stage of the ladder. Others follow until the odds of harmful noise are low enough, or so high that
the estimate is refused.
"""

from __future__ import annotations

import math

from qiskit_rank1.applications.amplitude.ladder import LadderStage, Rung
from qiskit_rank1.applications.amplitude.posterior import Posterior

ACCEPTED_ODDS = 0.3
"""An interval is returned only once the odds of harmful noise are below this."""

_WARY_ODDS = 0.01
"""The same, for a sampler that is known to have some noise."""

_WARY_REFUSAL = 1e4
"""Such a sampler is refused once the odds are above this, or if it fails the last check."""

_CERTAIN_ODDS = 1e6
"""Any other is refused at once if the shots favour harmful noise this much over none at all."""

_FINAL_ODDS = 1e5
"""The same, after the last check that is allowed. A sampler without noise seldom gets that far."""

_LEAST_EVIDENCE = 1.0
"""No check aims to lower the log odds of harmful noise by less than this."""

_CHECK_SIZES = (1, 1, 2, 4, 6, 8)
"""The relative size of each check for noise. The second usually follows a near miss, and later ones
grow to save jobs. After the last, the estimate is either trusted or refused."""

_FEW_OUTCOMES = 3
"""If the first job has fewer zeros or fewer ones than this, the qubit may be stuck."""

_FEW_FOR_SHORT_LADDER = 7
"""With fewer than this it may be damped, which a ladder shows only if it gets deep enough."""

FLIPPING_RUNGS = [Rung(calls, 3) for calls in range(3, 15, 2)]
"""The job that then follows. The margins make it give both outcomes, whatever the mean is."""


class NoiseChecks:
    """Plans and judges the checks of one posterior. ``is_wary`` asks for thorough ones.

    Attributes:
        count: The checks so far.
        is_passed: Whether the shots have ruled out harmful noise.
    """

    def __init__(self, posterior: Posterior, is_wary: bool) -> None:
        self._posterior = posterior
        self._accepted_odds = math.log(_WARY_ODDS if is_wary else ACCEPTED_ODDS)
        self.count = 0
        self._is_wary = is_wary
        self.is_passed = False

    def may_be_stuck(self, is_short: bool) -> bool:
        """Whether the first job was so one-sided that ``FLIPPING_RUNGS`` must follow it.

        ``is_short`` says that the ladder may end before any of its circuits flips the qubit.
        """
        few = _FEW_FOR_SHORT_LADDER if is_short else _FEW_OUTCOMES
        return len(self._posterior.stages) == 1 and self._posterior.rarer_outcomes() < few

    def add_to(self, stage: LadderStage) -> None:
        """Add the shots of one more check to a stage."""
        # Before the first check, the odds say nothing about circuits as deep as these.
        odds = self._posterior.noise_odds if self.count else 0.0
        evidence = max(odds - self._accepted_odds, _LEAST_EVIDENCE)
        stage.check_noise(evidence * _CHECK_SIZES[self.count], self._posterior.deepest)
        self.count += 1

    def judge(self) -> None:
        """Decide whether the shots so far pass, or need another check.

        Raises:
            RuntimeError: If they show harmful noise.
        """
        posterior = self._posterior
        is_suspect = posterior.noise_odds > self._accepted_odds
        is_final = self.count >= len(_CHECK_SIZES)
        if self._is_wary:
            is_misfit = is_final or posterior.noise_odds > math.log(_WARY_REFUSAL)
        else:
            is_misfit = posterior.misfit > math.log(_FINAL_ODDS if is_final else _CERTAIN_ODDS)
        is_stuck = len(posterior.stages) > 1 and not posterior.rarer_outcomes()
        if (is_suspect and is_misfit) or is_stuck:
            raise RuntimeError(
                "The shots do not fit the signal of amplitude amplification, so no estimate from "
                "them can be trusted. The sampler is probably too noisy for circuits of this "
                "depth. A larger rtol or atol may take shallower ones."
            )
        self.is_passed = is_final or (self.count > 0 and not is_suspect)
