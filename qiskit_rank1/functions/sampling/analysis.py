"""What evaluating a function teaches: its shape, and its scale."""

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
    """A source divided by a constant, and made real if the whole function is."""

    source: Source
    scale: float
    is_real: bool

    def __call__(self, indices: Indices) -> Values:
        values = self.source(indices) / self.scale
        return values.real if self.is_real else values.astype(complex)


@dataclass(frozen=True, eq=False)
class Analysis:
    """What evaluating a function taught: its function with mean square 1, and the scale removed.

    The variances are those of the function's mean and mean square, if random samples gave them.
    ``unseen_mass`` then bounds the probability that rare values beyond theirs may hold.
    """

    sampled: SampledFunction
    scale: float
    fit: Piecewise | None = None
    mean_variance: float = 0.0
    norm_variance: float = 0.0
    unseen_mass: float = 0.0

    def check_unseen_mass(self, allowed: float) -> float:
        """The probability that values too rare for a random sample may hold, if it is allowed."""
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
    """The function's scale, which neither overflows nor underflows. It must not be zero."""
    peak = sampled.peak
    if peak == 0:
        raise ValueError(
            "f is zero at every grid point, so there is no state to prepare. Check the domain, or "
            "use more qubits if f lives between the points."
        )
    return peak * float(np.sqrt(sampled.mean((np.abs(sampled.values) / peak) ** 2)))
