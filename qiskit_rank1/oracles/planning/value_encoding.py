"""The one form in which every oracle presents a real function to the gates that use it.

A circuit only ever rotates by an angle that is linear or bilinear in f. So it is enough to have f
as a sum of terms, each signed by the parity of some qubits, since such a term is one rotation. We
call those qubits the encoding's *argument*. It is one of two things:

- The index bits themselves, for the ``"rotations"`` oracle. The terms are f's Walsh series.
- A value register that some gate fills, for all other oracles. Each of its bits is one term.

``walsh.series.series_encoding`` makes the first kind, and :func:`register_encoding` the second.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.numerics.walsh import parity_signs
from qiskit_rank1.oracles.planning.fixed_point import FixedPointFit

Arguments = NDArray[np.uint64]
"""Values of an encoding's argument, each as one integer with the first qubit lowest."""


class Cell(NamedTuple):
    """A part of the grid that is left after halving it ``depth`` times.

    It holds the indices whose top ``depth`` bits, of those that are read, spell ``prefix``.
    """

    depth: int
    prefix: int

    @property
    def halves(self) -> tuple[Cell, Cell]:
        """The two cells in which the next bit is 0 and 1."""
        return Cell(self.depth + 1, 2 * self.prefix), Cell(self.depth + 1, 2 * self.prefix + 1)


ROOT = Cell(0, 0)
"""The cell that is the whole grid."""


@dataclass(frozen=True, eq=False)
class ValueEncoding:
    """A real function as ``constant + sum(coefficients[k] * (-1)**parity(argument & masks[k]))``.

    It is plain data. ``oracles.loader.Loader`` writes the gates that compute the argument, and
    ``oracles.angles`` those that rotate by the sum. Older pickles hold these fields by name.

    Attributes:
        oracle: The kind: ``"rotations"``, ``"table"``, ``"arithmetic"``, ``"formula"``, or the
            user's ``"circuit"``.
        read: The positions in the joint index of the bits on which the value depends.
        loader: What fills the value register. It is a ``Block`` on the qubits read, the register
            and work qubits, or a :class:`FixedPointFit` or ``FormulaDesign`` from which that gate
            is built when needed. If it is None, the argument is the bits read, followed by one
            bit for each cell.
        width: The number of bits in the argument.
        constant: The term that has no sign.
        masks: For each other term, the bits of the argument whose parity gives its sign.
        coefficients: The size of each of those terms.
        words: The argument at each sample point. It is empty if the design used no sample.
        values: The encoded value at each sample point, or likewise empty.
        value_bits: The precision to which a value register was rounded.
        cells: A partition of the grid, in ascending order, if each cell has its own series. A
            cell's bit of the argument, its *indicator*, is 1 on that cell alone.

    A register of two bits that stands for 10, 10.5, 11 or 11.5:

    >>> encoding = register_encoding("table", (0, 1), None, 2, 10.0, 0.5, np.arange(4), 2)
    >>> encoding.constant + encoding.signs(encoding.words) @ encoding.coefficients
    array([10. , 10.5, 11. , 11.5])
    """

    oracle: str
    read: tuple[int, ...]
    loader: Any
    width: int
    constant: float
    masks: tuple[int, ...]
    coefficients: Reals
    words: Arguments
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
        """The ``"rotations"`` encoding of these terms, with no sample points."""
        return cls(
            oracle="rotations",
            read=read,
            loader=None,
            width=len(read) + len(cells),
            constant=constant,
            masks=masks,
            coefficients=coefficients,
            words=np.empty(0, np.uint64),
            values=np.empty(0),
            cells=cells,
        )

    @property
    def lowest(self) -> float:
        """The value that a value register stands for when it reads 0."""
        return self.constant + float(self.coefficients.sum())

    @property
    def unit(self) -> float:
        """The value that the lowest bit of a value register adds."""
        return -2 * float(self.coefficients[0])

    def scaled(self, factor: float) -> ValueEncoding:
        """The encoding of ``factor`` times the function. It has the same argument."""
        return replace(
            self,
            constant=self.constant * factor,
            coefficients=self.coefficients * factor,
            values=self.values * factor,
        )

    def signs(self, arguments: Arguments) -> Reals:
        """The sign of each term (a column) at each of these arguments (a row)."""
        return parity_signs(arguments, np.array(self.masks, np.uint64))

    def error(self, sampled: SampledFunction) -> float:
        """The weighted mean squared error against the sample that it was designed for."""
        return float(sampled.error_weights @ (self.values - sampled.values) ** 2)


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
    """The encoding by a value register whose unsigned integer stands for ``offset + unit * code``.

    ``codes`` holds that integer at each sample point, and may be empty. The other arguments are the
    attributes of :class:`ValueEncoding`.
    """
    # Each bit is (1 - Z) / 2, so half of its weight is a term and half goes to the constant.
    half_weights = unit * 2.0 ** np.arange(width) / 2
    return ValueEncoding(
        oracle=oracle,
        read=read,
        loader=loader,
        width=width,
        constant=offset + float(half_weights.sum()),
        masks=tuple(1 << bit for bit in range(width)),
        coefficients=-half_weights,
        words=codes.astype(np.uint64),
        values=offset + unit * codes,
        value_bits=value_bits,
    )


def fixed_point_encoding(
    design: FixedPointFit, degree: int, codes: NDArray[Any], value_bits: int
) -> ValueEncoding:
    """The encoding by a piecewise polynomial, which outputs ``codes`` at the sample points."""
    oracle = "arithmetic" if degree else "table"
    return register_encoding(
        oracle, design.read, design, design.width, design.offset, design.unit, codes, value_bits
    )
