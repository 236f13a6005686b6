"""Restrict a ``Target`` to the part of the device that works.

Qiskit's router would otherwise send gates through couplers that the backend marks as broken.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from qiskit.circuit import Gate
from qiskit.transpiler import Target

from qiskit_rank1.hardware.calibration import usable_instruction, usable_qubit, usable_time

_SETTINGS = (
    "description",
    "num_qubits",
    "granularity",
    "min_length",
    "pulse_alignment",
    "acquire_alignment",
    "concurrent_measurements",
)
"""The arguments of ``Target`` that a restricted copy takes over unchanged."""

_TRIAL_ANGLES = [k * math.pi / 8 for k in range(-32, 33)]
"""The angles with which a gate's bounds are probed.

A target does not reveal its bounds, but only whether an angle is within them. Devices put their
bounds at multiples of pi/8.
"""


def without_dead_couplers(target: Target) -> Target:
    """Remove the two-qubit gates that always fail, or that touch a qubit whose gates do.

    Unusable errors and times, such as NaN, become None. A sound target is returned as it is.
    """
    if not _has_usable_calibration(target):
        target = restricted(target, lambda name, qubits: True)
    dead = {
        qubits
        for name in target.operation_names
        if isinstance(target.operation_from_name(name), Gate)
        for qubits, properties in target[name].items()
        if properties is not None and (properties.error or 0) >= 1
    }

    def works(_: str, qubits: tuple[int, ...] | None) -> bool:
        if qubits is None or len(qubits) != 2:
            return True
        return dead.isdisjoint([qubits, qubits[:1], qubits[1:]])

    return restricted(target, works) if dead else target


def restricted(target: Target, keep: Callable[[str, tuple[int, ...] | None], bool]) -> Target:
    """Copy a target with only the instructions for which ``keep(name, qubits)`` is true.

    Unusable errors and times, such as NaN, become None.
    """
    coherence = target.qubit_properties
    part = Target(
        dt=usable_time(target.dt),
        qubit_properties=coherence and [usable_qubit(qubit) for qubit in coherence],
        **{setting: getattr(target, setting) for setting in _SETTINGS},
    )
    for name in target.operation_names:
        operation = target.operation_from_name(name)
        kept = {
            qubits: usable_instruction(entry)
            for qubits, entry in target[name].items()
            if keep(name, qubits)
        }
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


def _has_usable_calibration(target: Target) -> bool:
    """Whether every error and time in the target is either sound or None."""
    entries = (entry for name in target.operation_names for entry in target[name].values())
    return (
        usable_time(target.dt) == target.dt
        and all(usable_qubit(qubit) is qubit for qubit in target.qubit_properties or ())
        and all(usable_instruction(entry) is entry for entry in entries)
    )


def usable_width(target: Target) -> float:
    """The size of the largest connected set of qubits, which is the widest circuit that fits."""
    coupling = target.build_coupling_map()
    if coupling is None or not coupling.size():
        return target.num_qubits or math.inf
    return len(coupling.largest_connected_component())
