# ALIAS
from qiskit_rank1.oracles.planning.walsh.truncation import MAX_TERMS, with_correction

__all__ = ["MAX_TERMS", "with_correction"]
