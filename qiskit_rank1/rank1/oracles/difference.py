"""The entry oracle of the counterdiabatic matrix ``A[j, k] = -i (g_j - g_k)``."""

from __future__ import annotations

import math

from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.standard import CX, X
from qiskit_rank1.oracles.loader import Loader
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.rank1.oracles.matrix import EntryOracle, LinearCode


def difference_oracle(encoding: ValueEncoding, index_bits: int) -> EntryOracle:
    """The amplitude register holds the terms of both values, with weights of opposite sign."""
    loader, terms = Loader(encoding), len(encoding.masks)
    program = Program()
    row, column, *halves, phase = program.registers(index_bits, index_bits, terms, terms, 1)
    for index, half in zip((row, column), halves, strict=True):
        if encoding.masks == tuple(1 << bit for bit in range(encoding.width)):
            program.apply(loader.gate, loader.read_qubits(index), half)
            continue
        with program.scope():
            word = loader.load(program, index)
            for mask, parity in zip(encoding.masks, half, strict=True):
                program.apply_each(CX, select(word, mask), [parity] * mask.bit_count())
    program.apply(X, phase)
    weights = (-2 * encoding.coefficients).tolist()
    amplitude = LinearCode((*weights, *(-weight for weight in weights)))
    return EntryOracle._of(program, index_bits, amplitude, LinearCode((-math.pi / 2,)))
