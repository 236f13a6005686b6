"""What all pictures share: their axes, and the check on what they are given."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from qiskit_rank1.core.extras import import_extra
from qiskit_rank1.preparation.base import Preparation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FIGURE_SIZE = (6.4, 3.8)


def canvas(ax: Axes | None) -> tuple[Figure, Axes]:
    """The user's axes or new ones, with their figure."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        ax = pyplot.figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    elif not isinstance(ax, import_extra("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return cast("Figure", ax.figure.figure), ax


def check_preparation(name: str, value: object) -> Preparation:
    """Return ``value`` if it is a preparation."""
    if not isinstance(value, Preparation):
        raise TypeError(
            f"{name} must be a preparation such as AdiabaticStatePrep or StatePrep, not "
            f"{type(value).__name__}."
        )
    return value
