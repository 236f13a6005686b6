"""Pictures of preparations. They need the ``plot`` extra.

Each function draws on ``ax``, or else on a new figure, and returns the figure without showing it.
"""

from qiskit_rank1.plotting.scaling import plot_cost, plot_error
from qiskit_rank1.plotting.states import plot_amplitudes, plot_morphing

__all__ = ["plot_amplitudes", "plot_cost", "plot_error", "plot_morphing"]
