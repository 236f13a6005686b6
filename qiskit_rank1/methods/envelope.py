"""The coarse starting state of the oracle methods."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import MIN_INFIDELITY
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.functions.sampled_function import top_positions
from qiskit_rank1.methods.grover_rudolph.circuit import build_grover_rudolph
from qiskit_rank1.preparation.envelope import Envelope

_EXACT = 1e-20
"""The planners take the envelope as exact, so its circuit may have only round-off."""


def make_envelope(bits: Sequence[int], top_bits: Sequence[int], amplitudes: Reals) -> Envelope:
    """The state with these amplitudes on the top bits of the variables."""
    if not any(top_bits):
        return Envelope()
    coarse = read_function(amplitudes, sum(top_bits), infidelity=MIN_INFIDELITY)
    gate = Block("envelope", build_grover_rudolph(coarse, _EXACT, CX_COUNT).program, "envelope")
    return Envelope(tuple(top_positions(bits, top_bits)), gate)
