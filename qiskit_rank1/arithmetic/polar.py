"""Convert a complex number from its real and imaginary parts to its magnitude and phase.

The algorithm is CORDIC: the point is rotated towards the real axis by ever smaller fixed angles,
and each rotation takes only shifts and additions.
"""

from __future__ import annotations

import math

from qiskit_rank1.arithmetic.addition import AdderGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.standard import CX, X


class PolarGate(Block):
    """Rotate the point ``(x, y)`` onto the positive real axis, and record each step's direction.

    Maps ``|x>|y>|0>`` to ``|r>|e>|d>``. The first two registers have ``bits`` qubits in two's
    complement, and the point's magnitude must be below ``2**(bits - 2)``. Then ``r`` is the
    magnitude and ``e`` is 0, each to within a few times ``bits`` units. The directions ``d`` give
    the phase.

    Attributes:
        phase_offset: The phase of the point if ``d`` is 0.
        phase_weights: What each set bit of ``d`` adds to that phase.
    """

    def __init__(self, bits: int) -> None:
        angles = [2 * math.atan(0.5**shift) for shift in range(1, bits - 3)]
        self.phase_offset = sum(angles)
        self.phase_weights = [math.pi, *(-2 * angle for angle in angles)]
        self._adder = AdderGate(bits)
        program = Program()
        x, y, (is_left, *directions) = program.registers(bits, bits, 1 + len(angles))
        # A point in the left half-plane is first turned by pi, by flipping all its bits.
        program.apply(CX, x[-1], is_left)
        program.apply_each(CX, [is_left] * 2 * bits, x + y)
        for shift, is_below in enumerate(directions, start=1):
            program.apply(CX, y[-1], is_below)
            # Three shears rotate in place and keep the length. With t = 2**-shift the outer two are
            # by t, and the middle one is by 2t / (1 + t**2), a geometric series of shifts.
            self._shear(program, y, shift, x, is_below, negate=False)
            for term, place in enumerate(range(shift - 1, bits - 1, 2 * shift)):
                self._shear(program, x, place, y, is_below, negate=term % 2 == 0)
            self._shear(program, y, shift, x, is_below, negate=False)
        super().__init__("to_polar", program, "polar")

    def _shear(
        self,
        program: Program,
        source: Register,
        shift: int,
        target: Register,
        flip: int,
        *,
        negate: bool,
    ) -> None:
        """Add the signed number ``source >> shift`` to ``target``.

        The sign of that term is reversed if ``negate`` is true, and again where the qubit ``flip``
        is 1.
        """
        with program.scope():
            extension = program.borrow(shift)
            program.compute_each(CX, [source[-1]] * shift, extension)
            # With its target's bits flipped, the adder subtracts: b - a = ~(~b + a).
            program.compute_each(CX, [flip] * len(target), target)
            program.compute_each(X, target if negate else [])
            program.apply(self._adder, source[shift:], extension, target)
