"""Lower a program to Clifford+T gates and rotations, and then put words in place of the rotations.

In a *lowered* program, every gate with an angle is an RX, RY or RZ, and no angle is a multiple of
pi/4. Both steps keep the hierarchy of blocks, so a block that recurs is rewritten once.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator

from qiskit.circuit import Gate, Instruction
from qiskit.quantum_info import Operator
from qiskit.synthesis import OneQubitEulerDecomposer

from qiskit_rank1.circuits.block import Block, InverseBlock, LazyBlock
from qiskit_rank1.circuits.program import Operation, Program
from qiskit_rank1.circuits.resources.fold import Fold
from qiskit_rank1.circuits.resources.hierarchy import definition_of, is_rotation
from qiskit_rank1.circuits.resources.t_count import ANGLE_ROUND_OFF, FIXED_T_COUNTS
from qiskit_rank1.synthesis.clifford_t.gates import ROTATIONS, word_gate
from qiskit_rank1.synthesis.clifford_t.words import EIGHTH, Word, approximate
from qiskit_rank1.synthesis.parity import ParityRotationGate

_ALREADY_LOWERED = frozenset([*FIXED_T_COUNTS, "reset", "measure", "barrier"])
"""The operations that have no angle, and are left as they are."""


class CliffordTBlock(LazyBlock):
    """A block that is known to have only Clifford and T gates, so lowering need not open it."""


class _Unfinished(Block):
    """A lowered block that still has a rotation somewhere inside."""


def lowered(program: Program) -> Program:
    """Return the lowered program of the same operator, global phase included.

    Neighbouring rotations about one axis are merged. Angles that were split in two, to hide them
    from the transpiler, are joined again.
    """
    return _Lowering().of_program(program)


def count_uses(program: Program) -> Counter[float]:
    """Count how often a lowered program rotates by each angle.

    A rotation inside an inverted block counts under its original angle, since it shares that word.
    """
    uses: Counter[float] = Counter()
    blocks = Counter(
        _forward_program(gate) for gate, _ in program.operations if _is_unfinished(gate)
    )
    for block, times in blocks.items():
        uses.update({angle: times * count for angle, count in count_uses(block).items()})
    uses.update(gate.params[0] for gate, _ in program.operations if gate.name in ROTATIONS)
    return uses


def flattened(program: Program) -> Iterator[Operation]:
    """Yield the standard gates of a lowered program in order, with all blocks opened."""
    for gate, qubits in program.operations:
        if isinstance(gate, Block):
            for inner, places in flattened(gate._program):
                yield inner, tuple(qubits[place] for place in places)
        else:
            yield gate, qubits


def with_words(program: Program, word_for: Callable[[float], Word], *, is_shared: bool) -> Program:
    """Return a lowered program with a word in place of each rotation.

    Args:
        program: The lowered program.
        word_for: Gives the word for an angle.
        is_shared: Whether a block that recurs is rewritten once. If not, ``word_for`` is called for
            every rotation, in the order of :func:`flattened`.
    """
    made: dict[int, Instruction] = {}

    def rewrite(source: Program) -> Program:
        result = _empty_like(source)
        result.operations = [(finish(gate), qubits) for gate, qubits in source.operations]
        return result

    def finish(gate: Instruction) -> Instruction:
        if gate.name in ROTATIONS:
            return word_gate(gate.name, word_for(gate.params[0]))
        if not _is_unfinished(gate):
            return gate
        if not is_shared:
            return _replacement(Block, gate, rewrite(gate._program))
        if isinstance(gate, InverseBlock):
            return finish(gate._inverse).inverse()
        if id(gate) not in made:
            made[id(gate)] = _replacement(Block, gate, rewrite(gate._program))
        return made[id(gate)]

    return rewrite(program)


class _Lowering(Fold[Instruction]):
    """Replaces each gate by its lowered form. A block that needs no change is kept as it is."""

    def of_program(self, source: Program) -> Program:
        """Lower the operations of one program, and merge its neighbouring rotations."""
        program = _empty_like(source)
        # The rotation that waits on each qubit, in case the next one can be merged with it.
        pending: dict[int, tuple[str, float]] = {}

        def settle(qubit: int) -> None:
            """Write the waiting rotation: as exact gates if its angle is a multiple of pi/4."""
            axis, angle = pending.pop(qubit)
            if abs(math.remainder(angle, EIGHTH)) > ANGLE_ROUND_OFF:
                program.apply(ROTATIONS[axis](angle), qubit)
            else:
                exact = word_gate(axis, approximate(angle, ANGLE_ROUND_OFF))
                program.include(exact._program, [qubit])

        for gate, qubits in source.operations:
            if is_rotation(gate) and not isinstance(gate, Block):
                (qubit,) = qubits
                rotations, phase = about_axes(gate)
                program.global_phase += phase
                for axis, angle in rotations:
                    if pending.get(qubit, (axis,))[0] != axis:
                        settle(qubit)
                    pending[qubit] = axis, angle + pending.get(qubit, (axis, 0.0))[1]
                continue
            for qubit in filter(pending.__contains__, qubits):
                settle(qubit)
            if gate.name == "global_phase":
                program.global_phase += float(gate.params[0])
            else:
                program.operations.append((self.of(gate), qubits))
        for qubit in list(pending):
            settle(qubit)
        return program

    def _of_block(self, block: Block) -> Instruction:
        if isinstance(block, InverseBlock):
            return self.of(block._inverse).inverse()
        return block if isinstance(block, CliffordTBlock) else self._opened(block)

    def _of_other(self, operation: Instruction) -> Instruction:
        return operation if operation.name in _ALREADY_LOWERED else self._opened(operation)

    def _opened(self, gate: Instruction) -> Instruction:
        """Lower the parts of a gate, and return a block of them."""
        source = program_of(gate.unsplit() if isinstance(gate, ParityRotationGate) else gate)
        is_plain = isinstance(gate, Block) and not isinstance(gate, ParityRotationGate)
        # A table repeats a few standard gates millions of times, and needs no change.
        parts = {id(part): part for part, _ in source.operations}.values()
        if is_plain and {part.name for part in parts} <= _ALREADY_LOWERED - {"global_phase"}:
            return gate
        program = self.of_program(source)
        if any(part.name in ROTATIONS or _is_unfinished(part) for part, _ in program.operations):
            return _replacement(_Unfinished, gate, program)
        is_same = len(source.operations) == len(program.operations) and all(
            old is new
            for (old, _), (new, _) in zip(source.operations, program.operations, strict=True)
        )
        return gate if is_plain and is_same else _replacement(Block, gate, program)


def program_of(gate: Instruction) -> Program:
    """Return the parts of a block, or of any other gate that has a definition."""
    if isinstance(gate, Block):
        return gate._program
    definition = definition_of(gate)
    if definition is None:
        raise ValueError(
            f'optimize="t" cannot open the gate {gate.name!r}. Give it a definition in standard '
            "gates."
        )
    return Program.of_circuit(definition)


def about_axes(gate: Gate) -> tuple[list[tuple[str, float]], float]:
    """Write a one-qubit gate as ``(axis, angle)`` in the order applied, and a global phase."""
    if gate.name in ROTATIONS:
        return [(gate.name, float(gate.params[0]))], 0.0
    if gate.name in ("p", "u1"):
        return [("rz", float(gate.params[0]))], float(gate.params[0]) / 2
    if gate.name in ("u", "u3"):
        tilt, last, first = map(float, gate.params)
        phase = (first + last) / 2
    else:
        matrix = Operator(gate).data
        tilt, last, first, phase = OneQubitEulerDecomposer("ZYZ").angles_and_phase(matrix)
    return [each for each in (("rz", first), ("ry", tilt), ("rz", last)) if each[1]], phase


def _empty_like(source: Program) -> Program:
    """Return a program with the same qubits and global phase, and no operations."""
    program = Program()
    program.register(source.num_qubits)
    program.global_phase = source.global_phase
    return program


def _replacement(kind: type[Block], gate: Instruction, program: Program) -> Block:
    """Return a block of class ``kind`` that runs ``program`` in the place of ``gate``.

    A gate that was not a block gets a new name. Under a standard name, Qiskit would replace the
    block by its own gate.
    """
    is_ours = isinstance(gate, Block)
    label = getattr(gate, "label", None)
    block = kind(gate.name if is_ours else f"{gate.name}_opened", program, label)
    block._is_oracle = is_ours and gate._is_oracle
    return block


def _is_unfinished(gate: Instruction) -> bool:
    return isinstance(gate._inverse if isinstance(gate, InverseBlock) else gate, _Unfinished)


def _forward_program(block: Block) -> Program:
    """Return the block's program or, for an inverse, that of the block that it inverts."""
    return (block._inverse if isinstance(block, InverseBlock) else block)._program
