"""Choose how a ``FunctionOracle`` fills its value register: from f's samples, or from its formula.

A fit of samples can take minutes in several variables, and the formula's design takes a moment. So
the formula goes first, and the fit is made only if a quick trial shows that it may be cheaper.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qiskit_rank1.circuits.resources import Resources, count_resources
from qiskit_rank1.core.cost_model import TOFFOLI_COUNT, CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.fitting.stencils import count_nodes
from qiskit_rank1.functions.formula.extremes import extreme_and_random_points
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.nodes import FunctionOf
from qiskit_rank1.functions.formula.undefined import warn_if_undefined
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.resampling import checked_sample
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.limits import WHOLE_QUBITS
from qiskit_rank1.oracles.formula.design import design_formula
from qiskit_rank1.oracles.formula.peak import least_peak
from qiskit_rank1.oracles.formula.shapes import period_of
from qiskit_rank1.oracles.loader import Loader
from qiskit_rank1.oracles.planning.many_variables import has_many_variables, too_many_variables
from qiskit_rank1.oracles.planning.search import ranked_encodings
from qiskit_rank1.oracles.planning.tolerances import MaxError
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.oracles.user_circuit import ValueFormat

_FITS = ("arithmetic", "table")
"""The kinds of oracle that are fitted to samples."""

_MANY_PERIODS = 64
"""A function of one variable is fitted as a whole, unless it has more periods than this."""

_TRIAL_POINTS = 4096
"""The trial of a fit checks it on this many points."""

_TRIAL_NODES = 2**20
"""The trial of a fit may evaluate the formula at about this many nodes for each degree."""

_TRIAL_DEGREE = 3
"""The typical degree, by which the nodes of a segment are counted."""


class ValueRegisters(NamedTuple):
    """The design of an oracle's register, or of one each for the real and imaginary part.

    ``fields`` and ``max_error`` are in the units of f.
    """

    encodings: list[ValueEncoding]
    fields: list[ValueFormat]
    max_error: float
    method: str

    def cost(self) -> tuple[int, int]:
        """The Toffolis of its gates, and then their CX."""
        counts = list(map(_count_loader, self.encodings))
        return sum(count.toffoli for count in counts), sum(count.cx for count in counts)


def design_registers(function: GridFunction, value_bits: int, method: str) -> ValueRegisters:
    """The registers of ``FunctionOracle``, whose arguments these are."""
    if method == "formula" or function.grid.num_qubits > WHOLE_QUBITS:  # Not all points are read.
        warn_if_undefined(function.formula)
    if method == "formula":
        return _from_formula(function.trace.require(), value_bits)
    if method != "auto":
        return _from_samples(function, value_bits, (method,), TOFFOLI_COUNT)
    formula = function.formula
    if formula is None:
        return _from_samples(function, value_bits, _FITS, TOFFOLI_COUNT)
    if len(function.grid.axes) == 1 and not _has_many_periods(formula):
        try:
            return _from_samples(function, value_bits, _FITS, TOFFOLI_COUNT)
        except OutOfReach:
            with suppress(OutOfReach):
                return _from_formula(formula, value_bits)
            raise
    try:
        computed = _from_formula(formula, value_bits)
    except OutOfReach as refusal:
        try:
            return _from_samples(function, value_bits, _FITS, TOFFOLI_COUNT)
        except OutOfReach as failure:
            raise OutOfReach(f"{failure} Its formula cannot serve either. {refusal}") from None
    rivals = [computed]
    cost = TOFFOLI_COUNT.within(computed.cost()[0])
    if function.grid.num_qubits <= WHOLE_QUBITS or _may_be_fitted_within(formula, value_bits, cost):
        with suppress(OutOfReach):
            rivals.insert(0, _from_samples(function, value_bits, _FITS, cost))
    return min(rivals, key=ValueRegisters.cost)


def _from_formula(formula: Formula, value_bits: int) -> ValueRegisters:
    peak = least_peak(formula)
    if not peak:
        raise OutOfReach(
            "f is zero at every grid point that was searched, so value_bits has no scale to refer "
            "to. Check f and its domain."
        )
    allowed = 2.0 ** (1 - value_bits) * peak / math.sqrt(len(formula.outputs))
    designs = [design_formula(formula.of(part), allowed, TOFFOLI_COUNT) for part in formula.outputs]
    return ValueRegisters(
        [design.encoding() for design in designs],
        [ValueFormat(design.width, design.offset, design.unit) for design in designs],
        math.hypot(*(design.error for design in designs)),
        "formula",
    )


def _from_samples(
    function: GridFunction, value_bits: int, oracles: tuple[str, ...], cost: CostModel
) -> ValueRegisters:
    try:
        tolerances = _tolerances(checked_sample(function), value_bits)
        encodings = [_cheapest(tolerance, oracles, cost) for tolerance in tolerances]
    except OutOfReach:
        if has_many_variables(function.grid.bits):
            other = 'Leave out method="arithmetic". ' if oracles == ("arithmetic",) else ""
            raise too_many_variables(function.grid.bits, other) from None
        raise
    scale = function.scale
    designs = [encoding.loader for encoding in encodings]
    is_arithmetic = oracles == ("arithmetic",) or any(design.products for design in designs)
    return ValueRegisters(
        encodings,
        [ValueFormat(d.width, d.offset * scale, d.unit * scale) for d in designs],
        scale * float(np.hypot.reduce(list(map(MaxError.bound, tolerances, encodings)))),
        "arithmetic" if is_arithmetic else "table",
    )


def _may_be_fitted_within(formula: Formula, value_bits: int, cost: CostModel) -> bool:
    """Whether a fit that is checked on few points costs less than ``cost.limit``."""
    bits = formula.grid.bits
    if has_many_variables(bits):
        return False
    points = extreme_and_random_points(bits, _TRIAL_POINTS)
    sample = SampledFunction(bits, formula, points, np.zeros(len(points)), formula(points), False)
    try:
        trial = cost.within(min(cost.limit, _TRIAL_NODES / count_nodes(bits, _TRIAL_DEGREE)))
        fits = [_cheapest(each, _FITS, trial).loader for each in _tolerances(sample, value_bits)]
    except OutOfReach:
        return False
    return sum(cost.estimate(fit.estimated_gates()) for fit in fits) < cost.limit


def _has_many_periods(formula: Formula) -> bool:
    """Whether a formula of one variable is periodic, with many periods in its domain."""
    (axis,) = formula.grid.axes
    periods = [period_of(part.body) for part in formula.outputs if isinstance(part, FunctionOf)]
    longest = max((period or math.inf for period in periods), default=math.inf)
    return _MANY_PERIODS * longest < axis.stop - axis.start


def _tolerances(sampled: SampledFunction, value_bits: int) -> list[MaxError]:
    """The tolerance for a real function, or one for each part of a complex one.

    Two parts get one more bit each, so that their errors together stay within the bound.
    """
    parts = [sampled] if sampled.is_real else [sampled.mapped(np.real), sampled.mapped(np.imag)]
    return [MaxError(part, value_bits + len(parts) - 1, sampled.peak) for part in parts]


def _cheapest(tolerance: MaxError, oracles: tuple[str, ...], cost: CostModel) -> ValueEncoding:
    return ranked_encodings(tolerance, oracles, cost, _count_loader)[0][1]


def _count_loader(encoding: ValueEncoding) -> Resources:
    """Count the gates that fill an encoding's value register."""
    return count_resources(Loader(encoding).gate)
