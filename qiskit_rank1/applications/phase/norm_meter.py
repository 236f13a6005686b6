"""Measure ``mean|f|**2`` as the eigenvalue of ``A / N`` (the paper's Appendices D 1 and E 2).

A search doubles the evolution time until a phase shows, which brackets the eigenvalue. Fresh shots
at the most informative time then pin it down to the tolerance.

Times and eigenvalues are in units of the bound on ``|f|**2``, so the eigenvalue is at most 1. Only
:class:`Probe`, which compiles the circuits, sees the function.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from qiskit_rank1.applications.phase.phase_fit import EigenvalueFit, Readings, fit_eigenvalue
from qiskit_rank1.applications.phase.probe import Probe
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget

MIN_RTOL = 1e-4
"""The finest relative tolerance. A finer one takes more shots and steps than can be simulated."""

MIN_EIGENVALUE = 1e-9
"""The search gives up where the mean square is below this part of the squared bound."""

MAX_EIGENVALUE = 1.1
"""The eigenvalue is at most 1, but for the oracle's error."""

_GUARANTEED_OVERLAP = 0.8
"""The fidelity of ``|+>`` with ``|f|`` is at least this many times the eigenvalue. With an exact
oracle the factor would be 1.
"""

_FIRST_TIME = 0.6 * math.pi
"""The search starts at this time, at which even the largest eigenvalue's phase cannot wrap round.
"""

_SEARCH_SHOTS = 256
"""The shots of the search's first circuit, and the fewest of any circuit."""

_SEARCH_SIGMAS = 4.0
"""The least half-width of the search's interval, in standard errors. It must hardly ever miss."""

_SEARCH_RISK = 0.01
"""Each fit of the search may miss with this fraction of the chance that ``confidence`` allows."""

_SEARCH_RTOL = 0.01
"""The relative bias of the search's oracle, which may be coarse as it only brackets the value."""

_SEARCH_BIAS = 1.0
"""The error of the search's steps, in units of the shot noise."""

_SHOT_GROWTH = 1.4
"""The shots grow by this factor when the time doubles, as a small eigenvalue means a poor overlap.
"""

_REPEAT_GROWTH = 4
"""They grow by this factor when the time cannot double, which halves the noise instead."""

_CLEAR_PHASE = 0.1
"""A phase above this many radians has been seen, and is not noise."""

_BRACKET_MARGIN = 0.05
"""The search's interval is widened by this fraction, so that the final fit is not on its edge."""

_FINAL_RISK = 0.9
"""The final shots' share of the chance of failing. The search has the rest."""

_SHOT_MARGIN = 1.15
"""The final fit takes this many times the shots that should suffice, so that a retry is rare."""

_RETRY_MARGIN = 1.3
"""The same margin for a retry."""

_MOST_RETRY_GROWTH = 8
"""A retry takes at most this many times the shots, in case the last fit was poor by chance."""

_MOST_MISSES = 3
"""After this many final fits outside the search's interval, the shots cannot be trusted."""

_STEP_BIAS = 0.5
"""The error of the final circuits' steps, in units of the shot noise."""

_COARSE_RTOL = 0.01
"""Phase estimation gets one more qubit for each factor of 4 by which ``rtol`` is below this."""

_MAX_EXTRA_QUBITS = 3
"""The most phase qubits that it gains in that way."""


@dataclass(frozen=True)
class PhaseReadout:
    """The settings of one way to read the eigenphase: phase estimation, or the Hadamard test.

    Attributes:
        phase_qubits: The size of the phase register during the search.
        most_phase: The search doubles the time only while the phase is sure to stay below this.
        found_ratio: The search ends when the ends of its interval are within this factor.
        final_phases: The phases at which the final shots are taken.
        efficiency: The fraction of the quantum Fisher information that those shots surely give.
    """

    phase_qubits: int
    most_phase: float
    found_ratio: float
    final_phases: tuple[float, ...]
    efficiency: float

    def final_qubits(self, rtol: float) -> int:
        """Return the size of the phase register for the final shots.

        One more qubit quarters the shots and about doubles the steps. The Hadamard test keeps one.
        """
        if self.phase_qubits == 1:
            return 1
        extra = int(math.log(_COARSE_RTOL / rtol, 4))
        return self.phase_qubits + min(max(extra, 0), _MAX_EXTRA_QUBITS)


METHODS = {
    # A phase of 2 pi / 3 lies between two readings, where they say most, for any register.
    "qpe": PhaseReadout(
        phase_qubits=2,
        most_phase=1.5 * math.pi,
        found_ratio=1.7,
        final_phases=(2 * math.pi / 3,),
        efficiency=0.95,
    ),
    # Opposite slopes, on either side of the signal's first zero, separate out the overlap.
    "hadamard": PhaseReadout(
        phase_qubits=1,
        most_phase=2.5 * math.pi,
        found_ratio=1.4,
        final_phases=(2 * math.pi - 1.2, 2 * math.pi + 1.2),
        efficiency=0.65,
    ),
}


class NormMeter:
    """Measures the eigenvalue of a probe's matrix. It searches once, and can then measure often."""

    def __init__(self, probe: Probe, method: str, confidence: float) -> None:
        self._probe = probe
        self._method = METHODS[method]
        self._confidence = confidence
        self._found: EigenvalueFit | None = None
        self._seen: list[Readings] = []

    def search(self) -> EigenvalueFit:
        """Bracket the eigenvalue to some tens of per cent, by doubling the evolution time."""
        if self._found is not None:
            return self._found
        probe, method = self._probe, self._method
        sigmas = max(_SEARCH_SIGMAS, _standard_errors(1 - _SEARCH_RISK * (1 - self._confidence)))
        oracle_bias = probe.choose_oracle(_SEARCH_RTOL)
        times = [_FIRST_TIME]
        pending = [_FIRST_TIME]  # The times at which the next round takes shots.
        shots = _SEARCH_SHOTS
        ceiling = MAX_EIGENVALUE
        data = self._seen
        while True:
            seen = any(entry.counts[1:].any() for entry in data)
            advice = "Raise max_shots, or start from an initial state close to f."
            advice = advice if seen or not data else f"No nonzero phase was seen. {advice}"
            probe.executor.require_shots(shots * len(pending), advice)
            is_too_long = times[-1] * MIN_EIGENVALUE > method.most_phase
            if is_too_long or not probe.can_reach(times[-1] / method.most_phase):
                raise RuntimeError(
                    f"The search found no {'clear' if seen else 'nonzero'} phase in "
                    f"{probe.executor.shots:,} shots, up to the longest evolution allowed. Start "
                    "from an initial state that overlaps f, and keep max_value close to max|f|."
                )
            data += [probe.read(t, method.phase_qubits, shots, _SEARCH_BIAS) for t in pending]
            limits = MIN_EIGENVALUE / 10, ceiling
            # This fit assumes the overlap that only the start |+> is sure to have.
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
                pending = times[-1:]
                shots = math.ceil(_SHOT_GROWTH * shots)
            else:
                # Another start has no guaranteed overlap, so the short times too may have missed.
                shots *= _REPEAT_GROWTH
                pending = times[-len(method.final_phases) :] if probe.is_uniform else times

    def measure(self, rtol: float) -> EigenvalueFit:
        """Take fresh shots until the value is within ``rtol`` of every point of its interval."""
        probe, method, found = self._probe, self._method, self.search()
        oracle_bias = probe.choose_oracle(ErrorBudget(rtol).part(shares.NORM_ESTIMATION.oracle))
        limits = _widened(found, oracle_bias + _BRACKET_MARGIN)
        sigmas = _standard_errors(1 - _FINAL_RISK * (1 - self._confidence))
        qubits = method.final_qubits(rtol)
        phases = np.array(method.final_phases)
        # The Fisher information about the eigenvalue's logarithm, from one shot at each phase.
        information = method.efficiency * found.overlap * (4**qubits - 1) / 3 * (phases @ phases)
        spare = rtol / (1 + rtol) - oracle_bias
        shots = max(
            _SHOT_MARGIN * ((sigmas + _STEP_BIAS) / spare) ** 2 / information, _SEARCH_SHOTS
        )
        aim = found.value
        misses = 0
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


def _standard_errors(confidence: float) -> float:
    """Return the half-width of a normal interval of this confidence, in standard errors."""
    return float(ndtri((1 + confidence) / 2))


def _widened(fit: EigenvalueFit, bias: float) -> EigenvalueFit:
    """Widen the fit's interval to allow for this relative bias."""
    return replace(fit, low=fit.low / (1 + bias), high=fit.high / (1 - bias))


def _checked(fit: EigenvalueFit) -> EigenvalueFit:
    """Return the fit, or raise if the shots do not look like a rank-1 evolution."""
    if not fit.is_plausible:
        raise _misfit()
    return fit


def _misfit() -> RuntimeError:
    return RuntimeError(
        "The shots do not fit the signal of a rank-1 evolution, so no estimate from them can be "
        "trusted. The sampler is probably too noisy for circuits of this depth."
    )
