"""Estimate the integral of a function from shots.

Amplitude estimation measures the mean of f directly. Phase estimation and the Hadamard test can
only measure a mean square. For them f is split into up to four non-negative *parts*, along the
directions 1, -1, i and -i. The mean of each part is the mean square of its square root, and the
parts are measured in rounds until their sum is precise enough.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from qiskit_rank1.applications.accuracy import (
    DEFAULT_MAX_SHOTS,
    check_atol,
    check_confidence,
    check_rtol,
    meets_tolerance,
    reading_infidelity,
)
from qiskit_rank1.applications.amplitude.estimation import estimate_mean
from qiskit_rank1.applications.estimate import Estimate
from qiskit_rank1.applications.execution import Executor, Seed
from qiskit_rank1.applications.many_variables import require_fit
from qiskit_rank1.applications.phase.norm_meter import MAX_EIGENVALUE, METHODS, MIN_RTOL, NormMeter
from qiskit_rank1.applications.phase.probe import Probe
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.types import Domain, FunctionLike, Sizes
from qiskit_rank1.core.validation import check_choice, check_integer
from qiskit_rank1.functions.derived import require_derivable
from qiskit_rank1.functions.grid import Grid
from qiskit_rank1.functions.reading.distributions import is_distribution
from qiskit_rank1.functions.reading.intake import (
    DEFAULT_ENDPOINT,
    GridOptions,
    grid_options,
    read_function,
)
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.analysis import root_mean_square
from qiskit_rank1.oracles.values import FunctionValues, read_values

MAX_CANCELLATION = 100
"""Without ``atol``, the parts of f may add up to at most this many times the integral."""


_AIM = 0.97
"""A round aims at this fraction of the tolerance, so that it seldom has to be repeated."""

_CLEAR_OF_ZERO = 1.5
"""Once the sum exceeds this many times its error, it sets the precision of the next round."""

_BLIND_RTOL = 0.02
"""While the sum may be zero, a round aims at this fraction of the parts' total size, or better."""

_BLIND_SHRINK = 1 / 3
"""While the sum may be zero, a round also cuts the error to this fraction, or less."""

_LOOSEST_RTOL = 0.1
"""The largest relative error that a round asks of a part, so that it improves on the first
search."""

_ROUND_SHRINK = 0.9
"""Each round asks for at most this fraction of the last one's error, so that the rounds end."""


@fill_docstring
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
        {f}
        {num_state_qubits}
        {domain}
        pad: Whether to fill a short array with zeros along each axis. The domain includes them.
        method: ``"amplitude"`` for amplitude estimation, which takes the fewest oracle calls;
            ``"qpe"`` for phase estimation; or ``"hadamard"`` to fit the Hadamard test's signal.
        rtol: The relative error that the whole interval must meet, from 1e-4 to below 1.
        atol: An absolute error that is also acceptable. An integral close to zero needs one.
        {confidence}
        max_shots: The most shots to take in all.
        {sampler}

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
    grid = grid_options(domain, "pointwise", DEFAULT_ENDPOINT, None, pad)
    with Executor("integrate", sampler, pass_manager, seed, max_shots) as executor:
        if method == "amplitude":
            integrand = _integrand(f, num_state_qubits, grid)
            return estimate_mean(executor, integrand, rtol, atol, confidence)
        function = read_function(f, num_state_qubits, infidelity=reading_infidelity(rtol), **grid)
        volume = _volume(function.grid)
        require_fit(function, "For a product, multiply the integrals of its factors.")
        require_derivable(function)  # The root of each part needs an oracle of its own.
        sampled, scale = function.sampled, function.scale
        if is_distribution(f):
            sampled, scale = sampled.mapped(np.square), scale**2
        scale *= volume
        if not 0 < scale * sampled.peak < math.inf:
            raise ValueError("The integral is beyond the range of a double; rescale f or x.")
        roots = {direction: _root_of_part(sampled, direction) for direction in (1, -1, 1j, -1j)}
        roots = {direction: root for direction, root in roots.items() if root.peak > 0}
        part_confidence = 1 - (1 - confidence) / len(roots)
        parts = [
            _SignedPart(
                direction, NormMeter(_probe(executor, root), method, part_confidence), root.peak**2
            )
            for direction, root in roots.items()
        ]
        _measure_in_rounds(parts, rtol, atol / scale)
    value, low, high = (scale * (x.real if sampled.is_real else x) for x in _total(parts))
    return Estimate(value, (low, high), confidence, executor.shots, executor.oracle_calls)


def _volume(grid: Grid) -> float:
    """The volume of the domain, by which the mean over a plain uniform grid gives the integral."""
    if any(axis.endpoint or axis.grid_map for axis in grid.axes):
        raise ValueError("f is an oracle with endpoint or grid_map; build it without them.")
    return math.prod(axis.stop - axis.start for axis in grid.axes)


def _integrand(f: FunctionLike, sizes: Sizes, grid: GridOptions) -> FunctionValues:
    """The function whose mean over the grid is the integral of f."""
    function = read_values(f, sizes, **grid)
    volume = _volume(function.grid)
    power = 2 if is_distribution(f) else 1  # A distribution is read as the root of its density.
    return function.mapped(lambda values: volume * values**power)


@dataclass
class _SignedPart:
    """The estimate of the mean of one non-negative part of f.

    Attributes:
        direction: 1, -1, i or -i. The part times this is its contribution to f.
        meter: Measures the mean, in units of ``bound``.
        bound: The largest value of the part, which is all that is known before it is measured.
        value: The estimate, or 0 if the part has not been measured.
        low, high: The confidence interval.
    """

    direction: complex
    meter: NormMeter
    bound: float
    value: float = 0.0
    low: float = 0.0
    high: float = math.inf

    @property
    def error(self) -> float:
        """The distance from the estimate to the farther end of the interval."""
        return max(self.value - self.low, min(self.high, self.bound) - self.value)

    def tighten(self, rtol: float) -> None:
        """Measure the mean to ``rtol``. The first call only finds its rough size."""
        fit = self.meter.measure(rtol) if self.value else self.meter.search()
        self.value, self.low, self.high = (self.bound * x for x in (fit.value, fit.low, fit.high))


def _root_of_part(sampled: SampledFunction, direction: complex) -> SampledFunction:
    """The square root of the part of f that points along ``direction``."""
    return sampled.mapped(lambda values: np.sqrt(np.maximum((values / direction).real, 0)))


def _probe(executor: Executor, root: SampledFunction) -> Probe:
    """The circuits that measure the mean square of ``root``, in units of its squared peak."""
    scale = root_mean_square(root)
    return Probe(executor, root.mapped(lambda values: values / scale), root.peak / scale)


def _total(parts: list[_SignedPart]) -> tuple[complex, complex, complex]:
    """The sum of the parts, and the lower and upper corners of its confidence rectangle."""
    value = low = high = 0j
    for part in parts:
        ends = [
            part.direction * part.low,
            part.direction * min(part.high, MAX_EIGENVALUE * part.bound),
        ]
        least, most = sorted(ends, key=lambda end: end.real + end.imag)
        value, low, high = value + part.direction * part.value, low + least, high + most
    return value, low, high


def _measure_in_rounds(parts: list[_SignedPart], rtol: float, atol: float) -> None:
    """Tighten the parts in rounds, until their sum meets either tolerance."""
    needed = 1.0  # The relative error that each part is measured to.
    while True:
        value, low, high = _total(parts)
        below, above = value - low, high - value
        error = math.hypot(max(below.real, above.real), max(below.imag, above.imag))
        size = sum(part.value for part in parts)
        most = abs(value) + error
        if size and meets_tolerance(abs(value), error, rtol, atol):
            return
        # A part is never measured if even its upper bound is negligible.
        budget = ErrorBudget(max(atol, rtol * abs(value)))
        negligible = budget.part(shares.INTEGRATION.negligible_part)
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
        needed = min(spare / _error_weight(parts), _ROUND_SHRINK * needed, _LOOSEST_RTOL)
        if needed < MIN_RTOL / 2 or (not atol and size > MAX_CANCELLATION * most):
            raise RuntimeError(
                f"The parts of f cancel: the integral is at most {most / size:.1e} of their sum, "
                f"so rtol={rtol:g} is out of reach. Give atol, or a larger one."
            )
        for part in parts:
            if part.value and part.error > needed * part.value:
                part.tighten(needed)


def _error_weight(parts: list[_SignedPart]) -> float:
    """The factor that turns a common relative error of the parts into the error of their sum."""
    axes = [complex(abs(part.direction.real), abs(part.direction.imag)) for part in parts]
    return abs(sum(axis * part.value for axis, part in zip(axes, parts, strict=True)))
