"""Rotate a qubit, or apply a phase, by an encoded value: one rotation for each of its terms.

The caller passes the qubits of the encoding's argument, as ``Loader.load`` returns them. If those
lack the indicators of the encoding's cells, the cells are visited in turn by unary iteration.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_rank1.arithmetic.lookup import unary_step
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.standard import SDG, H
from qiskit_rank1.core.types import Reals
from qiskit_rank1.numerics.gray_code import set_bits
from qiskit_rank1.numerics.snapping import loss_allowance, riskiest, snapping_loss
from qiskit_rank1.oracles.planning.value_encoding import Cell, ValueEncoding
from qiskit_rank1.synthesis.pair_phases import apply_pair_phases
from qiskit_rank1.synthesis.parity import apply_phases, apply_rotation

_MAX_WIDTH = 61
"""One gate reads at most this many qubits, so its masks fit 64 bits even with three controls."""


class Protection(NamedTuple):
    """How much harm the transpiler may do by rounding small angles. See ``numerics.snapping``.

    Attributes:
        tolerance: The most that the risks of the unprotected angles may sum to.
        risk: Gives the harm that rounding each angle would do. By default that is an infidelity.
    """

    tolerance: float
    risk: Callable[[ArrayLike], Reals] = snapping_loss

    def is_split(self, angles: Reals) -> NDArray[np.bool_]:
        """Which of the angles must be split in two, to hide them from the transpiler."""
        return riskiest(self.risk(angles), self.tolerance)


class _SignedRotation(NamedTuple):
    """A rotation about Z whose sign is the parity of some qubits, and whether it is protected."""

    qubits: tuple[int, ...]
    angle: float
    is_split: bool


class _RotationBatch(NamedTuple):
    """Rotations in the form that ``synthesis.parity`` takes.

    Attributes:
        read: The qubits to which the bits of the masks refer.
        tolerance: The snapping loss of the angles that need no protection, so the others get it.
    """

    read: Register
    masks: list[int]
    angles: Reals
    tolerance: float


def rotate_by(
    program: Program, argument: Register, target: int, angle: ValueEncoding, protection: Protection
) -> None:
    """Rotate ``target`` about Y by the value that the qubits ``argument`` stand for."""
    masks = [0, *angle.masks]
    angles = np.append(angle.constant, angle.coefficients)
    with program.scope():
        # In this basis a rotation about Z is one about Y.
        program.compute(SDG, target)
        program.compute(H, target)
        for qubits, terms in _by_cell(program, argument, angle.cells, masks, angles, protection):
            for read, parities, sizes, tolerance in _in_batches(qubits, terms):
                apply_rotation(program, parities, sizes, read, target, tolerance, "angle")


def phase_by(
    program: Program, argument: Register, phase: ValueEncoding, protection: Protection
) -> None:
    """Multiply each basis state by ``exp(i * v)``, where ``argument`` stands for the value v."""
    angles = -2 * phase.coefficients  # RZ(a) is exp(-i a Z / 2).
    for qubits, terms in _by_cell(program, argument, phase.cells, phase.masks, angles, protection):
        if all(len(term.qubits) <= 2 for term in terms):
            # A quadratic phase has a cheaper circuit, which may take over the terms on two qubits.
            pairs = {
                (min(term.qubits), max(term.qubits)): term.angle
                for term in terms
                if len(term.qubits) == 2 and not term.is_split
            }
            done = apply_pair_phases(program, pairs)
            terms = [term for term in terms if tuple(sorted(term.qubits)) not in done]
        for read, parities, sizes, tolerance in _in_batches(qubits, terms):
            apply_phases(program, read, parities, -sizes / 2, tolerance)
    program.global_phase += phase.constant


def _by_cell(
    program: Program,
    argument: Register,
    cells: Sequence[Cell],
    masks: Sequence[int],
    angles: Reals,
    protection: Protection,
) -> Iterator[tuple[Register, list[_SignedRotation]]]:
    """Yield groups of rotations with the qubits that they read, to be applied as they come.

    The first group reads only ``argument``. Each later one also reads the indicator of one cell,
    which is computed before the group is yielded and undone after.
    """
    # A mask's bit beyond the argument, if it has one, gives the number of its cell, from 1.
    groups = defaultdict[int, list[_SignedRotation]](list)
    within_argument = 2 ** len(argument) - 1
    splits = protection.is_split(angles).tolist()
    for mask, angle, is_split in zip(masks, angles.tolist(), splits, strict=True):
        qubits = tuple(argument[bit] for bit in set_bits(mask & within_argument))
        cell_number = (mask >> len(argument)).bit_length()
        groups[cell_number].append(_SignedRotation(qubits, angle, is_split))
    yield argument, groups.pop(0, [])

    of_cell = {cells[number - 1]: groups[number] for number in sorted(groups)}
    for cell, indicator in _visit(program, argument[::-1], list(of_cell)):
        terms = [term._replace(qubits=(*term.qubits, indicator)) for term in of_cell[cell]]
        yield [*argument, indicator], terms


def _in_batches(qubits: Register, terms: list[_SignedRotation]) -> Iterator[_RotationBatch]:
    """Divide rotations into batches that each read at most ``_MAX_WIDTH`` of these qubits."""
    used = set[int]().union(*(term.qubits for term in terms))
    if len(used) > _MAX_WIDTH:
        ordered = sorted(terms, key=lambda term: term.qubits[::-1])
        yield from _in_batches(qubits, ordered[: len(terms) // 2])
        yield from _in_batches(qubits, ordered[len(terms) // 2 :])
    elif terms:
        read = [qubit for qubit in qubits if qubit in used]
        weight = {qubit: 1 << place for place, qubit in enumerate(read)}
        masks = [sum(weight[qubit] for qubit in term.qubits) for term in terms]
        angles = np.array([term.angle for term in terms])
        unprotected = snapping_loss([term.angle for term in terms if not term.is_split])
        yield _RotationBatch(read, masks, angles, loss_allowance(unprotected))


def _visit(
    program: Program, bits: Register, cells: list[Cell], depth: int = 0, inside: int | None = None
) -> Iterator[tuple[Cell, int]]:
    """Yield each cell in turn, with a qubit that is 1 on it alone until the next is asked for.

    It borrows one qubit for each level of halving.

    Args:
        program: Receives the gates.
        bits: The qubits along which cells are halved, first to last.
        cells: The cells to visit, in ascending order. They share their first ``depth`` bits.
        depth: How many halvings were made so far.
        inside: The indicator of those shared bits, or None for the whole grid.
    """
    if len(cells) == 1 and cells[0].depth == depth and inside is not None:
        yield cells[0], inside
    elif cells:
        upper = [cell for cell in cells if cell.prefix >> (cell.depth - depth - 1) & 1]
        by_half = {1: upper, 0: cells[: len(cells) - len(upper)]}
        halves = [half for half in by_half if by_half[half]]
        for half, indicator in unary_step(program, inside, bits[depth], halves):
            yield from _visit(program, bits, by_half[half], depth + 1, indicator)
