"""The oracle O_H of the counterdiabatic matrix ``A[j, k] = -i (g_j - g_k)``.

This matrix is ours, and not the paper's. The encoding of a real function g goes in, and an
:class:`EntryOracle` for Lemma 1 comes out.
"""

from __future__ import annotations

import math

from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.standard import CX, X
from qiskit_rank1.oracles.loader import Loader
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.rank1.oracles.matrix import EntryOracle, LinearCode


def difference_oracle(encoding: ValueEncoding, index_bits: int) -> EntryOracle:
    """Build the oracle that maps ``|j>|k>|0>`` to ``|j>|k>|-i (g_j - g_k)>``.

    It needs no subtraction. The amplitude register holds one bit for each term of ``g_j`` and of
    ``g_k``, and the two halves have opposite weights. One phase qubit, always set, gives the
    ``-i``.
    """
    loader = Loader(encoding)
    terms = len(encoding.masks)
    program = Program()
    row, column, *halves, phase = program.registers(index_bits, index_bits, terms, terms, 1)
    for index, half in zip((row, column), halves, strict=True):
        if encoding.masks == tuple(1 << bit for bit in range(encoding.width)):
            # Each term is one bit of the value, so the oracle can write straight into the output.
            program.apply(loader.gate, loader.read_qubits(index), half)
            continue
        with program.scope():
            value = loader.load(program, index)
            for mask, parity in zip(encoding.masks, half, strict=True):
                program.apply_each(CX, select(value, mask), [parity] * mask.bit_count())
    program.apply(X, phase)
    weights = (-2 * encoding.coefficients).tolist()
    amplitude = LinearCode((*weights, *(-weight for weight in weights)))
    return EntryOracle._of(program, index_bits, amplitude, LinearCode((-math.pi / 2,)))
