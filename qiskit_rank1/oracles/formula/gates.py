"""Write the gates of a formula's design, move by move as its schedule lists them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from functools import cache, singledispatchmethod

from qiskit_rank1.arithmetic.addition import AdderGate
from qiskit_rank1.arithmetic.comparison import GreaterThanGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register, select
from qiskit_rank1.circuits.standard import CX, RCCX, SDG, X
from qiskit_rank1.oracles.formula.design import FormulaDesign
from qiskit_rank1.oracles.formula.schedule import Move
from qiskit_rank1.oracles.formula.stages import (
    Bits,
    ComparisonStage,
    ConstantStage,
    IndexStage,
    LookupStage,
    RegisterStage,
    SelectionStage,
    SumStage,
)
from qiskit_rank1.oracles.polynomial import polynomial_program

_adder = cache(AdderGate)
_comparator = cache(GreaterThanGate)


class FormulaGate(Block):
    """Evaluate a formula: maps ``|j>|0>`` to ``|j>|design.codes(j)>``.

    The qubits are the index bits that the design reads, the value, and then work qubits. With
    ``leaves_garbage`` those stay changed, and the gate must be undone after use. So it must if a
    table is read by a split lookup, which gives each j a phase.
    """

    _is_oracle = True

    def __init__(self, design: FormulaDesign, leaves_garbage: bool = False) -> None:
        writer = _FormulaWriter(design)
        schedule = design.schedule_with_garbage if leaves_garbage else design.schedule
        with nullcontext() if leaves_garbage else writer.program.scope():
            writer.make(schedule.moves)
        name = "value_with_garbage" if leaves_garbage else "function_value"
        super().__init__(name, writer.program, "f")


class _FormulaWriter:
    """Appends moves to a program, and keeps track of the qubits of each register."""

    def __init__(self, design: FormulaDesign) -> None:
        self.program = Program()
        index, value = self.program.registers(len(design.read), design.width)
        self._index = dict(zip(design.read, index, strict=True))
        self._output = design.output
        self._registers: dict[RegisterStage, Register] = {design.output: value}
        self._lookups: dict[tuple[LookupStage, bool], Block] = {}

    def make(self, moves: Sequence[Move]) -> None:
        """Make the moves. All but those of the output are undone when the present scope ends."""
        program = self.program
        started = {self._output}
        for move in moves:
            if move.stage not in started:
                started.add(move.stage)
                self._registers[move.stage] = self._new_register(move)
            target = self._registers[move.stage]
            if not move.is_tidy and move.part.garbage:
                assert isinstance(move.stage, LookupStage)
                self._evaluate_with_garbage(move.stage, target)
                continue
            start = len(program.operations)
            with program.scope():
                self.make(move.private)
                self._write(move.stage, move, target)
            if move.stage is not self._output:
                # The move is undone as a whole, with its own uncomputation.
                operations = program.operations[start:]
                del program.operations[start:]
                for gate, qubits in operations:
                    program.compute(gate, qubits)

    def _new_register(self, move: Move) -> Register:
        """Borrow a stage's register, around the one that it inherits if there is one."""
        if move.inherits is None:
            return self.program.borrow(move.stage.width)
        shift = move.part.additions[0].row.shift
        fresh = self.program.borrow(move.stage.width - move.inherits.width)
        return fresh[:shift] + self._registers[move.inherits] + fresh[shift:]

    def _qubits(self, *slices: Bits) -> Register:
        qubits = []
        for stage, low, high in slices:
            if isinstance(stage, IndexStage):
                qubits += [self._index[stage.start + bit] for bit in range(low, high)]
            else:
                qubits += self._registers[stage][low:high]
        return qubits

    def _lookup(self, stage: LookupStage, leaves_garbage: bool) -> Block:
        key = (stage, leaves_garbage)
        if key not in self._lookups:
            program = polynomial_program(stage.design, leaves_garbage)
            self._lookups[key] = Block("register_function", program, "g")
        return self._lookups[key]

    def _evaluate_with_garbage(self, stage: LookupStage, target: Register) -> None:
        """Evaluate a piecewise polynomial, and keep its inner registers until the scope ends."""
        argument = self._qubits(*stage.read)
        if stage.shifts_argument:
            copy = self.program.borrow(len(argument))
            self.program.compute_each(CX, argument, copy)
            argument = copy
        gate = self._lookup(stage, leaves_garbage=True)
        garbage = self.program.borrow(gate.num_qubits - len(argument) - len(target))
        self.program.compute(gate, argument, target, garbage)

    @singledispatchmethod
    def _write(self, stage: RegisterStage, move: Move, target: Register) -> None:
        """Apply a move's own gates to the register ``target``."""
        raise NotImplementedError

    @_write.register
    def _write_constant(self, stage: ConstantStage, move: Move, target: Register) -> None:
        self.program.apply_each(X, select(target, stage.most))

    @_write.register
    def _write_lookup(self, stage: LookupStage, move: Move, target: Register) -> None:
        gate = self._lookup(stage, leaves_garbage=False)
        self.program.apply(gate, self._qubits(*stage.read), target)

    @_write.register
    def _write_sum(self, stage: SumStage, move: Move, target: Register) -> None:
        program = self.program
        for row, top, is_copy in move.part.additions[move.inherits is not None :]:
            addend = self._qubits(row.operand)
            with program.scope():
                if row.is_negated != (row.sign is not None):
                    program.compute_each(X, addend)
                if row.sign is not None:
                    program.compute_each(CX, self._qubits(row.sign) * len(addend), addend)
                if is_copy:
                    program.apply_each(CX, addend, target[row.shift : top])
                else:
                    adder = _adder(len(addend), top - row.shift)
                    program.apply(adder, addend, target[row.shift : top])

    @_write.register
    def _write_comparison(self, stage: ComparisonStage, move: Move, target: Register) -> None:
        bits = max(stage.left.width, stage.right.width)
        left, right = (
            self._qubits(side) + self.program.borrow(bits - side.width)
            for side in (stage.left, stage.right)
        )
        self.program.apply(_comparator(bits), left, right, target)

    @_write.register
    def _write_selection(self, stage: SelectionStage, move: Move, target: Register) -> None:
        """Write ``if_clear XOR flag * (if_set XOR if_clear)``, with one Toffoli for each bit."""
        program = self.program
        flag = self._qubits(stage.flag)
        if_set, if_clear = self._qubits(stage.if_set), self._qubits(stage.if_clear)
        shared = min(len(if_set), len(if_clear))
        with program.scope():
            program.compute_each(CX, if_clear[:shared], if_set[:shared])
            # Into a clean qubit, RCCX leaves a phase of i where it writes a 1.
            program.apply_each(RCCX, flag * len(target), if_set + if_clear[shared:], target)
            program.apply_each(SDG, target)
        program.apply_each(CX, if_clear, target[: len(if_clear)])
