"""The result of evaluating a function: its shape with mean square 1, and its scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.sampled_function import SampledFunction


@dataclass(frozen=True, eq=False)
class Scaled:
    """A source divided by ``scale``. All its values are real if ``is_real``, and else complex."""

    source: Source
    scale: float
    is_real: bool

    def __call__(self, indices: Indices) -> Values:
        values = self.source(indices) / self.scale
        return values.real if self.is_real else values.astype(complex)


@dataclass(frozen=True, eq=False)
class Analysis:
    """What evaluating a function has shown.

    Attributes:
        sampled: The function, rescaled to mean square 1, with its quadrature sample.
        scale: The root mean square that was divided out.
        fit: The piecewise polynomial behind ``sampled``, if the grid is not known whole.
        mean_variance: The variance of the function's mean, if a random sample gave that mean.
        norm_variance: The same for its mean square.
        unseen_mass: For a random sample, a bound on the probability held by values too rare to be
            in it.
    """

    sampled: SampledFunction
    scale: float
    fit: Piecewise | None = None
    mean_variance: float = 0.0
    norm_variance: float = 0.0
    unseen_mass: float = 0.0

    def check_unseen_mass(self, allowed: float) -> float:
        """Return :attr:`unseen_mass`, or raise ``OutOfReach`` if it is more than ``allowed``."""
        if self.unseen_mass > allowed:
            raise OutOfReach(
                "A sample of the oracle's inputs leaves its norm too uncertain: rare values near "
                f"the end of its register could hold {self.unseen_mass:.1e} of the probability. If "
                "there are none, give mean_square to FunctionOracle.from_circuit."
            )
        return self.unseen_mass


def analyse_samples(bits: Sequence[int], values: Values) -> Analysis:
    """The analysis of amplitudes that are all known."""
    if np.iscomplexobj(values) and not values.imag.any():
        values = values.real
    scale = root_mean_square(SampledFunction.whole(bits, values))
    return Analysis(SampledFunction.whole(bits, values / scale), scale)


def root_mean_square(sampled: SampledFunction) -> float:
    """The root mean square, computed without overflow or underflow. A zero function is refused."""
    peak = sampled.peak
    if peak == 0:
        raise ValueError(
            "f is zero at every grid point, so there is no state to prepare. Check the domain, or "
            "use more qubits if f lives between the points."
        )
    return peak * float(np.sqrt(sampled.mean((np.abs(sampled.values) / peak) ** 2)))
