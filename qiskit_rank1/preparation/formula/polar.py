"""Write a complex formula as ``real * exp(i * angle)``.

Tracing gives the real and imaginary parts. Where the user wrote a factor ``exp(1j * g)``, the parts
still show it, and g is taken as it stands. Only what is left needs a root and an arctangent.
"""

from __future__ import annotations

import math
from functools import cache
from itertools import product

from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.operations import Operation, call, constant, factorisations
from qiskit_rank1.functions.formula.rules import ZERO, hypot
from qiskit_rank1.functions.formula.simplification import simplify

_MAX_NESTING = 200
"""Factors are looked for to this depth, which stays within Python's limit on recursion."""


def polar_form(formula: Formula, resolution: float) -> tuple[Formula, Formula]:
    """The formulas of the real function, which may have both signs, and of the angle.

    No register can follow an arctangent into the origin. So the angle may be wrong where a factor
    of f is below ``resolution`` times its largest modulus.
    """

    @cache  # Both branches of a ``where`` may hold the same factor, at every level.
    def split(real: Operation, imag: Operation, depth: int) -> tuple[Operation, Operation]:
        if imag == ZERO:
            return real, ZERO
        if real == ZERO:
            return imag, constant(math.pi / 2)
        if real.is_constant and imag.is_constant:
            return hypot(real, imag), constant(math.atan2(imag.value, real.value))
        if (real.name, imag.name) == ("cos", "sin") and real.operands == imag.operands:
            return constant(1), real.operands[0]
        if depth < _MAX_NESTING:
            if imag.name == "negative":
                size, angle = split(real, imag.operands[0], depth + 1)
                return size, call("negative", angle)
            if real.name == imag.name == "divide" and real.operands[1] == imag.operands[1]:
                size, angle = split(real.operands[0], imag.operands[0], depth + 1)
                return call("divide", size, real.operands[1]), angle
            if real.name == imag.name == "where" and real.operands[0] == imag.operands[0]:
                first, second = (
                    split(real.operands[k], imag.operands[k], depth + 1) for k in (1, 2)
                )
                test = real.operands[0]
                size, angle = (
                    call("where", test, a, b) for a, b in zip(first, second, strict=True)
                )
                return size, angle
            if factors := _complex_factors(real, imag):
                first, second = (split(*factor, depth + 1) for factor in factors)
                return call("multiply", first[0], second[0]), call("add", first[1], second[1])
        modulus = modulus_of(formula.of(*simplify([real, imag])))
        largest = modulus.ranges[modulus.output][1]
        return hypot(real, imag), _bounded_angle(real, imag, resolution * largest)

    size, angle = split(formula.outputs[0].written, formula.outputs[1].written, depth=0)
    return formula.of(*simplify([size])), formula.of(*simplify([angle]))


def modulus_of(formula: Formula) -> Formula:
    """The formula of the modulus of a complex one."""
    return formula.of(*simplify([hypot(*(node.written for node in formula.outputs))]))


def _complex_factors(real: Operation, imag: Operation) -> list[tuple[Operation, Operation]]:
    """The parts of two numbers if these are the parts of their product, and otherwise nothing."""
    for (a, c), (b, d) in product(factorisations(real), factorisations(imag)):
        if a == b and a != constant(1):
            return [(a, ZERO), (c, d)]
    if real.name == "subtract":
        for (a, c), (b, d) in product(*map(factorisations, real.operands)):
            if call("add", call("multiply", a, d), call("multiply", b, c)) == imag:
                return [(a, b), (c, d)]
    return []


def _bounded_angle(real: Operation, imag: Operation, least: float) -> Operation:
    """``arctan2`` from the first octant, with a divisor that is never below ``least``.

    The branches agree modulo 2 pi where they meet, so a comparison that rounding gets wrong does
    little harm.
    """
    across, up = call("absolute", real), call("absolute", imag)
    divisor = call("maximum", call("maximum", across, up), least)
    ratio = call("divide", call("minimum", across, up), divisor)
    angle = call("arctan", call("minimum", ratio, 1))
    for is_mirrored, mirror in (
        (call("less", across, up), math.pi / 2),
        (call("less", real, 0), math.pi),
        (call("less", imag, 0), 0.0),
    ):
        angle = call("where", is_mirrored, call("subtract", mirror, angle), angle)
    return angle
