"""The part of a device that works. Qiskit's router would send gates through the rest too."""

from __future__ import annotations

import math
from collections.abc import Callable

from qiskit.circuit import Gate
from qiskit.transpiler import Target

_SETTINGS = (
    "description",
    "num_qubits",
    "dt",
    "granularity",
    "min_length",
    "pulse_alignment",
    "acquire_alignment",
    "qubit_properties",
    "concurrent_measurements",
)

_TRIAL_ANGLES = [k * math.pi / 8 for k in range(-32, 33)]
"""A target only answers whether an angle is in bounds, and devices bound them at such values."""


def without_dead_couplers(target: Target) -> Target:
    """The target without two-qubit gates that always fail, or that touch a qubit whose gates do."""
    dead = {
        qubits
        for name in target.operation_names
        if isinstance(target.operation_from_name(name), Gate)
        for qubits, properties in target[name].items()
        if properties is not None and (properties.error or 0) >= 1
    }

    def works(_: str, qubits: tuple[int, ...] | None) -> bool:
        return qubits is None or len(qubits) != 2 or dead.isdisjoint([qubits, *zip(qubits)])

    return restricted(target, works) if dead else target


def restricted(target: Target, keep: Callable[[str, tuple[int, ...] | None], bool]) -> Target:
    """The target with only the instructions, by name and qubits, that ``keep`` accepts."""
    part = Target(**{setting: getattr(target, setting) for setting in _SETTINGS})
    for name in target.operation_names:
        operation = target.operation_from_name(name)
        kept = {qubits: entry for qubits, entry in target[name].items() if keep(name, qubits)}
        if isinstance(operation, type):  # Control flow, which has no fixed qubits.
            part.add_instruction(operation, name=name)
        elif kept and not target.gate_has_angle_bounds(name):
            part.add_instruction(operation, kept, name=name)
        elif kept and len(operation.params) == 1:  # A gate whose bounds cannot be read is left out.
            allowed = [a for a in _TRIAL_ANGLES if target.supported_angle_bound(name, [a])]
            if len(allowed) > 1:
                bounds = [(allowed[0], allowed[-1])]
                part.add_instruction(operation, kept, name=name, angle_bounds=bounds)
    return part


def usable_width(target: Target) -> float:
    """The most qubits that one circuit can entangle."""
    coupling = target.build_coupling_map()
    if coupling is None or not coupling.size():
        return target.num_qubits or math.inf
    return len(coupling.largest_connected_component())
