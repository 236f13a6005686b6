"""What a formula's oracle is to compute: f on its whole grid, or on a window of it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.grid import Grid, low_mask
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampling.analysis import Analysis, root_mean_square
from qiskit_rank1.functions.windows import Window, find_window
from qiskit_rank1.preparation.formula.sample import pilot_sample, stratified_sample
from qiskit_rank1.preparation.windowing import require_room

_Built = TypeVar("_Built")

_OUTSIDE_POINTS = 2**16
"""The weight outside the user's window is estimated from this many points of the whole grid."""


@dataclass(frozen=True, eq=False)
class FormulaSubject:
    """A function that has a formula, with what is known of it before an oracle is designed.

    Attributes:
        whole: The function on its whole grid.
        window: The part of the grid on which the oracle works, unless that is all of it.
    """

    whole: GridFunction
    window: Window | None = None

    @classmethod
    def in_best_window(
        cls, function: GridFunction, budget: ErrorBudget, may_search: bool = True
    ) -> FormulaSubject:
        """f in the window that the user named, or else in the smallest that its sample shows."""
        function.trace.require()
        window, bits = function.window, function.grid.bits
        if window is None and may_search and (known := cls(function).known) is not None:
            window = find_window(known.sampled, budget.part(shares.WINDOW.left_out))
        if window is None or window.sizes == bits or window.periods != bits:
            return cls(function)
        # Arithmetic does not wrap round the end of the grid, as a window may.
        last_starts = (2**whole - 2**size for whole, size in zip(bits, window.sizes, strict=True))
        subject = cls(function, replace(window, starts=tuple(map(min, window.starts, last_starts))))
        if function.window is not None:
            require_room(subject.lost, subject.rough.sampled, budget)
        elif subject.lost > budget.part(shares.WINDOW.left_out):
            return cls(function)
        return subject

    @cached_property
    def function(self) -> GridFunction:
        """The function on the oracle's own grid."""
        if self.window is None:
            return self.whole
        axes = []
        for axis, first, size in zip(
            self.whole.grid.axes, self.window.starts, self.window.sizes, strict=True
        ):
            start = axis.start + first * axis.spacing
            stop = start + 2**size * axis.spacing
            axes.append(replace(axis, num_qubits=size, start=start, stop=stop, endpoint=False))
        grid = Grid(tuple(axes))
        formula = Formula(grid, self.whole.trace.require().outputs)
        return GridFunction(grid, formula, self.whole.infidelity)

    @property
    def formula(self) -> Formula:
        """The formula on the oracle's own grid. ``OutOfReach`` says what stopped its trace."""
        return self.function.trace.require()

    def values(self, indices: Indices) -> Values:
        """f at these points of the oracle's grid. Unlike f, its formula always takes arrays."""
        points = indices if self.window is None else self.window.to_grid(indices)
        values = self.whole.trace.require()(points)
        if (is_undefined := ~np.isfinite(values)).any():
            # This takes the limit at an end of the domain, and otherwise names the point.
            values[is_undefined] = self.whole.source(points[is_undefined])
        return values

    @cached_property
    def known(self) -> Analysis | None:
        """The sample that the other oracles use, if it is cheap: for a small grid or one variable.

        For one variable it follows the fit of f into every narrow feature.
        """
        if self.window is not None:
            if (outer := FormulaSubject(self.whole).known) is None:
                return None
            part = self.window.restrict(outer.sampled)[0]
            return Analysis(part, root_mean_square(replace(part, values=self.values(part.indices))))
        if self.whole.fits.without_fit is not None or len(self.whole.grid.axes) == 1:
            with suppress(OutOfReach):
                return self.whole.analysis
        return None

    @cached_property
    def rough(self) -> Analysis:
        """A sample on which a design can be tried in little time."""
        return self.known or pilot_sample(self.values, self.formula.grid.bits)

    @cached_property
    def lost(self) -> float:
        """The probability outside the window."""
        if self.window is None:
            return 0.0
        outer = FormulaSubject(self.whole)
        if outer.known is not None:
            return self.window.restrict(outer.known.sampled)[1]
        drawn = stratified_sample(outer.values, self.whole.grid.bits, _OUTSIDE_POINTS, seed=0)
        sizes = np.array(self.window.sizes)
        is_outside = (self.window.to_local(drawn.indices) > low_mask(sizes)).any(axis=1)
        outside = float(drawn.mean(np.abs(drawn.values * is_outside / self.rough.scale) ** 2))
        return outside / (outside + 2.0 ** int(sizes.sum() - sum(drawn.bits)))


def formula_after_refusal(
    function: GridFunction, refusal: OutOfReach, by_formula: Callable[[], _Built]
) -> _Built:
    """What ``by_formula`` builds if the refusal is that f has no fit. Otherwise raise the refusal.

    One variable needs no formula where it has a fit, as its fitted oracles are then as good.
    """
    if function.formula is None or FormulaSubject(function).known is not None:
        raise refusal
    try:
        return by_formula()
    except OutOfReach as error:
        raise both_refusals(refusal, error) from refusal


def both_refusals(of_fit: OutOfReach, of_formula: OutOfReach) -> OutOfReach:
    """The error to raise when neither a fit of f nor its formula gives a circuit."""
    if str(of_fit) == str(of_formula):
        return of_fit
    return OutOfReach(f"{of_fit} The formula of f fails too: {of_formula}")
