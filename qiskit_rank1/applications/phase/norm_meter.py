"""Measure a mean square: find it by doubling the time, then pin it down with fresh shots.

Times and eigenvalues are in units of the bound on ``|f|**2``, so the eigenvalue is at most 1. Only
:class:`Probe`, which compiles the circuits, sees the function.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from qiskit_rank1.applications.phase.phase_fit import Fit, Readings, fit_eigenvalue
from qiskit_rank1.applications.phase.probe import Probe

MIN_RTOL = 1e-4
"""A finer error would take more shots and steps than can be simulated."""

MIN_EIGENVALUE = 1e-9
"""The search gives up where the mean square is below this part of the squared bound."""

MAX_EIGENVALUE = 1.1
"""The eigenvalue is at most 1, but for the oracle's error."""

_GUARANTEED_OVERLAP = 0.8
"""``|+>`` overlaps ``|f|`` by the eigenvalue at least, less room for the oracle's error."""

_FIRST_TIME = 0.6 * math.pi
"""Short enough that the largest eigenvalue's phase cannot wrap round."""

_SEARCH_SHOTS, _SEARCH_SIGMAS = 256, 4.0
"""The search only brackets the eigenvalue, but must hardly ever miss it."""

_SEARCH_RTOL, _SEARCH_BIAS = 0.01, 1.0
"""So its oracle may be coarse, and its steps' error as large as the shot noise."""

_SHOT_GROWTH = 1.4
"""More shots at each doubling of the time, as the guaranteed overlap falls with the eigenvalue."""

_CLEAR_PHASE = 0.1
"""A phase above this many radians has been seen, and is not noise."""

_BRACKET_MARGIN = 0.05
"""Widens the search's interval, so that the final fit does not end on its edge."""

_FINAL_RISK = 0.9
"""The final shots' share of the chance of failing. The search has the rest."""

_SHOT_MARGIN, _RETRY_MARGIN, _MOST_RETRY_GROWTH = 1.15, 1.3, 8
"""Spare shots make a repeat rare, and one poor fit must not run the next far too long."""

_MOST_MISSES = 3
"""So many fits outside the search's interval are not chance."""

_ORACLE_SHARE, _STEP_BIAS = 0.15, 0.5
"""The oracle's part of ``rtol``, and the steps' error in units of the shot noise."""


@dataclass(frozen=True)
class Method:
    """How an eigenphase is read.

    Attributes:
        most_phase: The search doubles the time only while the phase is sure to stay below this.
        found_ratio: It ends when the ends of its interval are within this factor.
        final_phases: The phases at which the final shots are taken.
        efficiency: The part of the quantum Fisher information that those shots are sure to give.
    """

    phase_qubits: int
    most_phase: float
    found_ratio: float
    final_phases: tuple[float, ...]
    efficiency: float

    def final_qubits(self, rtol: float) -> int:
        """One more phase qubit quarters the shots and about doubles the steps."""
        extra = min(max(int(math.log(0.01 / rtol, 4)), 0), 3)
        return self.phase_qubits + (extra if self.phase_qubits > 1 else 0)


METHODS = {
    # A phase of 2 pi / 3 lies between two readings, where they say most, for any register.
    "qpe": Method(2, 1.5 * math.pi, 1.7, (2 * math.pi / 3,), 0.95),
    # Opposite slopes, on either side of the signal's first zero, separate out the overlap.
    "hadamard": Method(1, 2.5 * math.pi, 1.4, (2 * math.pi - 1.2, 2 * math.pi + 1.2), 0.65),
}


class NormMeter:
    """Measures the eigenvalue of a probe's matrix, ever more precisely on request."""

    def __init__(self, probe: Probe, method: str, confidence: float) -> None:
        self._probe, self._method = probe, METHODS[method]
        self._confidence = confidence
        self._found: Fit | None = None
        self._seen: list[Readings] = []

    def search(self) -> Fit:
        """Double the time until the shots show the eigenvalue to some tens of per cent."""
        if self._found is not None:
            return self._found
        probe, method = self._probe, self._method
        sigmas = max(_SEARCH_SIGMAS, _sigmas(1 - (1 - self._confidence) / 100))
        oracle_bias = probe.choose_oracle(_SEARCH_RTOL)
        times, shots, data = [_FIRST_TIME], _SEARCH_SHOTS, self._seen
        pending, ceiling = times[:], MAX_EIGENVALUE
        while True:
            seen = any(entry.counts[1:].any() for entry in data)
            advice = "Raise max_shots, or start from an initial state close to f."
            advice = advice if seen or not data else f"No nonzero phase was seen. {advice}"
            probe.executor.require_shots(shots * len(pending), advice)
            if times[-1] * MIN_EIGENVALUE > method.most_phase or not probe.can_reach(
                times[-1] / method.most_phase
            ):
                raise RuntimeError(
                    f"The search found no {'clear' if seen else 'nonzero'} phase in "
                    f"{probe.executor.shots:,} shots, up to the longest evolution allowed. Start "
                    "from an initial state that overlaps f, and keep max_value close to max|f|."
                )
            data += [probe.read(t, method.phase_qubits, shots, _SEARCH_BIAS) for t in pending]
            limits = MIN_EIGENVALUE / 10, ceiling
            hopeful = fit_eigenvalue(data, *limits, sigmas, _GUARANTEED_OVERLAP)
            fit = hopeful if probe.is_uniform else fit_eigenvalue(data, *limits, sigmas)
            if _checked(fit).high <= method.found_ratio * fit.low:
                self._found = _widened(fit, oracle_bias)
                return self._found
            ceiling = min(ceiling, 2 * fit.high)
            # Once a phase shows, a start of poor overlap must not pass for a small eigenvalue.
            highest = fit.high if fit.low * times[-1] > _CLEAR_PHASE else hopeful.high
            if 2 * times[-1] * highest <= method.most_phase:
                times.append(2 * times[-1])
                pending, shots = times[-1:], math.ceil(_SHOT_GROWTH * shots)
            else:
                # Another start has no guaranteed overlap, so the short times too may have missed.
                shots *= 4
                pending = times[-len(method.final_phases) :] if probe.is_uniform else times

    def measure(self, rtol: float) -> Fit:
        """An interval whose every point is within ``rtol`` of the value, from shots of its own."""
        probe, method, found = self._probe, self._method, self.search()
        oracle_bias = probe.choose_oracle(_ORACLE_SHARE * rtol)
        limits = _widened(found, oracle_bias + _BRACKET_MARGIN)
        sigmas = _sigmas(1 - _FINAL_RISK * (1 - self._confidence))
        qubits, phases = method.final_qubits(rtol), np.array(method.final_phases)
        information = method.efficiency * found.overlap * (4**qubits - 1) / 3 * (phases @ phases)
        spare = rtol / (1 + rtol) - oracle_bias
        shots = max(
            _SHOT_MARGIN * ((sigmas + _STEP_BIAS) / spare) ** 2 / information, _SEARCH_SHOTS
        )
        aim, misses = found.value, 0
        while True:
            probe.executor.require_shots(shots * len(phases), "Raise max_shots or rtol.")
            bias = _STEP_BIAS / math.sqrt(len(phases))
            data = [probe.read(p / aim, qubits, math.ceil(shots), bias) for p in phases.tolist()]
            self._seen += data
            fit = _checked(fit_eigenvalue(data, limits.low, limits.high, sigmas))
            if fit.overlap * shots > 1 and limits.low < fit.value < limits.high:
                fit = _widened(fit, oracle_bias)
                error = max(fit.value / fit.low - 1, 1 - fit.value / fit.high)
                if error <= rtol:
                    return fit
                shots *= min(
                    _RETRY_MARGIN * ((error - oracle_bias) / spare) ** 2, _MOST_RETRY_GROWTH
                )
            elif (misses := misses + 1) == _MOST_MISSES:
                raise _misfit()
            # A poor aim leaves two eigenvalues that fit. All the shots together tell them apart.
            aim = fit_eigenvalue(self._seen, limits.low, limits.high, sigmas).value


def _sigmas(confidence: float) -> float:
    return float(ndtri((1 + confidence) / 2))


def _widened(fit: Fit, bias: float) -> Fit:
    return replace(fit, low=fit.low / (1 + bias), high=fit.high / (1 - bias))


def _checked(fit: Fit) -> Fit:
    if not fit.is_plausible:
        raise _misfit()
    return fit


def _misfit() -> RuntimeError:
    return RuntimeError(
        "The shots do not fit the signal of a rank-1 evolution, so no estimate from them can be "
        "trusted. The sampler is probably too noisy for circuits of this depth."
    )
