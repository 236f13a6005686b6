"""Forwards to ``limits``."""  # ALIAS

import sys

from qiskit_rank1.functions.sampling import limits
from qiskit_rank1.functions.sampling.limits import MAX_FIT_VARIABLES, SCAN_BITS, WHOLE_QUBITS

__all__ = ["MAX_FIT_VARIABLES", "SCAN_BITS", "WHOLE_QUBITS"]

sys.modules[__name__] = limits  # ALIAS: a constant that is patched here must change there.
