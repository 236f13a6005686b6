"""Plot amplitudes against x: those that a circuit prepares, and the paper's ideal path to f."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qiskit_rank1.core.extras import import_extra
from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import check_real
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS, Grid, all_indices
from qiskit_rank1.plotting.canvas import canvas, check_preparation
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.rank1.adiabatic.planner import starting_function
from qiskit_rank1.simulation import SimulationResult, simulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_MARKERS = 128
"""With more grid points than this, the simulated amplitudes are a line."""

_CURVE_BITS = 10
"""A curve has about 2**10 points, which look smooth at the width of a figure."""

_CONTOUR_LEVELS = 5
"""The target of two variables is drawn with about this many contour lines."""

_LIGHTEST_COLOUR = 0.85
"""Curves use the colour map up to this fraction, since its yellow end is hard to see on white."""


def plot_amplitudes(
    preparation: Preparation, result: SimulationResult | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw the target amplitudes and those that the gates prepare.

    Resets leave a mixed state, which has no amplitudes, so then the roots of its probabilities are
    drawn against the target's magnitudes. Two variables are drawn so too, as a map with contours.

    Args:
        preparation: Any preparation of up to 24 state qubits.
        result: A simulation of the circuit, or of its transpiled form. By default one is run.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The figure, which is not shown.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If the state is too large to evaluate or simulate.
        ModuleNotFoundError: If matplotlib, from the ``plot`` extra, is not installed.

    >>> from matplotlib.figure import Figure
    >>> from qiskit_rank1 import StatePrep
    >>> plot_amplitudes(StatePrep([1, 2], 1), ax=Figure().add_subplot()).axes[0].get_ylabel()
    'amplitude'
    """
    target = check_preparation("preparation", preparation).target_state().data
    if not isinstance(result, SimulationResult | None):
        raise TypeError(f"result must be what simulate returns, not {type(result).__name__}.")
    grid = preparation._function.grid
    result = result or simulate(preparation)
    qubits = range(preparation.num_state_qubits)
    is_map = len(grid.axes) == 2
    if is_map or preparation.resources().resets:
        drawn = {"": (np.abs(target), np.sqrt(result.probabilities(qubits)))}
        quantity = r"magnitude, $\sqrt{\mathrm{probability}}$"
    else:
        drawn = _real_curves(target, result.statevector(qubits).data)
        quantity = "amplitude"

    figure, ax = canvas(ax)
    if is_map:
        _draw_map(ax, grid, *drawn[""], quantity)
    else:
        is_line = len(grid.axes) == 1
        x = preparation.grid() if is_line else np.arange(len(target))
        for number, (part, (ideal, prepared)) in enumerate(drawn.items()):
            style: dict[str, Any] = {"color": f"C{number}"}
            ax.plot(x, ideal, lw=3, alpha=0.35, label=f"target{part}", **style)
            look = "o" if len(x) <= _MAX_MARKERS else "-"
            ax.plot(x, prepared, look, ms=4, lw=1, label=f"simulated{part}", **style)
        ax.set(xlabel="$x$" if is_line else "basis state", ylabel=quantity)
        ax.legend(frameon=False)
    ax.set_title(
        f"{preparation.method}, {len(qubits)} qubits: infidelity "
        f"{result.infidelity_to(target):.2e} simulated, {preparation.infidelity:.2e} predicted",
        fontsize="medium",
    )
    return figure


def plot_morphing(
    preparation: Preparation,
    fractions: Sequence[float] = (0, 0.25, 0.5, 0.75, 1),
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draw the paper's path ``f_s = (1 - s) f_0 + s f`` from a constant to f, at any size.

    This is the ideal path on the whole domain, and nothing is simulated. f has mean square 1. If it
    is complex, ``|f_s|`` is drawn.

    Args:
        preparation: Any preparation of one variable.
        fractions: The values of s, from 0 to 1.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The figure, which is not shown.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If f has several variables, or a fraction is out of range.
        ModuleNotFoundError: If matplotlib, from the ``plot`` extra, is not installed.

    >>> from matplotlib.figure import Figure
    >>> from qiskit_rank1 import StatePrep
    >>> figure = plot_morphing(StatePrep([1, 2], 1), [0, 0.5, 1], ax=Figure().add_subplot())
    >>> len(figure.axes[0].lines)
    3
    """
    function = check_preparation("preparation", preparation)._function
    if len(function.grid.axes) != 1:
        is_listable = function.grid.num_qubits <= MAX_DENSE_QUBITS
        raise ValueError(
            f"preparation has {len(function.grid.axes)} variables, and plot_morphing draws one. "
            f"Prepare f along one variable{', or use plot_amplitudes' if is_listable else ''}."
        )
    fractions = [check_real("each of fractions", s) for s in fractions]
    if not fractions or not all(0 <= s <= 1 for s in fractions):
        raise ValueError(f"fractions must be values of s from 0 to 1, not {fractions}.")
    sampled, (axis,) = function.sampled, function.grid.axes
    # The compiler's quadrature sample is dense where f is narrow, which even spacing would miss.
    even = all_indices([min(axis.bits, _CURVE_BITS)]) << np.uint64(max(0, axis.bits - _CURVE_BITS))
    dense = np.sort(sampled.indices, axis=0)[:: max(1, len(sampled.indices) >> _CURVE_BITS)]
    indices = np.unique(np.concatenate([even, dense]), axis=0)
    x = axis.points(indices[:, 0])
    f = sampled.evaluate(indices)
    start = starting_function(sampled, "linear")

    figure, ax = canvas(ax)
    colours = import_extra("matplotlib", "plot").colormaps["viridis"]
    for s in fractions:
        f_s = (1 - s) * start + s * f
        shown = f_s.real if sampled.is_real else np.abs(f_s)
        ax.plot(x, shown, color=colours(_LIGHTEST_COLOUR * (1 - s)), label=f"$s$ = {s:g}")
    ax.set(xlabel="$x$", ylabel="$f_s(x)$" if sampled.is_real else "$|f_s(x)|$")
    ax.set_title(r"The ideal path $f_s = (1-s)\,f_0 + s\,f$ (not simulated)", fontsize="medium")
    ax.legend(frameon=False)
    return figure


def _real_curves(target: Values, prepared: Values) -> dict[str, tuple[Values, Values]]:
    """Pairs of target and prepared curves, keyed by the suffix of their labels.

    A real target gives one pair, and a complex one gives two. The prepared state is first given the
    target's global phase.
    """
    prepared = prepared * np.exp(-1j * np.angle(np.vdot(target, prepared)))
    if not target.imag.any():
        return {"": (target.real, prepared.real)}
    return {", real": (target.real, prepared.real), ", imaginary": (target.imag, prepared.imag)}


def _draw_map(ax: Axes, grid: Grid, ideal: Values, prepared: Values, quantity: str) -> None:
    """Draw a state of two variables: the prepared magnitudes as colours, the ideal as contours."""
    x, y = (axis.points(np.arange(2**axis.bits)) for axis in grid.axes)
    mesh = ax.pcolormesh(x, y, prepared.reshape(len(y), len(x)), cmap="Blues", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=f"simulated {quantity}")
    if np.ptp(ideal) > 0:
        lines = ax.contour(
            x, y, ideal.reshape(len(y), len(x)), _CONTOUR_LEVELS, colors="C1", linewidths=1
        )
        ax.clabel(lines, fontsize="x-small")
        ax.legend(lines.legend_elements()[0][:1], ["target"])
    ax.set(xlabel="$x$", ylabel="$y$")
