"""Round a piecewise polynomial to fixed point, for a circuit that evaluates it by Horner's rule.

A real fit goes in. Out come the widths of the registers, the integers to look up for each segment,
and a bound on the rounding error. ``oracles.polynomial`` writes the gates of such a design.

Within a segment each variable has a position t between -1 and 1. It is the sum of ``2**-k`` with
the sign of the k-th index bit of the segment, so multiplying by t takes one signed addition for
each bit. Such an addition is a *row* of the multiplier.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Indices, Integers, Reals
from qiskit_rank1.functions.fitting.piecewise import Piecewise, term_parents
from qiskit_rank1.functions.grid import low_mask

Codes = NDArray[np.int64]
"""The integers that registers hold."""

MAX_SPLIT_BITS = 16
"""The most index bits for a split lookup, which has a CX for half the bits of its full table."""

_CHANGING_BITS = 0.35
"""The fraction of the bits that differ from one table entry to the next, for a smooth function."""

_UNIT_MARGIN = 0.999
"""Each new unit is this factor below what the last error bound allows, so the iteration ends."""


class Product(NamedTuple):
    """One stage of Horner's rule: ``register[parent] += t[variable] * register[term]``.

    Attributes:
        width: The number of bits in the register of ``term``.
        rows: How many top bits of t the multiplier reads.
    """

    term: int
    parent: int
    variable: int
    width: int
    rows: int


@dataclass(frozen=True, eq=False)
class FixedPointFit:
    """The design of a table or arithmetic oracle. Its output stands for ``offset + unit * code``.

    Each term's coefficient is looked up into its own register, and the ``products`` fold the
    registers into the constant's. Every register counts in the same ``unit``, so each is only as
    wide as its term is large. With no products this is a plain table.

    Attributes:
        fit: The piecewise polynomial before rounding.
        width: The number of bits in the output.
        products: The stages of Horner's rule, the innermost first.
        words: The table entry for each segment (a row) and term (a column).
        spans: For each variable, the bits within the longest segment whose polynomial uses it.
        shifts: For each segment and variable, how many bits fewer than that span it has. The
            circuit shifts its bits up by as many, so that one multiplier serves all segments.
        rounding: The most that the output can differ from the polynomial.
        held_bits: If not 0, a plain table is read by a split lookup, which holds every product of
            this many index bits in a qubit.
    """

    fit: Piecewise
    unit: float
    offset: float
    width: int
    products: tuple[Product, ...]
    words: Codes
    spans: tuple[int, ...]
    shifts: Integers
    rounding: float
    held_bits: int = 0

    def rows(self, variable: int) -> int:
        """How many bits of the position within a segment the multipliers read."""
        return max((p.rows for p in self.products if p.variable == variable), default=0)

    def most_shift(self, variable: int) -> int:
        """The largest shift of this variable's bits in any segment, or 0 if they are not read."""
        return int(self.shifts[:, variable].max()) if self.rows(variable) else 0

    def position_bits(self, variable: int) -> list[int]:
        """The positions in the joint index of the bits that may make up t, the highest first."""
        top = sum(self.fit.bits[:variable]) + self.spans[variable]
        length = min(self.rows(variable) + self.most_shift(variable), self.spans[variable])
        return list(range(top - 1, top - 1 - length, -1))

    @cached_property
    def read(self) -> tuple[int, ...]:
        """The positions of all the index bits on which the output depends."""
        positions: set[int] = set()
        for variable, bits in enumerate(self.fit.bits):
            start = sum(self.fit.bits[:variable])
            positions.update(range(start + int(self.fit.sizes[:, variable].min()), start + bits))
            positions.update(self.position_bits(variable))
        return tuple(sorted(positions))

    def codes(self, indices: Indices, segments: Integers) -> Codes:
        """The output at ``indices``, which lie in ``segments``, bit for bit as in the gates."""
        registers = {
            term: self.words[segments, term] for term in (0, *(p.term for p in self.products))
        }
        for product in self.products:
            shift = self.shifts[segments, product.variable].astype(np.uint64)
            span = self.spans[product.variable]
            position = (indices[:, product.variable] << shift) & low_mask(np.array(span))
            signs = (position >> np.uint64(span - product.rows)).astype(np.int64)
            factor = registers.pop(product.term) % 2**product.width
            for row in range(1, product.rows + 1):
                # A bit of 0 subtracts its row, which the gates do by adding the complement.
                flip = ((signs >> (product.rows - row) & 1) - 1) % 2 ** (product.width - row)
                registers[product.parent] += (factor >> row) ^ flip
        output: Integers = registers[0] % 2**self.width
        return output

    def values_at(self, indices: Indices) -> Reals:
        """The numbers that the output stands for at these grid points."""
        values: Reals = self.offset + self.unit * self.codes(indices, self.fit.locate(indices))
        return values

    def estimated_gates(self, leaves_garbage: bool = False) -> Gates:
        """Estimate the gates of the circuit, for choosing among designs before any is built.

        With ``leaves_garbage``, Horner's rule does not uncompute its inner registers.
        """
        if self.held_bits:
            high = len(self.read) - self.held_bits
            held, visited = (2**bits - bits - 1 for bits in (self.held_bits, high))
            toffoli = 2 * (held + visited) + (2**high - 1) * self.width
            return Gates(2 ** len(self.read) * self.width / 2, toffoli)
        entry_bits = self.width + sum(product.width for product in self.products)
        lookup = Gates(len(self.fit) * (1 + _CHANGING_BITS * entry_bits), 2 * len(self.fit))
        if not self.products:
            return lookup
        additions = [p.rows * (p.width - (p.rows + 1) / 2) + p.width + 2 for p in self.products]
        swaps = sum(
            self.most_shift(v).bit_length() * self.rows(v) + self.most_shift(v)
            for v in range(len(self.spans))
        )
        # All but the last product is undone. An added bit is 2 Toffolis and 5 CX, a swap 1 and 2.
        passes = 1 if leaves_garbage else 2
        added = passes * sum(additions[:-1]) + additions[-1]
        return Gates(
            passes * (lookup.cx + 2 * swaps) + 5 * added,
            passes * (lookup.toffoli + swaps) + 2 * added,
        )

    def most_work_qubits(self) -> int:
        """A bound on the work qubits of the circuit."""
        if self.held_bits:
            return int(2**self.held_bits + len(self.read) - 2 * self.held_bits)
        tested = int((np.array(self.fit.bits) - self.fit.sizes).sum(axis=1).max())
        unary_iteration = max(tested - 1, 0)
        if not self.products:
            return unary_iteration
        variables = range(len(self.spans))
        widths = {0: self.width} | {product.term: product.width for product in self.products}
        looked_up = sum(widths.values()) + sum(self.most_shift(v).bit_length() for v in variables)
        padding = sum(self.most_shift(v) for v in variables)
        scaled = sum(product.width for product in self.products[:-1])
        carries = 1 + max(abs(widths[p.parent] - p.width) for p in self.products)
        return looked_up + max(unary_iteration, padding + scaled + carries)

    def cheapest_lookup(self, cost: CostModel) -> FixedPointFit:
        """The same design, with a plain table read in the way that costs least."""
        if self.products or not cost.may_split_lookup() or len(self.read) > MAX_SPLIT_BITS:
            return self
        splits = [replace(self, held_bits=bits) for bits in range(2, len(self.read) + 1)]
        return min([self, *splits], key=lambda design: cost.estimate(design.estimated_gates()))


def to_fixed_point(fit: Piecewise, value_bits: int, peak: float) -> FixedPointFit:
    """Round a real fit so that its values move by at most about ``2**-value_bits * peak``."""
    return _rounded(fit, value_bits, peak, None)


def to_unit(fit: Piecewise, unit: float) -> FixedPointFit:
    """Round a real fit so that its output counts in the given ``unit``."""
    return _rounded(fit, 0, 0.0, unit)


def _rounded(
    fit: Piecewise, value_bits: int, peak: float, given_unit: float | None
) -> FixedPointFit:
    """Round a fit to ``given_unit`` or, if that is None, to the unit that the precision needs."""
    varies = np.column_stack(
        [fit.coefficients[:, powers > 0].any(axis=1) for powers in fit.exponents.T]
    )
    spans = tuple(np.where(varies, fit.sizes, 0).max(axis=0).tolist())
    shifts = np.where(varies, spans - fit.sizes, 0)
    coefficients = _recentred(fit, np.ldexp(1.0, -fit.sizes) - np.ldexp(1.0, -np.array(spans)))
    parents = term_parents(fit.exponents)
    # As |t| < 1, a register never holds more than the sizes of the terms that are folded into it.
    extent = np.abs(coefficients)
    extent[:, 0] = 0
    for term, (parent, _) in reversed(list(enumerate(parents, start=1))):
        extent[:, parent] += extent[:, term]
    low = float((coefficients[:, 0] - extent[:, 0]).min())
    high = float((coefficients[:, 0] + extent[:, 0]).max())

    products: list[Product] = []
    if varies.any():
        # A finer unit means more rows, and so more units of error. Iterate until the two agree.
        allowed = peak * 2.0**-value_bits
        error = 0.5
        unit = given_unit or math.inf
        if given_unit:
            products, error = _size_registers(extent.max(axis=0) / unit, parents, spans)
        while not given_unit and error * unit > allowed:
            unit = _UNIT_MARGIN * allowed / error
            products, error = _size_registers(extent.max(axis=0) / unit, parents, spans)
        offset = low - error * unit
        width = max(
            [math.ceil((high - low) / unit + 2 * error).bit_length(), *(p.width for p in products)]
        )
    else:
        error = 0.5 * (high > low)
        offset = low
        width = max(round((high - low) / given_unit).bit_length(), 1) if given_unit else value_bits
        unit = given_unit or (high - low) / (2**width - 1) or peak

    entries = coefficients / unit
    entries[:, 0] -= offset / unit
    for p in products:
        # A factor is stored with a bias that makes it unsigned, and the parent takes that off.
        entries[:, p.term] += (2**p.width - 1) / 2
        entries[:, p.parent] -= sum(2 ** (p.width - row) - 1 for row in range(1, p.rows + 1)) / 2
    rounded = np.round(entries).astype(np.int64)
    return FixedPointFit(
        fit, unit, offset, width, tuple(products), rounded, spans, shifts, error * unit
    )


def _size_registers(
    extent: Reals, parents: list[tuple[int, int]], spans: tuple[int, ...]
) -> tuple[list[Product], float]:
    """Choose the width and the rows of each product, given the most that each register holds.

    Returns:
        The products, the innermost first, and the worst rounding error of the output. That error
        and ``extent`` are counted in units.
    """
    errors = np.full(len(extent), 0.5)
    products: list[Product] = []
    for term, (parent, variable) in reversed(list(enumerate(parents, start=1))):
        if extent[term] <= 1:
            errors[parent] += extent[term]  # The term is too small to be worth a register.
            continue
        width = math.ceil(2 * (extent[term] + errors[term])).bit_length()
        rows = min(width - 1, spans[variable])
        # Each row loses up to half a unit, and the unread bits of t up to one.
        errors[parent] += errors[term] + rows / 2 + (rows < spans[variable])
        products.append(Product(term, parent, variable, width, rows))
    return products, float(errors[0])


def _recentred(fit: Piecewise, lag: Reals) -> Reals:
    """Rewrite the polynomials in ``t - lag``, by the binomial theorem.

    That is the position which the multipliers see, since the bits of a short segment are shifted
    up and padded with zeros.
    """
    coefficients = np.zeros_like(fit.coefficients)
    for source, powers in enumerate(fit.exponents):
        for target in np.flatnonzero((fit.exponents <= powers).all(axis=1)):
            lower = fit.exponents[target]
            ways = math.prod(map(math.comb, powers, lower))
            coefficients[:, target] += (
                ways * fit.coefficients[:, source] * (lag ** (powers - lower)).prod(axis=1)
            )
    return coefficients
