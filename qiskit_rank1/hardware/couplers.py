"""The part of a device that works. Qiskit's router would send gates through the rest too."""

from __future__ import annotations

import math

from qiskit.circuit import Gate
from qiskit.transpiler import Target

_SETTINGS = (
    "num_qubits",
    "dt",
    "granularity",
    "min_length",
    "pulse_alignment",
    "acquire_alignment",
    "qubit_properties",
)


def without_dead_couplers(target: Target) -> Target:
    """The target without two-qubit gates that always fail, or that touch a qubit whose gates do."""
    dead = {
        qubits
        for name in target.operation_names
        if isinstance(target.operation_from_name(name), Gate)
        for qubits, properties in target[name].items()
        if properties is not None and (properties.error or 0) >= 1
    }
    if not dead:
        return target

    def works(qubits: tuple[int, ...] | None) -> bool:
        return qubits is None or len(qubits) != 2 or dead.isdisjoint([qubits, *zip(qubits)])

    working = Target(**{setting: getattr(target, setting) for setting in _SETTINGS})
    for name in target.operation_names:
        operation = target.operation_from_name(name)
        if isinstance(operation, type):  # Control flow, which has no fixed qubits.
            working.add_instruction(operation, name=name)
        else:
            kept = {qubits: entry for qubits, entry in target[name].items() if works(qubits)}
            working.add_instruction(operation, kept, name=name)
    return working


def usable_width(target: Target) -> float:
    """The most qubits that one circuit can entangle."""
    coupling = target.build_coupling_map()
    if coupling is None or not coupling.size():
        return target.num_qubits or math.inf
    return len(coupling.largest_connected_component())
