"""The oracle O_H of the paper's rank-1 matrix ``A(s)[j, k] = f_s(j) conj(f_s(k))`` (Section II A).

The encoding of f goes in, and an :class:`EntryOracle` for any ``s`` comes out. It calls the
function oracle on the row and on the column, interpolates each value to ``f_s``, and multiplies the
two. Complex values are first turned into a magnitude and a phase by CORDIC.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qiskit_rank1.arithmetic.addition import AdderGate
from qiskit_rank1.arithmetic.multiplication import TruncatedMultiplierGate
from qiskit_rank1.arithmetic.polar import PolarGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.standard import CX
from qiskit_rank1.oracles.loader import Loader
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.rank1.oracles.matrix import EntryOracle, LinearCode
from qiskit_rank1.stored import Storable

_CORDIC_LOSS = 8
"""CORDIC loses about a unit in each of its additions, so its unit is this many times finer."""

_MIN_BITS = 4
"""The fewest bits of a magnitude in the arithmetic."""

_ROUNDING_UNITS = 2
"""A register has room for this many units beyond its largest exact value, which rounding adds."""


class Layout(NamedTuple):
    """The register that holds ``f_s / s``: its size, and whether its top bit is a sign."""

    bits: int
    is_signed: bool


class OuterProduct(Storable, kind="outer_product"):
    """Builds the oracle of ``A(s)[j, k] = f_s(j) * conj(f_s(k))`` for any ``s``.

    Since ``f_s = s * (f + f_0 * (1 - s) / s)``, the interpolation only has to add a constant. The
    factor ``s**2`` costs no gate, as it goes into the weights of the output's bits.

    Args:
        parts: The encoding of the real part of f, and of any imaginary part.
        index_bits: The size of the row register, and of the column register.
        start: The constant function ``f_0``.
        precision: The rounding error allowed in ``f_s``, beyond that of the function oracle.
    """

    def __init__(
        self, parts: Sequence[ValueEncoding], index_bits: int, start: complex, precision: float
    ) -> None:
        self._index_bits = index_bits
        self._start = complex(start)
        self._loaders = [Loader(part) for part in parts]
        self._is_complex = len(self._loaders) > 1
        units = [part.unit for part in parts]
        self._lows = [part.lowest for part in parts]
        self._spans = [part.unit * (2**part.width - 1) for part in parts]
        fine = precision / (_CORDIC_LOSS if self._is_complex else 1)
        self._unit = units[0] / 2 ** max(0, math.ceil(math.log2(units[0] / fine)))
        # The parts have unrelated units, so the later ones are multiplied up with spare digits.
        self._ratios = [unit / self._unit for unit in units]

    @cached_property
    def _gates(self) -> dict[tuple[object, ...], Block]:
        return {}

    def layout(self, s: float) -> Layout:
        """Return the format of the arithmetic at ``s``. Oracles of equal layout cost the same."""
        lows = self._constants(s)
        ends = [
            max(abs(low), abs(low + span / self._unit))
            for low, span in zip(lows, self._spans, strict=True)
        ]
        bits = max(math.ceil(math.hypot(*ends) + _ROUNDING_UNITS).bit_length(), _MIN_BITS)
        widest = max(span / self._unit for span in self._spans)
        bits = max(bits, math.ceil(widest + _ROUNDING_UNITS).bit_length())
        if self._is_complex:
            # One more bit holds the sign, and another the growth of the magnitude in CORDIC.
            return Layout(bits + 2, is_signed=True)
        is_signed = lows[0] < 0
        return Layout(bits + is_signed, is_signed)

    def oracle(self, s: float) -> EntryOracle:
        """Build the oracle that maps ``|j>|k>|0>`` to ``|j>|k>|A(s)[j, k]>``."""
        layout = self.layout(s)
        size = layout.bits - layout.is_signed
        # The product's low bits are below the factors' own rounding, so they are not computed.
        dropped = max(0, size - size.bit_length() - 1)
        width = 2 * size - dropped
        unit = (s * self._unit) ** 2 * 2**dropped
        weights = [unit * 2**bit for bit in range(width)]
        angles: list[float] = (
            self._shared(PolarGate, layout.bits).phase_weights if self._is_complex else []
        )
        has_sign = layout.is_signed and not self._is_complex
        if has_sign:
            weights.append(-unit * (2**width - 1))

        program = Program()
        row, column = program.registers(self._index_bits, self._index_bits)
        product, sign, *phases = program.registers(width, has_sign, len(angles), len(angles))
        with program.scope():
            (left, left_angle), (right, right_angle) = (
                self._magnitude(program, index, s, layout) for index in (row, column)
            )
            multiplier = self._shared(TruncatedMultiplierGate, size, size, dropped)
            program.apply(multiplier, left[:size], right[:size], product)
            program.apply_each(CX, left_angle + right_angle, phases[0] + phases[1])
            if has_sign:
                # A negative product is stored in ones' complement.
                program.apply_each(CX, [left[-1], right[-1]], sign * 2)
                program.apply_each(CX, sign * width, product)
        phase = LinearCode((*angles, *np.negative(angles).tolist()))
        return EntryOracle._of(program, self._index_bits, LinearCode(tuple(weights)), phase)

    def _constants(self, s: float) -> list[int]:
        """Return what to add to each part's value register to get ``f_s / s``, in whole units."""
        shift = self._start * (1 - s) / s
        return [
            round((low + part) / self._unit)
            for low, part in zip(self._lows, (shift.real, shift.imag), strict=False)
        ]

    def _magnitude(
        self, program: Program, index: Register, s: float, layout: Layout
    ) -> tuple[Register, Register]:
        """Compute ``f_s / s`` at ``index``, and return its magnitude and its phase register.

        A real value has no phase register. If it can be negative, the magnitude's top bit is its
        sign.
        """
        parts = []
        for loader, constant, ratio in zip(
            self._loaders, self._constants(s), self._ratios, strict=True
        ):
            value = loader.load(program, index)
            parts.append(program.constant(constant, layout.bits))
            self._add_multiple(program, value, ratio, parts[-1])
        if self._is_complex:
            polar = self._shared(PolarGate, layout.bits)
            angle_bits = program.borrow(len(polar.phase_weights))
            program.compute(polar, *parts, angle_bits)
            # Rounding can leave a tiny magnitude just below zero.
            program.compute_each(CX, parts[0][-1:] * (layout.bits - 1), parts[0][:-1])
            return parts[0], angle_bits
        if layout.is_signed:
            program.compute_each(CX, parts[0][-1:] * (layout.bits - 1), parts[0][:-1])
        return parts[0], []

    def _add_multiple(
        self, program: Program, value: Register, ratio: float, total: Register
    ) -> None:
        """Compute ``total += ratio * value`` by a shifted addition for each bit of ``ratio``."""
        digits = round(ratio * 2 ** len(value))
        for place in range(digits.bit_length()):
            shift = place - len(value)
            addend, target = value[max(0, -shift) :], total[max(0, shift) :]
            if digits >> place & 1 and addend and target:
                addend = addend[: len(target)]
                program.compute(self._shared(AdderGate, len(addend), len(target)), addend, target)

    def _shared(self, kind: Any, *sizes: int) -> Any:
        """Return the gate ``kind(*sizes)``, which is built once and then serves all the steps."""
        if (kind, *sizes) not in self._gates:
            self._gates[kind, *sizes] = kind(*sizes)
        return self._gates[kind, *sizes]
