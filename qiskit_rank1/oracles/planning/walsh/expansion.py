"""Expand a formula into its exact Walsh series, without listing the grid.

A variable is linear in its index bits, and any function of a few bits has the series of its table.
Sums and products of series are series again. So this serves any polynomial in such parts, as an
Ising energy or a quadratic form is, on any number of variables.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.formula.intervals import SAFE_ROUND_OFF
from qiskit_rank1.functions.formula.operations import Operation, fold, in_order, run, variable
from qiskit_rank1.functions.grid import Grid, all_indices
from qiskit_rank1.numerics.gray_code import set_bits
from qiskit_rank1.numerics.walsh import walsh_transform
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.oracles.planning.walsh.series import droppable

_MAX_TABLE_BITS = 10
"""A function of more bits is not listed. A search finds it a shorter series, or a register."""

_MAX_PRODUCTS = 2**17
"""Two series are multiplied only if they have at most this many pairs of terms."""

_MAX_EXPONENT = 8
"""A higher power is not multiplied out, as it would have too many terms on all but a few bits."""


@dataclass(frozen=True)
class QubitSeries:
    """A Walsh series in the qubits of a gate, with a bound on its distance from the true function.

    Attributes:
        terms: The coefficient for each mask of qubits. The mask 0 is the constant.
        error: That bound, which covers round-off and the terms that were dropped.
    """

    terms: Mapping[int, float]
    error: float = 0.0

    @classmethod
    def of_encoding(cls, encoding: ValueEncoding) -> QubitSeries:
        """The series of a ``"rotations"`` encoding without cells, on the gate's own qubits."""
        masks = [sum(1 << encoding.read[bit] for bit in set_bits(mask)) for mask in encoding.masks]
        return cls({0: encoding.constant, **dict(zip(masks, encoding.coefficients, strict=True))})

    @classmethod
    def sum(cls, parts: Iterable[QubitSeries]) -> QubitSeries:
        """The sum of some series."""
        terms = defaultdict[int, float](float)
        error = 0.0
        for part in parts:
            error += part.error + SAFE_ROUND_OFF * part.size
            for mask, coefficient in part.terms.items():
                terms[mask] += coefficient
        return cls(dict(terms), error)

    @property
    def size(self) -> float:
        """A bound on the modulus of the series."""
        return sum(map(abs, self.terms.values()))

    @property
    def degree(self) -> int:
        """The most qubits in one term."""
        return max(map(int.bit_count, self.terms), default=0)

    def scaled(self, factor: float) -> QubitSeries:
        """The series times a number."""
        return self.times(QubitSeries({0: factor}))

    def times(self, other: QubitSeries) -> QubitSeries:
        """The product of two series. It raises ``OutOfReach`` if they are too long."""
        if len(self.terms) * len(other.terms) > _MAX_PRODUCTS:
            raise OutOfReach("The product has too many Walsh terms.")
        terms = defaultdict[int, float](float)
        for (left, a), (right, b) in itertools.product(self.terms.items(), other.terms.items()):
            terms[left ^ right] += a * b
        size = other.size + other.error
        error = self.error * size + self.size * (other.error + SAFE_ROUND_OFF * size)
        return QubitSeries(dict(terms), error)

    def truncated(self, max_error: float) -> QubitSeries:
        """Drop the smallest terms, as far as that keeps :attr:`error` within ``max_error``.

        Raises:
            OutOfReach: If round-off alone passes it.
        """
        if not self.error <= max_error:
            raise OutOfReach("f is so large that its round-off shows. Allow a larger error.")
        masks = [mask for mask in self.terms if mask]
        sizes = np.abs([self.terms[mask] for mask in masks])
        ranked, count = droppable(sizes, max_error - self.error)
        kept = [0, *(masks[place] for place in np.sort(ranked[count:]))]
        terms = {mask: self.terms.get(mask, 0.0) for mask in kept}
        return QubitSeries(terms, self.error + float(sizes[ranked[:count]].sum()))

    def reduced(self, period: float, negligible: float) -> QubitSeries:
        """An equal series modulo ``period``, in which terms that hold whole periods can be dropped.

        A term of half a period is the same for either sign. And modulo a period, a quarter period
        times ``Z1 Z2`` is that times ``Z1 + Z2 - 1``. A term is only changed if what remains of it
        is ``negligible``.
        """
        terms = defaultdict[int, float](float, self.terms)
        for mask in sorted(filter(None, self.terms), key=int.bit_count, reverse=True):
            is_pair = mask.bit_count() == 2
            rest = math.remainder(terms[mask], period / (4 if is_pair else 2))
            if abs(rest) <= negligible and (whole := terms[mask] - rest):
                terms[mask] = rest
                terms[0] += -whole if is_pair else whole
                for qubit in set_bits(mask) if is_pair else ():
                    terms[1 << qubit] += whole
        return self if terms == self.terms else replace(self, terms=dict(terms))

    def encoding(self, num_qubits: int) -> ValueEncoding:
        """The ``"rotations"`` encoding that reads the first ``num_qubits`` qubits."""
        masks = tuple(filter(None, self.terms))
        coefficients = np.array([self.terms[mask] for mask in masks], float)
        constant = self.terms.get(0, 0.0)
        return ValueEncoding.of_terms(tuple(range(num_qubits)), constant, masks, coefficients)


class SeriesExpander:
    """Finds the series of operations on the variables of one grid."""

    def __init__(self, grid: Grid) -> None:
        self._axes = [replace(axis, grid_map=None) for axis in grid.axes]
        self._registers = grid.registers
        self._leaves: dict[Operation, QubitSeries] = {}

    def series(self, root: Operation) -> QubitSeries:
        """The series of an operation.

        Raises:
            OutOfReach: If it is no polynomial in functions of a few bits, or has too many terms.
        """
        leaves = {
            operation: self._leaf(operation)
            for operation in in_order([root], lambda each: not _is_polynomial(each))
            if not _is_polynomial(operation)
        }
        try:
            return fold([root], _combined, leaves)[0]
        except OutOfReach:
            return self._listed(root)

    def _leaf(self, operation: Operation) -> QubitSeries:
        if operation.is_constant:
            return QubitSeries({0: operation.value})
        if operation not in self._leaves:
            expand = self._linear if operation.name == "variable" else self._listed
            self._leaves[operation] = expand(operation)
        return self._leaves[operation]

    def _linear(self, operation: Operation) -> QubitSeries:
        """The series of a variable. Each of its bits is ``(1 - Z) / 2``."""
        axis = self._axes[int(operation.value)]
        qubits = self._registers[int(operation.value)]
        terms = {1 << qubit: -axis.spacing * 2.0 ** (k - 1) for k, qubit in enumerate(qubits)}
        middle = axis.start - sum(terms.values())
        return QubitSeries(
            {0: middle, **terms}, SAFE_ROUND_OFF * max(abs(axis.start), abs(axis.stop))
        )

    def _listed(self, operation: Operation) -> QubitSeries:
        """The Walsh transform of an operation's values on the variables that it reads."""
        positions = [int(each.value) for each in in_order([operation]) if each.name == "variable"]
        qubits = [qubit for position in positions for qubit in self._registers[position]]
        if len(qubits) > _MAX_TABLE_BITS:
            raise OutOfReach("The function reads too many bits to be listed.")
        grid = Grid(tuple(self._axes[position] for position in positions))
        points = zip(map(variable, positions), grid.points(all_indices(grid.bits)), strict=True)
        (values,) = run([operation], dict(points))
        if not np.isfinite(values).all():
            raise OutOfReach("The function is not finite.")
        masks = [0]
        for qubit in qubits:
            masks += [mask | 1 << qubit for mask in masks]
        coefficients = (walsh_transform(values) / len(values)).tolist()
        terms = {mask: size for mask, size in zip(masks, coefficients, strict=True) if size}
        return QubitSeries(terms, SAFE_ROUND_OFF * len(qubits) * float(np.abs(values).max()))


def _is_polynomial(operation: Operation) -> bool:
    """Whether an operation is a polynomial in its operands."""
    if operation.name in ("divide", "power"):
        last = operation.operands[1]
        if operation.name == "power":
            return last.is_constant and last.value in range(1, _MAX_EXPONENT + 1)
        return last.is_constant and last.value != 0
    return operation.name in ("add", "subtract", "negative", "multiply", "square")


def _combined(operation: Operation, operands: list[QubitSeries]) -> QubitSeries:
    """The series of a polynomial operation, from those of its operands."""
    first, last = operands[0], operands[-1]
    if operation.name == "add":
        return QubitSeries.sum(operands)
    if operation.name == "subtract":
        return QubitSeries.sum([first, last.scaled(-1)])
    if operation.name == "negative":
        return first.scaled(-1)
    if operation.name == "divide":
        return first.scaled(1 / last.terms[0])
    if operation.name == "power":
        return reduce(QubitSeries.times, [first] * int(last.terms[0]))
    return first.times(last)
