"""Gates that exchange qubits under a control: a swap of registers, and a barrel shifter."""

from __future__ import annotations

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import CountedBlock
from qiskit_rank1.circuits.standard import CSWAP, CX, RCCX
from qiskit_rank1.core.validation import check_integer


class RegisterSwapGate(CountedBlock, kind="RegisterSwapGate"):
    """Exchange two registers when a flag is set: the lemma's CSWAP.

    Maps ``|x>|y>|1>`` to ``|y>|x>|1>``, and leaves ``|x>|y>|0>`` alone.

    Args:
        bits: The size of each register.

    Raises:
        TypeError: If an argument is not an integer.
        ValueError: If an argument is out of range.

    >>> RegisterSwapGate(8).resources().toffoli
    8
    """

    def __init__(self, bits: int) -> None:
        bits = check_integer("bits", bits)
        program = Program()
        x, y, flag = program.registers(bits, bits, 1)
        program.apply_each(CSWAP, flag * bits, x, y)
        super().__init__("register_swap", program, "CSWAP")


class BarrelShiftGate(Block):
    """Shift a row of qubits down by the number in a register, with one stage for each of its bits.

    The registers are ``amount``, whose value is at most ``most``, and a row of ``kept + most``
    qubits. Afterwards the first ``kept`` qubits of the row hold what was in ``row[amount : amount +
    kept]``. The rest of the row is scrambled and basis states gain phases, so the gate must be
    undone after use.
    """

    def __init__(self, kept: int, most: int) -> None:
        program = Program()
        amount, row = program.registers(most.bit_length(), kept + most)
        for bit in reversed(range(len(amount))):
            stride = 2**bit
            for near, far in list(zip(row, row[stride:], strict=False))[: kept + stride - 1]:
                with program.scope():
                    program.compute(CX, far, near)
                    program.apply(RCCX, amount[bit], near, far)
        super().__init__("barrel_shift", program, "shift")
