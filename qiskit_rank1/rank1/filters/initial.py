# ALIAS
from qiskit_rank1.rank1.filters.initial_circuit import Initial, read_initial

__all__ = ["Initial", "read_initial"]
