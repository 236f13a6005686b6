"""Exact simulation at any width: final states, infidelities and samples."""

from qiskit_rank1.engine.memory import SimulationTooLargeError
from qiskit_rank1.simulation.result import SimulationResult, simulate
from qiskit_rank1.simulation.sampler import ExactSampler

__all__ = ["ExactSampler", "SimulationResult", "SimulationTooLargeError", "simulate"]
