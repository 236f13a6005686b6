"""Integrate a function. To the phase estimators each part of one sign is a root's mean square."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from qiskit_rank1.applications.amplitude.estimation import estimate_mean
from qiskit_rank1.applications.estimate import Estimate, check_atol, check_confidence
from qiskit_rank1.applications.execution import Executor, Seed
from qiskit_rank1.applications.many_variables import require_fit
from qiskit_rank1.applications.norms import DEFAULT_MAX_SHOTS, MAX_READING_INFIDELITY, check_rtol
from qiskit_rank1.applications.phase.norm_meter import MAX_EIGENVALUE, METHODS, MIN_RTOL, NormMeter
from qiskit_rank1.applications.phase.probe import Probe
from qiskit_rank1.core.types import Domain, FunctionLike, Sizes
from qiskit_rank1.core.validation import check_choice, check_integer
from qiskit_rank1.functions.derived import require_derivable
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.reading.distributions import is_distribution
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, read_function
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.analysis import root_mean_square
from qiskit_rank1.oracles.values import FunctionValues, read_values

MAX_CANCELLATION = 100
"""Without ``atol``, the parts of f may add up to at most this many times the integral."""

_NEGLIGIBLE_SHARE = 0.05
"""The share of the tolerance below which a part's bound costs less than measuring it."""

_AIM = 0.97
"""Aim just inside a tolerance, so that a round seldom has to be repeated."""

_CLEAR_OF_ZERO = 1.5
"""A sum of this many errors is known well enough to set the next round's precision."""

_BLIND_RTOL, _BLIND_SHRINK = 0.02, 1 / 3
"""Until then, a round reaches this part of the total size, and cuts the error by this factor."""

_LOOSEST_RTOL, _ROUND_SHRINK = 0.1, 0.9
"""Every round improves on the search and on the round before, so that the rounds end."""


def integrate(
    f: FunctionLike,
    num_state_qubits: Sizes,
    *,
    domain: Domain | None = None,
    pad: bool = False,
    method: str = "qpe",
    rtol: float = 0.02,
    atol: float = 0.0,
    confidence: float = 0.95,
    max_shots: int = DEFAULT_MAX_SHOTS,
    sampler: BaseSamplerV2 | None = None,
    pass_manager: PassManager | None = None,
    seed: Seed = None,
) -> Estimate[float] | Estimate[complex]:
    """Estimate the integral of f as its sum over the grid, times the volume of a cell.

    f may be signed or complex, and have several variables. A distribution stands for its density.

    Args:
        f: A callable with one argument for each variable, an array of samples, a SciPy distribution
            or a `FunctionOracle`.
        num_state_qubits: The qubits of the grid, or a sequence of them with one for each variable.
        domain: The interval ``(a, b)``, or one for each variable. The default is ``(0, 1)``, or for
            a distribution an interval that holds nearly all of its mass.
        pad: Whether to fill a short array with zeros along each axis. The domain includes them.
        method: ``"amplitude"`` for amplitude estimation, which takes the fewest oracle calls;
            ``"qpe"`` for phase estimation; or ``"hadamard"`` to fit the Hadamard test's signal.
        rtol: The relative error that the whole interval must meet, from 1e-4 to below 1.
        atol: An absolute error that is also acceptable. An integral close to zero needs one.
        confidence: The least chance that the interval holds the true value, from 0.5 to 0.999999.
        max_shots: The most shots to take in all.
        sampler: Any ``SamplerV2``. The default is an `ExactSampler`.
        pass_manager: Turns each circuit into one that ``sampler`` accepts. By default circuits are
            fitted to its backend, or to the gates of its noise model, or to standard gates.
        seed: Seeds the default sampler and the transpiler.

    Returns:
        An `Estimate` of the integral, complex if f is.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If an argument is out of range, or the sampler cannot run the circuit.
        RuntimeError: If ``max_shots`` would be passed, the shots are too noisy, or the parts of f
            cancel too far for ``rtol``.

    >>> round(integrate(lambda x: x, 2, domain=(0, 4), seed=1).value)
    6
    """
    check_choice("method", method, (*METHODS, "amplitude"))
    rtol, atol, confidence = check_rtol(rtol), check_atol(atol), check_confidence(confidence)
    max_shots = check_integer("max_shots", max_shots)
    with Executor("integrate", sampler, pass_manager, seed, max_shots) as executor:
        if method == "amplitude":
            return estimate_mean(
                executor, _integrand(f, num_state_qubits, domain, pad), rtol, atol, confidence
            )
        function = read_function(
            f,
            num_state_qubits,
            infidelity=min(rtol**2, MAX_READING_INFIDELITY),
            domain=domain,
            pad=pad,
        )
        volume = _volume(function.grid)
        require_fit(function, "For a product, multiply the integrals of its factors.")
        require_derivable(function)  # Its roots need oracles of their own.
        sampled, scale = function.sampled, function.scale
        if is_distribution(f):
            sampled, scale = sampled.mapped(np.square), scale**2
        scale *= volume
        if not 0 < scale * sampled.peak < math.inf:
            raise ValueError("The integral is beyond the range of a double; rescale f or x.")
        roots = {direction: _root(sampled, direction) for direction in (1, -1, 1j, -1j)}
        roots = {direction: root for direction, root in roots.items() if root.peak > 0}
        share = 1 - (1 - confidence) / len(roots)
        parts = [
            _Part(direction, NormMeter(_probe(executor, root), method, share), root.peak**2)
            for direction, root in roots.items()
        ]
        _measure(parts, rtol, atol / scale)
    value, low, high = (scale * (x.real if sampled.is_real else x) for x in _total(parts))
    return Estimate(value, (low, high), confidence, executor.shots, executor.oracle_calls)


def _volume(grid: Grid) -> float:
    if any(axis.endpoint or axis.grid_map for axis in grid.axes):
        raise ValueError("f is an oracle with endpoint or grid_map; build it without them.")
    return math.prod(axis.stop - axis.start for axis in grid.axes)


def _integrand(f: FunctionLike, sizes: Sizes, domain: Domain | None, pad: bool) -> FunctionValues:
    """The function whose mean is the integral."""
    function = read_values(
        f,
        sizes,
        domain=domain,
        encoding="pointwise",
        endpoint=DEFAULT_ENDPOINT,
        grid_map=None,
        pad=pad,
    )
    volume, power = _volume(function.grid), 2 if is_distribution(f) else 1
    return function.mapped(lambda values: volume * values**power)


@dataclass
class _Part:
    """The mean of the part of f along one half-axis. Until measured, only its bound is known."""

    direction: complex
    meter: NormMeter
    bound: float
    value: float = 0.0
    low: float = 0.0
    high: float = math.inf

    @property
    def error(self) -> float:
        return max(self.value - self.low, min(self.high, self.bound) - self.value)

    def tighten(self, rtol: float) -> None:
        fit = self.meter.measure(rtol) if self.value else self.meter.search()
        self.value, self.low, self.high = (self.bound * x for x in (fit.value, fit.low, fit.high))


def _root(sampled: SampledFunction, direction: complex) -> SampledFunction:
    return sampled.mapped(lambda values: np.sqrt(np.maximum((values / direction).real, 0)))


def _probe(executor: Executor, root: SampledFunction) -> Probe:
    scale = root_mean_square(root)
    return Probe(executor, root.mapped(lambda values: values / scale), root.peak / scale)


def _total(parts: list[_Part]) -> tuple[complex, complex, complex]:
    """The sum, and the corners of its interval."""
    value = low = high = 0j
    for part in parts:
        ends = [
            part.direction * part.low,
            part.direction * min(part.high, MAX_EIGENVALUE * part.bound),
        ]
        least, most = sorted(ends, key=lambda end: end.real + end.imag)
        value, low, high = value + part.direction * part.value, low + least, high + most
    return value, low, high


def _measure(parts: list[_Part], rtol: float, atol: float) -> None:
    """Tighten the parts in rounds, until their sum meets either tolerance."""
    needed = 1.0
    while True:
        value, low, high = _total(parts)
        below, above = value - low, high - value
        error = math.hypot(max(below.real, above.real), max(below.imag, above.imag))
        size, most = sum(part.value for part in parts), abs(value) + error
        if size and error <= max(atol, rtol * (abs(value) - error)):
            return
        # A part whose very bound is negligible is never measured.
        negligible = _NEGLIGIBLE_SHARE * max(atol, rtol * abs(value))
        unseen = [
            part for part in parts if not part.value and (part.bound > negligible or not size)
        ]
        if unseen:
            max(unseen, key=lambda part: part.bound).tighten(rtol)
            continue
        if abs(value) > _CLEAR_OF_ZERO * error:
            aim = _AIM * rtol * abs(value) / (1 + rtol)
        else:
            # While the sum may still be zero, there is no telling how precise it must be.
            aim = min(_BLIND_RTOL * size, _BLIND_SHRINK * error)
        spare = max(aim, _AIM * atol) - sum(part.bound for part in parts if not part.value)
        needed = min(spare / _joint_size(parts), _ROUND_SHRINK * needed, _LOOSEST_RTOL)
        if needed < MIN_RTOL / 2 or (not atol and size > MAX_CANCELLATION * most):
            raise RuntimeError(
                f"The parts of f cancel: the integral is at most {most / size:.1e} of their sum, "
                f"so rtol={rtol:g} is out of reach. Give atol, or a larger one."
            )
        for part in parts:
            if part.value and part.error > needed * part.value:
                part.tighten(needed)


def _joint_size(parts: list[_Part]) -> float:
    """The error of the sum, over the relative error of each part."""
    axes = [complex(abs(part.direction.real), abs(part.direction.imag)) for part in parts]
    return abs(sum(axis * part.value for axis, part in zip(axes, parts, strict=True)))
