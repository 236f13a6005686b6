"""Redraw the pictures of the manual: ``python -m benchmarks.pictures``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from benchmarks.functions import UNITARY, normal
from qiskit_rank1 import AdiabaticStatePrep, StatePrep
from qiskit_rank1.plotting import plot_amplitudes, plot_cost, plot_error, plot_morphing

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def packet(x):
    return np.exp(-((x - 0.5) ** 2) / 0.06) * np.cos(14 * x)


def amplitudes() -> Figure:
    return plot_amplitudes(AdiabaticStatePrep(packet, 6, infidelity=1e-3, **UNITARY))


def morphing() -> Figure:
    return plot_morphing(AdiabaticStatePrep(normal, 16))


def error() -> Figure:
    def runs(**options):
        steps = (16, 32, 64, 128, 256)
        return [AdiabaticStatePrep(normal, 4, steps=r, **options) for r in steps]

    return plot_error(
        {
            "linear, reset": runs(total_time=8),
            "linear, postselect": runs(total_time=8, ancillas="postselect"),
            "resonant, reflect": runs(total_time=resonant_time(), **UNITARY),
        }
    )


def resonant_time() -> float:
    """The time in which s = 1/2 reflects the uniform state exactly onto f."""
    f = normal(np.arange(16) / 16)
    return float(np.pi / np.mean(((1 + f / np.sqrt(np.mean(f**2))) / 2) ** 2))


def cost() -> Figure:
    sizes = (3, 4, 6, 8, 12, 16, 24, 32)
    series = {
        "adiabatic, linear, reset": [AdiabaticStatePrep(normal, n, infidelity=1e-3) for n in sizes],
        "adiabatic, resonant, reflect": [
            AdiabaticStatePrep(normal, n, infidelity=1e-3, **UNITARY) for n in sizes
        ],
        **{
            method: [StatePrep(normal, n, infidelity=1e-3, method=method) for n in sizes]
            for method in ("amplified", "grover_rudolph", "mps")
        },
    }
    figure = plot_cost(series)
    (ax,) = figure.axes
    ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    ax.set_title(r"A normal of $\sigma = 0.1$ at infidelity $10^{-3}$", fontsize="medium")
    return figure


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    for draw in (amplitudes, morphing, error, cost):
        draw().savefig(IMAGES / f"{draw.__name__}.png", dpi=110)
        plt.close()
