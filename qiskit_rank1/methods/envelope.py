"""Build the circuit of an envelope: the coarse start state of the methods that call an oracle.

The envelope's amplitudes depend only on the top bits of each variable, so they fit in a short
table. That table is prepared exactly by the Grover-Rudolph method.
"""

from __future__ import annotations

from collections.abc import Sequence

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import MIN_INFIDELITY
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.functions.sampled_function import top_positions
from qiskit_rank1.methods.grover_rudolph.circuit import build_grover_rudolph
from qiskit_rank1.preparation.envelope import Envelope

_EXACT = ErrorBudget(1e-20)
"""The planners treat the envelope as exact, so its circuit may be wrong only by round-off."""


def make_envelope(bits: Sequence[int], top_bits: Sequence[int], amplitudes: Reals) -> Envelope:
    """Build the state that has ``amplitudes`` on the top bits and is uniform on the others.

    Args:
        bits: The number of qubits of each variable.
        top_bits: How many of each variable's most significant qubits the envelope depends on.
        amplitudes: One amplitude for each value of those qubits, with the first variable lowest.
    """
    if not any(top_bits):
        return Envelope()
    coarse = read_function(amplitudes, sum(top_bits), infidelity=MIN_INFIDELITY)
    gate = Block("envelope", build_grover_rudolph(coarse, _EXACT, CX_COUNT).program, "envelope")
    return Envelope(tuple(top_positions(bits, top_bits)), gate)
