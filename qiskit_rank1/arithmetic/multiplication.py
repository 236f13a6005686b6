"""Fixed-point multiplication by shifts and additions.

The low bits of each partial product are left out, which saves gates for a small, bounded error.
"""

from __future__ import annotations

from qiskit_rank1.arithmetic.addition import AdderGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import CountedBlock
from qiskit_rank1.circuits.standard import CX, RCCX, SDG, X
from qiskit_rank1.core.validation import check_integer


class TruncatedMultiplierGate(CountedBlock, kind="TruncatedMultiplierGate"):
    """Multiply two unsigned registers into a third, which must start at 0.

    Maps ``|a>|b>|0>`` to ``|a>|b>|p>``, where ``p`` has ``a_bits + b_bits - dropped_bits`` bits and
    is the sum of ``(a << i) >> dropped_bits`` over the set bits ``i`` of ``b``. With nothing
    dropped, that is ``a * b``. Otherwise it is less than ``a * b / 2**dropped_bits`` by under
    ``min(b_bits, dropped_bits)``.

    Args:
        a_bits: The size of ``a``.
        b_bits: The size of ``b``.
        dropped_bits: How many low bits of the product to leave out.

    Raises:
        TypeError: If an argument is not an integer.
        ValueError: If an argument is out of range.

    >>> TruncatedMultiplierGate(8, 8).resources().cx
    906
    """

    def __init__(self, a_bits: int, b_bits: int, dropped_bits: int = 0) -> None:
        a_bits, b_bits = check_integer("a_bits", a_bits), check_integer("b_bits", b_bits)
        dropped = check_integer("dropped_bits", dropped_bits, 0, a_bits + b_bits - 2)
        program = Program()
        a, b, product = program.registers(a_bits, b_bits, a_bits + b_bits - dropped)
        # Row i is the partial product of a with bit i of b. Earlier rows are dropped whole.
        first = max(0, dropped - a_bits + 1)
        for row in range(first, b_bits):
            kept = a[max(0, dropped - row) :]
            columns = product[max(0, row - dropped) :]
            width = len(kept)
            control = [b[row]] * width
            if row == first:
                # Into a clean qubit, RCCX leaves a phase of i where it writes a 1.
                program.apply_each(RCCX, control, kept, columns[:width])
                program.apply_each(SDG, columns[:width])
                continue
            with program.scope():
                partial = program.borrow(width)
                program.compute_each(RCCX, control, kept, partial)
                program.apply(AdderGate(width, width + 1), partial, columns[: width + 1])
        super().__init__("fixed_multiply", program, "×")  # noqa: RUF001


class CentredMultiplierGate(Block):
    """Multiply a register by a fraction between -1 and 1, with no controlled addition.

    Maps ``|a>|t>|0>`` to ``|a>|t>|p>``, where ``p`` is about ``a`` times the fraction. From the
    top, the bits of ``t`` stand for ``±1/2``, ``±1/4`` and so on, with plus for a 1.

    ``a`` and ``p`` have ``bits`` bits, and their zero is the middle of their range, so flipping all
    bits negates them. Exactly, ``p`` is the sum of ``a >> i`` over ``i`` from 1, where a term's
    bits are flipped if the ``i``-th bit of ``t`` from the top is 0.
    """

    def __init__(self, bits: int, fraction_bits: int) -> None:
        assert 0 < fraction_bits < bits
        program = Program()
        a, t, product = program.registers(bits, fraction_bits, bits)
        program.apply_each(X, t)
        # Short rows come first, so that each sum is only one bit wider than its row.
        for row, sign in enumerate(t):
            kept = a[fraction_bits - row :]
            if row == 0:
                program.apply_each(CX, [sign] * len(kept), kept)
                program.apply_each(CX, kept, product[: len(kept)])
                continue
            # One pass of CX takes the last row's sign off and puts this row's on.
            program.apply(CX, sign, kept[0])
            with program.scope():
                program.compute(CX, t[row - 1], sign)
                program.apply_each(CX, [sign] * (len(kept) - 1), kept[1:])
            program.apply(AdderGate(len(kept), len(kept) + 1), kept, product[: len(kept) + 1])
        program.apply_each(CX, [t[-1]] * (bits - 1), a[1:])
        program.apply_each(X, t)
        super().__init__("centred_multiply", program, "×")  # noqa: RUF001
