"""Redraw the pictures of the manual: ``python -m benchmarks.pictures``."""

from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.functions import RESONANT, UNITARY, normal
from qiskit_rank1 import AdiabaticStatePrep, StatePrep
from qiskit_rank1.plotting import plot_amplitudes, plot_cost, plot_error, plot_morphing

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def packet(x):
    return np.exp(-((x - 0.5) ** 2) / 0.06) * np.cos(14 * x)


def circuits():
    """Return the builder of each circuit, by its picture, its series and its x value."""
    adiabatic = partial(partial, AdiabaticStatePrep)
    jobs = {
        ("amplitudes", "packet", 6): adiabatic(packet, 6, infidelity=1e-3, **UNITARY),
        ("morphing", "normal", 16): adiabatic(normal, 16),
    }
    for label, options in {
        "linear, reset": {"total_time": 8},
        "linear, postselect": {"total_time": 8, "ancillas": "postselect"},
        "resonant, reflect": {"total_time": resonant_time(), **RESONANT},
    }.items():
        for steps in (8, 16, 32, 64, 128):
            jobs["error", label, steps] = adiabatic(normal, 4, steps=steps, **options)
    for steps in range(2, 9):
        jobs["error", "counterdiabatic, reflect", steps] = adiabatic(
            normal, 4, steps=steps, total_time=1.165, **UNITARY
        )
    for label, loader in {
        "adiabatic, linear, reset": AdiabaticStatePrep,
        "adiabatic, counterdiabatic, reflect": adiabatic(**UNITARY),
        **{m: partial(StatePrep, method=m) for m in ("amplified", "grover_rudolph", "mps")},
    }.items():
        for n in (3, 4, 6, 8, 12, 16, 24, 32):
            jobs["cost", label, n] = partial(loader, normal, n, infidelity=1e-3)
    return jobs


def series(picture):
    """Build the circuits of one picture, in a list for each label of its legend."""
    found = {}
    for (name, label, _), build in circuits().items():
        if name == picture:
            found.setdefault(label, []).append(build())
    return found


def amplitudes():
    return plot_amplitudes(*series("amplitudes")["packet"])


def morphing():
    return plot_morphing(*series("morphing")["normal"])


def error():
    figure = plot_error(series("error"))
    figure.axes[0].legend(frameon=False, fontsize="small", loc="lower left")
    return figure


def resonant_time():
    """Return the time in which the evolution at s = 1/2 reflects the uniform state onto f."""
    f = normal(np.arange(16) / 16)
    return float(np.pi / np.mean(((1 + f / np.sqrt(np.mean(f**2))) / 2) ** 2))


def cost():
    figure = plot_cost(series("cost"))
    (ax,) = figure.axes
    ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    ax.set_title(r"A normal of $\sigma = 0.1$ at infidelity $10^{-3}$", fontsize="medium")
    return figure


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    for draw in (amplitudes, morphing, error, cost):
        draw().savefig(IMAGES / f"{draw.__name__}.png", dpi=110)
        plt.close()
