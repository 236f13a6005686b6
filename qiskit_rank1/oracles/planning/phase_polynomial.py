# ALIAS
from qiskit_rank1.oracles.planning.walsh.carrier import PhaseTerms, phase_terms

__all__ = ["PhaseTerms", "phase_terms"]
