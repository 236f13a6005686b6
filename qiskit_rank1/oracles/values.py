"""Read an angle or a payoff: a function whose own units matter, and which may be zero.

Any form of f goes in, as for a state. :class:`FunctionValues` comes out, with the values neither
normalised nor fitted.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import MIN_INFIDELITY, check_choice, check_flag
from qiskit_rank1.functions.encoding.sources import ENCODINGS, Pointwise, Samples, encode_callable
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.tracing import Trace
from qiskit_rank1.functions.formula.undefined import warn_if_undefined
from qiskit_rank1.functions.grid import Axis, Grid
from qiskit_rank1.functions.reading.arrays import (
    is_dictionary,
    is_sparse,
    read_entries,
    read_samples,
)
from qiskit_rank1.functions.reading.distributions import is_distribution
from qiskit_rank1.functions.reading.intake import read_function, read_grid, warn_if_pad_is_unused
from qiskit_rank1.functions.sampling.limits import WHOLE_QUBITS, EvaluationLimit, limit_for
from qiskit_rank1.oracles.function import FunctionOracle
from qiskit_rank1.oracles.planning.grid_values import GridValues
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding, register_encoding
from qiskit_rank1.oracles.user_circuit import ValueFormat


@dataclass(frozen=True, eq=False)
class FunctionValues:
    """A function on a grid, given by its values or by the gates of the user's oracle.

    Attributes:
        values: The function of the grid index. With an oracle it is instead the function of the
            oracle's value register, which gives the number that each register value stands for.
        oracle: The user's oracle, if that is how the function was given.
    """

    grid: Grid
    values: GridValues
    oracle: ValueEncoding | None = None

    @property
    def trace(self) -> Trace:
        """The outcome of reading the function as a formula."""
        return self.values.trace

    @property
    def formula(self) -> Formula | None:
        """The formula of the values, or None. ``trace.require()`` says why there is none."""
        return self.trace.formula

    def mapped(self, transform: Callable[[Values], Values]) -> FunctionValues:
        """The function with ``transform`` applied to every value."""
        return replace(self, values=self.values.mapped(transform))

    @property
    def is_real(self) -> bool:
        """Whether the function is real at all the points of its scan."""
        return not any(np.iscomplexobj(v) and v.imag.any() for _, v in self.values.rounds)


def read_values(
    f: Any,
    num_state_qubits: Any,
    *,
    domain: Any,
    encoding: str,
    endpoint: Any,
    grid_map: Any,
    pad: bool = False,
) -> FunctionValues:
    """Check a function and the description of its grid, as the user gave them.

    An oracle is never run. ``pad`` fills a short array with zeros.
    """
    check_choice("encoding", encoding, ENCODINGS)
    if is_distribution(f):
        given = {"domain": domain, "encoding": encoding, "endpoint": endpoint, "grid_map": grid_map}
        function = read_function(f, num_state_qubits, infidelity=MIN_INFIDELITY, pad=pad, **given)
        values = GridValues.of(function.grid, function.source, function.limit)
        return FunctionValues(function.grid, values)
    grid = read_grid(f, num_state_qubits, domain, endpoint, grid_map)
    warn_if_pad_is_unused(pad, f)
    return values_on(f, grid, encoding, pad=pad)


def values_on(
    f: Any, grid: Grid, encoding: str = "pointwise", *, pad: bool = False
) -> FunctionValues:
    """Check a number, a callable, a list of values or an oracle, on a grid that is already built.

    ``pad`` fills a short array with zeros. Other forms ignore it without a warning, since the user
    may have meant it for another argument of the same call.
    """
    pad = check_flag("pad", pad)
    if isinstance(f, FunctionOracle):
        if encoding != "pointwise":
            raise ValueError("An oracle is used as it is: leave out encoding.")
        return _of_oracle(f, grid)
    if isinstance(f, numbers.Number) and not isinstance(f, bool):
        constant = values_on(lambda *x: np.full(np.shape(x[0]), f), grid, encoding).values
        limit = replace(constant.limit, is_smooth=True)
        return FunctionValues(grid, replace(constant, limit=limit))
    if is_dictionary(f) or is_sparse(f):
        if not (f.count_nonzero() if is_sparse(f) else np.any(list(f.values()))):
            return values_on(0.0, grid)
        entries = read_entries(f, grid, encoding, pad)
        return FunctionValues(grid, GridValues(grid, entries, EvaluationLimit()))
    if not callable(f):
        samples = Samples(grid.bits, read_samples(f, grid, encoding, pad))
        return FunctionValues(grid, GridValues(grid, samples, EvaluationLimit()))
    source = encode_callable(f, grid, encoding, None)
    evaluator = source.function if isinstance(source, Pointwise) else source.density
    if not evaluator.is_local and (grid.num_qubits > WHOLE_QUBITS or encoding != "pointwise"):
        raise ValueError(
            "f gives different values at the same x: it is random noise, or it depends on the "
            "whole array of points. Make it a function of x alone, or pass an array of samples."
        )
    values = GridValues.of(grid, source, limit_for(source, grid))
    if not values.is_whole:  # Otherwise a NaN has been met already.
        warn_if_undefined(values.formula)
    return FunctionValues(grid, values)


def _of_oracle(oracle: FunctionOracle, grid: Grid) -> FunctionValues:
    """Wrap a user's oracle, with the decoding of its value register as the function."""
    if grid.num_qubits != oracle.num_state_qubits:
        raise ValueError(
            f"num_state_qubits is {grid.num_qubits}, but the oracle has {oracle.num_state_qubits} "
            "index qubits. They must be equal."
        )
    if len(oracle._fields) > 1:
        raise ValueError("An oracle of a complex function cannot be used here; pass f itself.")
    width, offset, unit, flipped = ValueFormat._make(oracle._fields[0])
    index, no_codes = tuple(range(grid.num_qubits)), np.empty(0, np.int64)
    register = register_encoding("circuit", index, oracle, width, offset, unit, no_codes, width)
    register_values = Grid((Axis(width, 0.0, 2.0**width),))
    # A function of the register's value has no narrow features, so a light scan checks it.
    decoded = GridValues(
        register_values,
        lambda at: offset + unit * (at[:, 0] ^ np.uint64(flipped)),
        EvaluationLimit(WHOLE_QUBITS, is_smooth=True),
    )
    return FunctionValues(grid, decoded, register)
