"""Simulate circuits exactly, at any width: final states, infidelities and shots.

This folder is the Qiskit interface to the sparse simulator in ``engine/``, whose cost follows the
number of nonzero amplitudes. A circuit with too many of those runs on a matrix product state.
"""

from qiskit_rank1.engine.memory import SimulationTooLargeError
from qiskit_rank1.simulation.result import SimulationResult, simulate
from qiskit_rank1.simulation.sampler import ExactSampler

__all__ = ["ExactSampler", "SimulationResult", "SimulationTooLargeError", "simulate"]
