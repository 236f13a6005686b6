"""A reversible hash: pseudo-random numbers with no table."""

from __future__ import annotations

import numpy as np

from qiskit_rank1.arithmetic.addition import AdderGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.standard import CX, X

_ROUNDS = 8


class HashGate(Block):
    """Maps ``|j>|v>`` to ``|j>|v XOR h(j)>``, where ``h`` is some bits of a scrambled ``j``.

    The scrambling is rounds of add, rotate and XOR on the two halves of ``j``. It is a permutation,
    so every value of ``h`` is exactly as common as every other. It is not meant for cryptography.
    """

    def __init__(self, index_bits: int, value_bits: int, seed: int) -> None:
        program = Program()
        index, value = program.registers(index_bits, value_bits)
        right, left = index[: index_bits // 2], index[index_bits // 2 :]
        adder = AdderGate(len(right), len(left))
        keys = np.random.default_rng(seed).integers(2 ** len(left), size=_ROUNDS).tolist()
        with program.scope():
            for key in keys:
                # A rotation only renames the qubits.
                left = np.roll(left, -(7 * len(left) // 16 or 1)).tolist()
                program.compute(adder, right, left)
                program.compute_each(X, select(left, key))
                right = np.roll(right, len(right) // 8 or 1).tolist()
                program.compute_each(CX, left[: len(right)], right)
            program.apply_each(CX, (right + left)[-value_bits:], value)
        super().__init__("hash_value", program, "hash")
