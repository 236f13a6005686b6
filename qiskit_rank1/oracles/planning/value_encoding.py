"""How a circuit gets at a real function: as a sum of terms, each signed by a parity of qubits.

Every use of f is a rotation by an angle linear or bilinear in it, so this one form serves all the
oracles. The qubits are the index itself for ``"rotations"``, and otherwise a value register.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.numerics.walsh import parity_signs
from qiskit_rank1.oracles.planning.fixed_point import FixedPointFit

Words = NDArray[np.uint64]


class Cell(NamedTuple):
    """The indices whose top ``depth`` bits, of those that are read, spell ``prefix``."""

    depth: int
    prefix: int

    @property
    def halves(self) -> tuple[Cell, Cell]:
        return Cell(self.depth + 1, 2 * self.prefix), Cell(self.depth + 1, 2 * self.prefix + 1)


ROOT = Cell(0, 0)


@dataclass(frozen=True, eq=False)
class ValueEncoding:
    """The value ``constant + sum(coefficients[p] * (-1)**parity(word & masks[p]))``.

    Attributes:
        oracle: ``"rotations"``, ``"table"``, ``"arithmetic"`` or the user's ``"circuit"``.
        read: The positions of the index bits that the value depends on.
        loader: What fills the value register: a fixed-point fit or the user's gate. If it is None,
            the word is made of the bits read.
        width: The bits in a word.
        words: The word at each sample point.
        values: The value at each sample point.
        cells: A partition of the indices, in order. A bit for each cell follows the bits read.
    """

    oracle: str
    read: tuple[int, ...]
    loader: Any
    width: int
    constant: float
    masks: tuple[int, ...]
    coefficients: Reals
    words: Words
    values: Reals
    value_bits: int | None = None
    cells: tuple[Cell, ...] = ()

    @classmethod
    def of_terms(
        cls,
        read: tuple[int, ...],
        constant: float,
        masks: tuple[int, ...],
        coefficients: Reals,
        cells: tuple[Cell, ...] = (),
    ) -> ValueEncoding:
        """The encoding of terms in the index bits, with no sample points."""
        terms, sample = (constant, masks, coefficients), (np.empty(0, np.uint64), np.empty(0))
        return cls("rotations", read, None, len(read) + len(cells), *terms, *sample, cells=cells)

    @property
    def lowest(self) -> float:
        """What a value register stands for when it reads 0."""
        return self.constant + float(self.coefficients.sum())

    @property
    def unit(self) -> float:
        """What its lowest bit adds."""
        return -2 * float(self.coefficients[0])

    def scaled(self, factor: float) -> ValueEncoding:
        return replace(
            self,
            constant=self.constant * factor,
            coefficients=self.coefficients * factor,
            values=self.values * factor,
        )

    def signs(self, words: Words) -> Reals:
        """The sign of each term, one row a word."""
        return parity_signs(words, np.array(self.masks, np.uint64))

    def error(self, sampled: SampledFunction) -> float:
        """The mean squared error against the function, weighted by its importance."""
        return float(sampled.error_weights @ (self.values - sampled.values) ** 2)


def cell_terms(series: Sequence[tuple[Iterable[int], Reals]], width: int) -> dict[int, float]:
    """The coefficient of each mask, given the masks and coefficients of each cell in order."""
    terms = defaultdict[int, float](float)
    for number, (masks, coefficients) in enumerate(series):
        indicator = 1 << width + number
        for mask, coefficient in zip(masks, coefficients.tolist(), strict=True):
            if len(series) == 1:
                terms[mask] += coefficient
            elif coefficient:
                # An indicator is (1 - Z) / 2.
                terms[mask] += coefficient / 2
                terms[mask | indicator] -= coefficient / 2
    return terms


def register_encoding(
    oracle: str,
    read: tuple[int, ...],
    loader: Any,
    width: int,
    offset: float,
    unit: float,
    codes: NDArray[Any],
    value_bits: int,
) -> ValueEncoding:
    """The encoding of a register that stands for ``offset + unit * code``."""
    weights = unit * 2.0 ** np.arange(width) / 2
    masks = tuple(1 << bit for bit in range(width))
    constant, values = offset + float(weights.sum()), offset + unit * codes
    words = codes.astype(np.uint64)
    return ValueEncoding(
        oracle, read, loader, width, constant, masks, -weights, words, values, value_bits
    )


def fixed_point_encoding(
    design: FixedPointFit, degree: int, codes: NDArray[Any], value_bits: int
) -> ValueEncoding:
    """The encoding by a table or by arithmetic, which gives ``codes`` at the sample points."""
    oracle = "arithmetic" if degree else "table"
    return register_encoding(
        oracle, design.read, design, design.width, design.offset, design.unit, codes, value_bits
    )
