"""Run any circuit exactly, gate by gate, storing only the nonzero amplitudes."""

from qiskit_rank1.engine.basis_states import map_basis_states

__all__ = ["map_basis_states"]
