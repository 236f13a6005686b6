"""Plot the error against the number of steps, and the cost against the number of qubits."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING

import numpy as np

from qiskit_rank1.circuits.resources import Resources
from qiskit_rank1.core.validation import check_choice, check_flag
from qiskit_rank1.plotting.canvas import canvas, check_preparation
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.simulation import simulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Series = Iterable[Preparation] | Mapping[str, Iterable[Preparation]]
"""Some preparations, or a dictionary from each line's label to its preparations."""

_AXIS_LABELS = {"cx": "CX gates", "toffoli": "Toffoli gates", "depth": "CX layers", "t": "T gates"}
"""The axis labels of the counts whose attribute names would not explain themselves."""
_MARKERS = "osD^v"
"""Matplotlib's markers for successive lines, so that they differ without colour too."""

_HEADROOM = 1.1
"""A linear axis reaches this multiple of the largest count, so that no marker is cut off."""

_LOG_SCALE_RATIO = 10
"""Counts that span more than this factor get a logarithmic axis."""


def plot_error(preparations: Series, *, simulated: bool = True, ax: Axes | None = None) -> Figure:
    """Draw infidelity against the number of steps: predicted as lines, simulated as points.

    Args:
        preparations: Runs with different ``steps``, or a dictionary of such lists by label.
        simulated: Whether to run each circuit. Turn it off for circuits too large for that.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The figure, which is not shown.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If there is no preparation, or one has no steps.
        ModuleNotFoundError: If matplotlib, from the ``plot`` extra, is not installed.

    >>> from matplotlib.figure import Figure
    >>> from qiskit_rank1 import AdiabaticStatePrep
    >>> runs = [AdiabaticStatePrep([1, 2], 1, steps=steps, total_time=4) for steps in (4, 8)]
    >>> plot_error(runs, ax=Figure().add_subplot()).axes[0].get_ylabel()
    'infidelity'
    """
    simulated = check_flag("simulated", simulated)
    series = _read_series(preparations, _steps, default_label=lambda _: "")
    figure, ax = canvas(ax)
    for label, runs in series.items():
        steps = [_steps(run) for run in runs]
        predicted = [run.infidelity for run in runs]
        (line,) = ax.plot(steps, predicted, marker="_", label=label or "predicted")
        if simulated:
            errors = [simulate(run).infidelity for run in runs]
            key = None if label else "simulated"
            ax.plot(steps, errors, "o", color=line.get_color(), ms=5, label=key)
    ax.set_title("Lines are predicted" + ", points simulated" * simulated, fontsize="medium")
    ax.set(yscale="log", xlabel="steps $r$", ylabel="infidelity")
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.grid(alpha=0.25)
    ax.legend(frameon=False, fontsize="small")
    return figure


def plot_cost(preparations: Series, resource: str = "cx", *, ax: Axes | None = None) -> Figure:
    """Draw a count from ``resources()`` against the number of state qubits.

    Args:
        preparations: Preparations of different sizes, which get one line for each method, or a
            dictionary of such lists by label.
        resource: ``"cx"``, ``"toffoli"``, ``"depth"``, ``"t"`` or any other count of `Resources`.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The figure, which is not shown.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If there is no preparation, or one does not have this count.
        ModuleNotFoundError: If matplotlib, from the ``plot`` extra, is not installed.

    >>> from matplotlib.figure import Figure
    >>> from qiskit_rank1 import StatePrep
    >>> preparations = [StatePrep(lambda x: 1 + x, n) for n in (2, 3)]
    >>> plot_cost(preparations, "depth", ax=Figure().add_subplot()).axes[0].get_ylabel()
    'CX layers, counted'
    """
    check_choice("resource", resource, [*(field.name for field in fields(Resources)), "depth", "t"])
    series = _read_series(preparations, lambda p: p.num_state_qubits, lambda p: p.method)
    counts = {
        label: np.array([(p.num_state_qubits, _count(p, resource)) for p in members])
        for label, members in series.items()
    }
    figure, ax = canvas(ax)
    for number, (label, points) in enumerate(counts.items()):
        ax.plot(*points.T, marker=_MARKERS[number % len(_MARKERS)], ms=4, label=label)
    values = np.concatenate(list(counts.values()))[:, 1]
    if values.max() > _LOG_SCALE_RATIO * max(values.min(), 1):
        ax.set_yscale("log" if values.all() else "symlog")
    else:
        ax.set_ylim(0, _HEADROOM * max(values.max(), 1))
    what = _AXIS_LABELS.get(resource, resource.replace("_", " "))
    ax.set(xlabel="state qubits $n$", ylabel=f"{what}, counted")
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.25)
    ax.legend(frameon=False, fontsize="small")
    return figure


def _count(preparation: Preparation, resource: str) -> int:
    """One count of the preparation's resources. A missing T count is a ``ValueError``."""
    count: int | None = getattr(preparation.resources(), resource)
    if count is None:
        raise ValueError(
            f"A preparation by {preparation.method} has rotations by free angles, so it has no T "
            'count. Use resource="rotations" or "toffoli".'
        )
    return count


def _steps(preparation: Preparation) -> int:
    """The number of steps of the preparation. A method without steps is a ``ValueError``."""
    if not preparation.steps:
        raise ValueError(
            f"A preparation by {preparation.method} has no steps here. Use AdiabaticStatePrep with "
            "steps and total_time."
        )
    return preparation.steps


def _read_series(
    given: Series, order: Callable[[Preparation], int], default_label: Callable[[Preparation], str]
) -> dict[str, list[Preparation]]:
    """Group the preparations into lines by label, and sort each line by ``order``.

    A preparation that the user gave no label gets that of ``default_label``.
    """
    series: dict[str, list[Preparation]] = {}
    groups = given.items() if isinstance(given, Mapping) else [(None, given)]
    for label, group in groups:
        for member in [group] if isinstance(group, Preparation) else group:
            preparation = check_preparation("each of preparations", member)
            name = default_label(preparation) if label is None else str(label)
            series.setdefault(name, []).append(preparation)
    if not series:
        raise ValueError("preparations is empty; give at least one.")
    return {label: sorted(members, key=order) for label, members in series.items()}
