"""A reversible hash, which gives each index a pseudo-random value without a table."""

from __future__ import annotations

import numpy as np

from qiskit_rank1.arithmetic.addition import AdderGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.standard import CX, X

_ROUNDS = 8
"""The rounds of scrambling. Each takes one addition, and spreads every bit over more others."""

_LEFT_ROTATION = 7 / 16
"""The part of its length by which the left half is rotated in a round, as in the cipher Speck32."""

_RIGHT_ROTATION = 2 / 16
"""The same for the right half, which is rotated the other way."""


class HashGate(Block):
    """Maps ``|j>|v>`` to ``|j>|v XOR h(j)>``, where ``h(j)`` is some bits of a scrambled ``j``.

    The scrambling consists of rounds of addition, bit rotation and XOR on the two halves of ``j``,
    with constants drawn from ``seed``. It is a permutation, so all values of ``h`` are exactly
    equally common. It is not meant for cryptography.
    """

    def __init__(self, index_bits: int, value_bits: int, seed: int) -> None:
        program = Program()
        index, value = program.registers(index_bits, value_bits)
        right, left = index[: index_bits // 2], index[index_bits // 2 :]
        adder = AdderGate(len(right), len(left))
        keys = np.random.default_rng(seed).integers(2 ** len(left), size=_ROUNDS).tolist()
        with program.scope():
            for key in keys:
                # Rotating a register's bits only renames its qubits, so it takes no gate.
                left = np.roll(left, -(int(_LEFT_ROTATION * len(left)) or 1)).tolist()
                program.compute(adder, right, left)
                program.compute_each(X, select(left, key))
                right = np.roll(right, int(_RIGHT_ROTATION * len(right)) or 1).tolist()
                program.compute_each(CX, left[: len(right)], right)
            program.apply_each(CX, (right + left)[-value_bits:], value)
        super().__init__("hash_value", program, "hash")
