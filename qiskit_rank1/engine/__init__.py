"""Run any circuit exactly, gate by gate, storing only the nonzero amplitudes."""

from qiskit_rank1.engine.basis_states import map_basis_states
from qiskit_rank1.engine.final_state import FinalState, run
from qiskit_rank1.engine.memory import DEFAULT_MAX_MEMORY
from qiskit_rank1.engine.sampling import sample

__all__ = ["DEFAULT_MAX_MEMORY", "FinalState", "map_basis_states", "run", "sample"]
