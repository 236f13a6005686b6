"""What all the plots share: making or checking the axes, and checking a preparation."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from qiskit_rank1.core.extras import import_extra
from qiskit_rank1.preparation.base import Preparation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FIGURE_SIZE = (6.4, 3.8)
"""The width and height of a new figure, in inches."""


def canvas(ax: Axes | None) -> tuple[Figure, Axes]:
    """Return the figure and the axes to draw on, which are new if ``ax`` is None."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        ax = pyplot.figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    elif not isinstance(ax, import_extra("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return cast("Figure", ax.figure.figure), ax


def check_preparation(name: str, value: object) -> Preparation:
    """Return ``value`` if it is a preparation, or raise a ``TypeError`` that calls it ``name``."""
    if not isinstance(value, Preparation):
        raise TypeError(
            f"{name} must be a preparation such as AdiabaticStatePrep or StatePrep, not "
            f"{type(value).__name__}."
        )
    return value
