"""Fit a circuit to a backend, and say what to expect of it there."""

from qiskit_rank1.hardware.best import best_for_backend
from qiskit_rank1.hardware.fitting import fit_to_backend
from qiskit_rank1.hardware.report import HardwareReport

__all__ = ["HardwareReport", "best_for_backend", "fit_to_backend"]
