"""Compile a ``StatePreparation`` or a ``DiagonalGate`` for the transpiler, or decline it."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import Gate, Operation, QuantumCircuit
from qiskit.circuit.library import DiagonalGate, StatePreparation

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.compiler.design import design_preparation
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, read_objective
from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import (
    MIN_INFIDELITY,
    OutOfReach,
    check_infidelity,
    check_relative_error,
)
from qiskit_rank1.functions.grid import make_grid
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.functions.reading.naming import named
from qiskit_rank1.numerics.snapping import TRANSPILER_FLOOR
from qiskit_rank1.oracles.angle_design import MIN_ERROR, design_angle
from qiskit_rank1.oracles.values import values_on
from qiskit_rank1.plugins.context import GateContext, accept_options, read_context
from qiskit_rank1.plugins.qiskit_cost import (
    optimised_error_of_diagonal,
    saving_on_diagonal,
    saving_on_state,
)

_logger = logging.getLogger(__name__)

_EXACT_INFIDELITY = 1e-16
"""The default, at which the fidelity rounds to 1 and no amplitude is off by more than 1e-8."""

_REMEMBERED_GATES = 32
"""The circuits of this many distinct gates are kept, so that one that recurs is compiled once."""


class _GateKind(NamedTuple):
    """One of Qiskit's gates whose parameters are 2**n complex numbers.

    Attributes:
        design: Writes our program for those numbers, within an error.
        saving: Counts the CX that a circuit for them saves over Qiskit's own.
    """

    design: Callable[[Values, int, float, CostModel], Program]
    saving: Callable[[QuantumCircuit, Values, int, bool], float]


def synthesise_state(
    gate: Operation, coupling_map: Any, qubits: list[int] | None, options: Mapping[str, Any]
) -> QuantumCircuit | None:
    """Our circuit for a ``StatePreparation``, or None. The arguments are the plugin's.

    Our circuit and Qiskit's agree only on the input 0. There either will do, whatever follows: the
    inverse gate, or a reflection built from it, meets the same state. Any other input is declined.
    """
    accept_options("state_preparation", "infidelity", options)
    context, infidelity = read_context(coupling_map, qubits, options), _EXACT_INFIDELITY
    if "infidelity" in options:
        infidelity = check_infidelity(options["infidelity"])
        _warn_if_unsafe("infidelity", infidelity, TRANSPILER_FLOOR, context)
    if not isinstance(gate, StatePreparation) or gate.name != "state_preparation":
        return None
    if len(gate.params) != 2**gate.num_qubits:
        return None  # It has a label or an integer, for which Qiskit needs no CX.
    if not context.is_at_zero:
        _logger.info("state_preparation is left to Qiskit: its qubits are not known to be at 0")
        return None
    return _synthesise(_STATE, gate, infidelity, context)


def synthesise_diagonal(
    gate: Operation, coupling_map: Any, qubits: list[int] | None, options: Mapping[str, Any]
) -> QuantumCircuit | None:
    """Our circuit for a ``DiagonalGate``, or None. The arguments are the plugin's."""
    accept_options("diagonal", "max_error", options)
    context, max_error = read_context(coupling_map, qubits, options), MIN_ERROR
    if "max_error" in options:
        max_error = check_relative_error("max_error", options["max_error"], MIN_ERROR)
        _warn_if_unsafe("max_error", max_error, TRANSPILER_FLOOR**0.5, context)
    if not isinstance(gate, DiagonalGate):
        return None
    if context.is_annotated:
        # An annotation may be a power, which would multiply the error.
        return _synthesise(_DIAGONAL, gate, MIN_ERROR, context)
    if context.level < 2 or optimised_error_of_diagonal(np.array(gate.params)) <= max_error:
        return _synthesise(_DIAGONAL, gate, max_error, context)
    # Optimised, Qiskit's circuit would miss the accuracy, so ours need not be cheaper.
    if "max_error" not in options:
        return _synthesise(_DIAGONAL, gate, max_error, context, wins_ties=True)
    # The user asked for that accuracy, so our rival is Qiskit's circuit as written.
    circuit = _synthesise(_DIAGONAL, gate, max_error, context._replace(level=0), wins_ties=True)
    if circuit is None:
        warn(
            f"A diagonal within max_error={max_error:g} at optimization level {context.level} "
            "would take more CX than Qiskit's own. It is left to Qiskit, which may drop small "
            "rotations and miss that accuracy. Transpile with optimization_level=1."
        )
    return circuit


def _warn_if_unsafe(option: str, error: float, floor: float, context: GateContext) -> None:
    if error < floor and context.level >= 2:
        warn(
            f"{option}={error:g} is below {floor:g}, where Qiskit's optimization levels 2 and 3 "
            "now and then round a rotation away. Transpile with optimization_level=1."
        )


def _synthesise(
    kind: _GateKind, gate: Gate, error: float, context: GateContext, wins_ties: bool = False
) -> QuantumCircuit | None:
    """Our circuit for the gate in this context, or None if it saves no CX.

    A tie goes to Qiskit, whose circuit cancels against its own inverse, unless ours has only
    one-qubit gates or ``wins_ties``.
    """
    data = np.array(gate.params, complex).tobytes()
    with named(gate.name), suppress(OutOfReach):
        # The number of free qubits changes along a circuit, and most designs need none. So the
        # design without a limit is tried first, as it serves the same gate wherever that stands.
        design = _design(kind, data, error, None if context.ancillas else 0)
        if design.circuit.num_qubits > gate.num_qubits + context.ancillas:
            design = _design(kind, data, error, context.ancillas)
        saving = design.saving(context.level, context.is_annotated)
        if saving > 0 or (saving == 0 and (wins_ties or not design.circuit.num_nonlocal_gates())):
            return design.circuit.copy()
    _logger.info("%s is left to Qiskit: we have no circuit with fewer CX", gate.name)
    return None


class _PluginDesign(NamedTuple):
    """Our circuit for a gate, and its comparison with Qiskit's, which remembers its answers."""

    circuit: QuantumCircuit
    saving: Callable[[int, bool], float]


@lru_cache(_REMEMBERED_GATES)
def _design(kind: _GateKind, data: bytes, error: float, max_ancillas: int | None) -> _PluginDesign:
    values = np.frombuffer(data, complex)
    size = len(values).bit_length() - 1
    program = kind.design(values, size, error, read_objective("cx", max_ancillas))
    circuit = QuantumCircuit(program.num_qubits)
    program.write_to(circuit)
    return _PluginDesign(circuit, cache(partial(kind.saving, circuit, values)))


def _design_state(amplitudes: Values, size: int, infidelity: float, cost: CostModel) -> Program:
    function = read_function(amplitudes, size, infidelity=max(infidelity, MIN_INFIDELITY))
    candidate = design_preparation(function, ErrorBudget(function.infidelity), cost)
    # Most vectors come out exact anyway. A finer budget is a last resort, as round-off keeps some
    # methods from meeting it.
    if candidate.infidelity > infidelity:
        with suppress(OutOfReach):
            candidate = design_preparation(function, ErrorBudget(infidelity), cost)
    return candidate.program


def _design_diagonal(entries: Values, size: int, max_error: float, cost: CostModel) -> Program:
    phases = values_on(np.angle(entries), make_grid((size,), None, False, None))
    return design_angle(phases, True, max_error, cost).program()


_STATE = _GateKind(_design_state, saving_on_state)
_DIAGONAL = _GateKind(_design_diagonal, saving_on_diagonal)
