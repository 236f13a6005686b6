"""Rotate a qubit, or apply a phase, by an encoded value. Every such gate is written here.

If the word lacks the indicators of the encoding's cells, the cells are visited in turn.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.standard import CX, RCCX, SDG, H, X
from qiskit_rank1.core.types import Reals
from qiskit_rank1.numerics.gray_code import set_bits
from qiskit_rank1.numerics.snapping import riskiest, snapping_loss
from qiskit_rank1.oracles.planning.value_encoding import Cell, ValueEncoding
from qiskit_rank1.synthesis.pair_phases import apply_pair_phases
from qiskit_rank1.synthesis.parity import apply_phases, apply_rotation

_MAX_WIDTH = 61
"""The parities of one gate are machine words, with room for three controls."""


class Protection(NamedTuple):
    """What the transpiler may do: the ``risk`` of the angles left to it sums to ``tolerance``."""

    tolerance: float
    risk: Callable[[ArrayLike], Reals] = snapping_loss

    def is_split(self, angles: Reals) -> NDArray[np.bool_]:
        """Which angles must be hidden from it."""
        return riskiest(self.risk(angles), self.tolerance)


class _Term(NamedTuple):
    """A rotation about Z, with the sign of the parity of some qubits."""

    qubits: tuple[int, ...]
    angle: float
    is_split: bool


def rotate_by(
    program: Program, word: Register, target: int, angle: ValueEncoding, protection: Protection
) -> None:
    """Rotate ``target`` about Y by the value of ``word``."""
    masks, angles = [0, *angle.masks], np.append(angle.constant, angle.coefficients)
    with program.scope():
        program.compute(SDG, target)
        program.compute(H, target)
        for qubits, terms in _by_cell(program, word, angle.cells, masks, angles, protection):
            for read, parities, sizes, share in _in_words(qubits, terms):
                apply_rotation(program, parities, sizes, read, target, share, "angle")


def phase_by(
    program: Program, word: Register, phase: ValueEncoding, protection: Protection
) -> None:
    """Multiply each basis state by ``exp(i * value of word)``."""
    angles = -2 * phase.coefficients
    for qubits, terms in _by_cell(program, word, phase.cells, phase.masks, angles, protection):
        if all(len(term.qubits) <= 2 for term in terms):
            pairs = {
                (min(term.qubits), max(term.qubits)): term
                for term in terms
                if len(term.qubits) == 2 and not term.is_split
            }
            done = apply_pair_phases(program, {pair: term.angle for pair, term in pairs.items()})
            terms = [term for term in terms if tuple(sorted(term.qubits)) not in done]
        for read, parities, sizes, share in _in_words(qubits, terms):
            apply_phases(program, read, parities, -sizes / 2, share)
    program.global_phase += phase.constant


def _by_cell(
    program: Program,
    word: Register,
    cells: Sequence[Cell],
    masks: Sequence[int],
    angles: Reals,
    protection: Protection,
) -> Iterator[tuple[Register, list[_Term]]]:
    """The qubits and terms of the whole domain, and then of each cell while it is indicated."""
    groups, low = defaultdict[int, list[_Term]](list), 2 ** len(word) - 1
    splits = protection.is_split(angles).tolist()
    for mask, angle, is_split in zip(masks, angles.tolist(), splits, strict=True):
        qubits = tuple(word[bit] for bit in set_bits(mask & low))
        groups[(mask >> len(word)).bit_length()].append(_Term(qubits, angle, is_split))
    yield word, groups.pop(0, [])
    own = {cells[number - 1]: groups[number] for number in sorted(groups)}
    for cell, indicator in _visit(program, word[::-1], list(own)):
        yield [*word, indicator], [t._replace(qubits=(*t.qubits, indicator)) for t in own[cell]]


def _in_words(
    qubits: Register, terms: list[_Term]
) -> Iterator[tuple[Register, list[int], Reals, float]]:
    """The qubits read, the masks, the angles, and the loss up to which those need not be split."""
    used = set[int]().union(*(term.qubits for term in terms))
    if len(used) > _MAX_WIDTH:
        ordered = sorted(terms, key=lambda term: term.qubits[::-1])
        yield from _in_words(qubits, ordered[: len(terms) // 2])
        yield from _in_words(qubits, ordered[len(terms) // 2 :])
    elif terms:
        read = [qubit for qubit in qubits if qubit in used]
        weight = {qubit: 1 << place for place, qubit in enumerate(read)}
        masks = [sum(weight[qubit] for qubit in term.qubits) for term in terms]
        exposed = snapping_loss([term.angle for term in terms if not term.is_split])
        # The margin covers round-off, as the sum is taken again in another order.
        yield read, masks, np.array([t.angle for t in terms]), float(exposed.sum()) * (1 + 1e-9)


def _visit(
    program: Program, bits: Register, cells: list[Cell], depth: int = 0, inside: int | None = None
) -> Iterator[tuple[Cell, int]]:
    """Each cell in turn, with a qubit that is 1 exactly on it. It takes one for each halving."""
    if len(cells) == 1 and cells[0].depth == depth and inside is not None:
        yield cells[0], inside
    elif cells:
        bit = bits[depth]
        upper = [cell for cell in cells if cell.prefix >> (cell.depth - depth - 1) & 1]
        lower = cells[: len(cells) - len(upper)]
        with program.scope():
            if not upper:
                program.compute(X, bit)
            half = bit
            if inside is not None:
                (half,) = program.borrow(1)
                program.compute(RCCX, inside, bit, half)
            yield from _visit(program, bits, upper or lower, depth + 1, half)
            if upper and lower:
                program.compute(*((X,) if inside is None else (CX, inside)), half)
                yield from _visit(program, bits, lower, depth + 1, half)
