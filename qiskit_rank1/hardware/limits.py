"""The limits of IBM's service on one circuit or job, from its guide "Job limits"."""

from __future__ import annotations

from collections.abc import Mapping

MAX_TWO_QUBIT_GATES = 5_000_000
MAX_JOB_SHOTS = 10_000_000
MAX_RZ_GATES = 30_000_000
MAX_SX_GATES = 20_000_000
MAX_CONTROL_INSTRUCTIONS = 26_800_000
"""The most low-level instructions that the control electronics hold for each qubit."""

CONTROL_INSTRUCTIONS = {"sx": 2, "x": 2, "cx": 5, "cz": 5, "ecr": 5, "measure": 10, "reset": 17}
"""How many of those an operation takes on each of its qubits. Any other takes one."""


def exceeded(
    counts: Mapping[str, int], two_qubit_gates: int, control_instructions: int
) -> tuple[str, ...]:
    """Describe each limit that a circuit passes, in one phrase.

    Args:
        counts: The number of each operation, by name.
        two_qubit_gates: The number of two-qubit gates.
        control_instructions: The number of control instructions on the busiest qubit.
    """
    checks = (
        (two_qubit_gates, MAX_TWO_QUBIT_GATES, "two-qubit gates"),
        (counts.get("rz", 0), MAX_RZ_GATES, "RZ gates"),
        (counts.get("sx", 0), MAX_SX_GATES, "SX gates"),
        (control_instructions, MAX_CONTROL_INSTRUCTIONS, "control instructions on one qubit"),
    )
    return tuple(
        f"{used:,} {what}, where the limit is {most:,}"
        for used, most, what in checks
        if used > most
    )
