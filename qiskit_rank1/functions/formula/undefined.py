"""Follow NaN through a formula, since bounds and registers know only numbers.

Each operation gets a Boolean one that is 1 where it is NaN, as ``u < 0`` is for ``sqrt(u)``. NumPy
gives a comparison with a NaN an outcome. So unless it is proven to read none, ``sqrt(u) < c``
becomes ``~(u < 0) & (sqrt(maximum(u, 0)) < c)``, on which bounds and circuits agree with NumPy.
A NaN in the value of f itself has no right circuit, and is warned of.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from math import inf, isfinite, isnan
from typing import Any, NamedTuple

import numpy as np

from qiskit_rank1.core.alerts import warn
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.monotonicity import ERRATIC, profile_of
from qiskit_rank1.functions.formula.operations import (
    COMPARISONS,
    Operation,
    call,
    constant,
    fold,
    in_order,
)
from qiskit_rank1.functions.formula.proofs import EventProver, chosen
from qiskit_rank1.functions.grid import Grid

_NEVER = constant(0)

_EDGE_NOISE = 1e-10
"""In the value of f, an argument may leave its domain by round-off, and the circuit then takes the
edge. Round-off is this part of the bounds' own overshoot, times the number of variables squared."""


class _Guarded(NamedTuple):
    """An operation with its comparisons guarded and without, and where the two may differ."""

    guarded: Operation
    bare: Operation
    may_differ: Operation


def with_guarded_comparisons(grid: Grid, roots: Sequence[Operation]) -> list[Operation]:
    """Operations with the values of ``roots``, which no comparison with a NaN can change."""
    tracker = _NanTracker(grid, 0.0)
    # The user's own guard may lie above the comparison, as in ``(u > 0) & (log(u) < c)``.
    return [
        bare if tracker.prover.rules_out(may_differ) else guarded
        for guarded, bare, may_differ in fold(roots, tracker.guard)
    ]


def warn_if_undefined(formula: Formula | None) -> None:
    """Warn unless a formula is proven to have a value at every grid point."""
    if formula is None:
        return
    tracker = _NanTracker(formula.grid, _EDGE_NOISE)
    if not tracker.prover.rules_out(_any([tracker.is_nan(n.written) for n in formula.outputs])):
        warn(
            "The function may be NaN at some grid points, where the circuit's value is arbitrary. "
            "Keep each argument within its domain, as in np.sqrt(np.maximum(u, 0)) or "
            "np.arccos(np.clip(u, -1, 1)), and give 0 / 0 a value with np.where."
        )


class _NanTracker:
    """Finds where the operations on one grid are NaN."""

    def __init__(self, grid: Grid, edge_noise: float) -> None:
        self.prover = EventProver(grid)
        self._edge_noise = edge_noise
        self._is_nan: dict[Operation, Operation] = {}

    def is_nan(self, root: Operation) -> Operation:
        """The Boolean operation that is 1 where ``root`` is NaN."""
        known = self._is_nan
        for part in in_order([root], lambda part: part.is_boolean or part in known):
            if part.is_boolean or not part.operands:
                known[part] = constant(isnan(part.value))
            elif part.name == "where":
                known[part] = chosen(part.operands[0], *(known[o] for o in part.operands[1:]))
            elif part not in known:
                known[part] = _any([*(known[o] for o in part.operands), *self._causes(part)])
        return known[root]

    def guard(self, operation: Operation, below: list[_Guarded]) -> _Guarded:
        """Guard one operation, whose operands have been guarded."""
        if not below:
            return _Guarded(operation, operation, _NEVER)
        name = operation.name
        operands, bare_operands, differences = zip(*below, strict=True)
        guarded, bare = (
            operation if each == operation.operands else operation.on(each)
            for each in (operands, bare_operands)
        )
        may_differ = _any(differences)
        if name == "where":
            may_differ = _any([differences[0], chosen(operands[0], *differences[1:])])
        elif name in ("logical_and", "logical_or") and _NEVER in differences:
            branches = (may_differ, _NEVER) if name == "logical_and" else (_NEVER, may_differ)
            may_differ = chosen(operands[differences.index(_NEVER)], *branches)
        elif name in COMPARISONS:
            is_nan = _any([self.is_nan(operand) for operand in operands])
            is_nan = _NEVER if self.prover.rules_out(is_nan) else is_nan
            if name in ("equal", "not_equal") and operands[0] == operands[1]:  # A test for NaN.
                guarded = is_nan if name == "not_equal" else call("logical_not", is_nan)
                return _Guarded(guarded, guarded, _NEVER)
            if is_nan != _NEVER:
                guarded, may_differ = self._compared(guarded, is_nan), _any([may_differ, is_nan])
        return _Guarded(guarded, bare, may_differ)

    def _compared(self, comparison: Operation, is_nan: Operation) -> Operation:
        """A comparison on arguments within their domains, with NumPy's outcome where ``is_nan``."""

        def clipped(operation: Operation, operands: list[Operation]) -> Operation:
            for name, edge in self._passed_edges(operation):
                operands[0] = call(name, operands[0], edge)
            return operation.on(operands)

        inside = fold([comparison], clipped)[0]
        if comparison.name == "not_equal":
            return call("logical_or", is_nan, inside)
        # The edge itself may give the outcome, as 0 does in ``sqrt(u) > 1``.
        is_defined = all(self.is_nan(operand) == _NEVER for operand in inside.operands)
        if is_defined and self.prover.rules_out(chosen(is_nan, inside, _NEVER)):
            return inside
        return call("logical_and", call("logical_not", is_nan), inside)

    def _passed_edges(self, operation: Operation) -> list[tuple[str, float]]:
        """The edges of a call's domain that its argument may pass, and how to clip it to each."""
        profile = profile_of(operation.name, operation.parameters) if operation.operands else None
        if profile is None:
            return []
        low, high = self.prover.range_of(operation.operands[0])
        start, stop = profile.domain
        return [("maximum", start)] * (low < start) + [("minimum", stop)] * (high > stop)

    def _causes(self, operation: Operation) -> list[Operation]:
        """The events in which a call makes a NaN of numbers, without those that ranges rule out."""
        name, operands, parameters = operation.name, operation.operands, operation.parameters
        if name in _INDETERMINATE:
            pairs = [
                list(map(self._takes, operands, values, [name in ("add", "subtract")] * 2))
                for values in _INDETERMINATE[name]
            ]
            return [call("logical_and", *pair) for pair in pairs]
        # A negative base is meant for whole exponents, and with others it is NaN nearly everywhere.
        is_exponential = name == "power" and parameters[0] is not None
        if name in ERRATIC or name in ("maximum", "minimum") or is_exponential:
            return []
        argument, profile = operands[parameters.index(None)], profile_of(name, parameters)
        if name in ("remainder", "fmod") or (profile and profile.period):
            return [self._takes(argument, inf, is_signed=False)]
        if profile is None:
            test = call(f"NaN of {name}", *operands, function=partial(_fails, operation.function))
            return [call("less", 0, test)] if self.prover.range_of(test)[1] else []
        causes = []
        low, high = self.prover.range_of(argument)
        noise = self._edge_noise * len(argument.variables) ** 2
        for clip, edge in self._passed_edges(operation):
            overshoot = (low if clip == "maximum" else high) - edge
            sides = argument, edge + (noise * overshoot if isfinite(overshoot) else 0)
            causes.append(call("less", *(sides if clip == "maximum" else sides[::-1])))
        return causes

    def _takes(self, operation: Operation, value: float, is_signed: bool) -> Operation:
        """The event that an operation, or else its modulus, has this value."""
        low, high = self.prover.range_of(operation)
        if not (low <= value <= high or (not is_signed and low <= -value <= high)):
            return _NEVER
        return call("equal", operation if is_signed else call("absolute", operation), value)


_INDETERMINATE = {
    "add": ((inf, -inf), (-inf, inf)),
    "subtract": ((inf, inf), (-inf, -inf)),
    "multiply": ((0, inf), (inf, 0)),
    "divide": ((0, 0), (inf, inf)),
}
"""The operands of which arithmetic makes a NaN. In a product or a quotient any sign will do."""


def _any(events: Sequence[Operation]) -> Operation:
    """The event that any of these happens."""
    possible = [event for event in dict.fromkeys(events) if event != _NEVER]
    return reduce(partial(call, "logical_or"), possible) if possible else _NEVER


def _fails(function: Any, *values: Any) -> Any:
    """1 where a function of numbers is NaN, 0 where it is not, and NaN where an operand is."""
    return np.where(np.isnan(sum(values)), np.nan, np.isnan(function(*values)))
