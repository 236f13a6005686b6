"""What is learned from evaluating a function: all its values, or one of two fits.

A small grid is evaluated whole. A large one is fitted, either by polynomials on a tree of boxes
(the *fit on boxes*) or by cross interpolation (the *comb*). The number of variables decides which
is tried first, and each stands in where the other fails.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from qiskit_rank1.core.progress import progress_bar
from qiskit_rank1.core.types import Indices
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.cross.comb import FittedComb
from qiskit_rank1.functions.cross.peaks import find_peaks
from qiskit_rank1.functions.cross.rounds import fit_comb
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.sampling.analysis import Analysis
from qiskit_rank1.functions.sampling.inspection import Inspection
from qiskit_rank1.functions.sampling.limits import MAX_CROSS_VARIABLES, SCALAR_BITS, EvaluationLimit
from qiskit_rank1.functions.sampling.products import factors_of_whole, find_factors, holds_at

MANY_VARIABLES = 3
"""From this many variables on the boxes are too many, so cross interpolation is tried first."""

_Fitted = TypeVar("_Fitted")


@dataclass(frozen=True, eq=False)
class Fits:
    """The fits of one function. Each is made on demand, and none depends on which came before.

    Attributes:
        inspection: Evaluates the function, within its limit.
        known: The analysis, if the amplitudes came with one.
    """

    inspection: Inspection
    known: Analysis | None = None

    @cached_property
    def without_fit(self) -> Analysis | None:
        """The analysis, if it needs no fit: it was given, or the grid is small."""
        return self.known or self.inspection.analyse_if_small()

    @property
    def has_all_values(self) -> bool:
        """Whether every value is at hand without trying a fit."""
        return self.without_fit is not None and self.without_fit.sampled.is_whole

    @property
    def analysis(self) -> Analysis:
        """The values, or the fit on boxes with its quadrature sample.

        Raises:
            OutOfReach: If the grid is large and the boxes cannot follow f.
        """
        analysis = self.without_fit or self._on_boxes
        if isinstance(analysis, str):
            raise OutOfReach(analysis)
        return analysis

    @cached_property
    def comb(self) -> FittedComb | None:
        """The fit by cross interpolation, where that serves better than :attr:`analysis`.

        Raises:
            OutOfReach: If there is neither.
        """
        if self.without_fit:
            return None
        has_many = len(self.inspection.grid.axes) >= MANY_VARIABLES
        is_preferred = has_many and self.inspection.limit.bits >= SCALAR_BITS
        if not is_preferred and isinstance(self._on_boxes, Analysis):
            return None
        if isinstance(self._on_comb, FittedComb):
            return self._on_comb
        if isinstance(self._on_boxes, Analysis):
            return None
        raise OutOfReach(self._on_comb if has_many else f"{self._on_boxes} {self._on_comb}")

    @cached_property
    def peaks(self) -> Indices:
        """Points that show the modes of f: the ends of climbs, and a distribution's own samples."""
        peaks, draw = find_peaks(self.inspection), self.inspection.draw
        return peaks if draw is None else np.vstack([peaks, draw()])

    def find_factors(self) -> tuple[tuple[Source, ...], EvaluationLimit]:
        """Look for one function of each variable whose product is f.

        Returns:
            Their sources, or none if f is not a product, and the limit on evaluating each.
        """
        inspection = self.inspection
        count = len(inspection.grid.axes)
        if self.without_fit is not None:
            return tuple(factors_of_whole(self.without_fit.sampled)), inspection.limit
        with progress_bar("looking for factors of f"):
            factors = find_factors(inspection)
            # In many variables a second mode can hide from the scan, but not as well from climbs.
            may_hide_modes = not inspection.covers_grid and count >= MANY_VARIABLES
            if factors and may_hide_modes:
                peaks = np.vstack([self.peaks, *inspection.cover.peaks])
                factors = factors if holds_at(factors, inspection.source, peaks) else []
        if factors:
            inspection.warn_if_not_covered()
        return tuple(factors), inspection.limit.for_factors(count)

    @cached_property
    def _on_boxes(self) -> Analysis | str:
        """The fit on boxes, or the reason why there is none."""
        return _or_refusal(self.inspection.analyse_large)

    @cached_property
    def _on_comb(self) -> FittedComb | str:
        """The fit by cross interpolation, or the reason why there is none."""
        if (count := len(self.inspection.grid.axes)) > MAX_CROSS_VARIABLES:
            return (
                f"f has {count} variables and is not their product, for which the limit is "
                f"{MAX_CROSS_VARIABLES}. Prepare independent groups of variables one by one."
            )
        with progress_bar("fitting f"):
            return _or_refusal(partial(fit_comb, self.inspection, self.peaks))


def _or_refusal(fit: Callable[[], _Fitted]) -> _Fitted | str:
    """The fit, or else the message of its refusal.

    The message is cached like a result, so that each method need not wait for the same failure.
    """
    try:
        return fit()
    except OutOfReach as error:
        return str(error)
