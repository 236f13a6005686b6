"""Fit a circuit to a backend, and predict how well it will run there. Nothing is run or sent.

``fitting`` transpiles with the exact passes of ``lossless``, for the working part of the device
(``targets``). ``report`` predicts duration and fidelity, and ``best`` searches for the preparation
whose prediction is best.
"""

from qiskit_rank1.hardware.best import best_for_backend
from qiskit_rank1.hardware.fitting import fit_to_backend
from qiskit_rank1.hardware.report import HardwareReport

__all__ = ["HardwareReport", "best_for_backend", "fit_to_backend"]
