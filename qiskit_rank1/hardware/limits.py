"""What IBM's service accepts in one circuit or job, from its guide "Job limits"."""

from __future__ import annotations

from collections.abc import Mapping

MAX_TWO_QUBIT_GATES = 5_000_000
MAX_JOB_SHOTS = 10_000_000
MAX_RZ_GATES = 30_000_000
MAX_SX_GATES = 20_000_000
MAX_CONTROL_INSTRUCTIONS = 26_800_000
"""For each qubit."""

CONTROL_INSTRUCTIONS = {"sx": 2, "x": 2, "cx": 5, "cz": 5, "ecr": 5, "measure": 10, "reset": 17}
"""What an operation counts for on each of its qubits. Any other counts for one."""


def exceeded(
    counts: Mapping[str, int], two_qubit_gates: int, control_instructions: int
) -> tuple[str, ...]:
    """One phrase for each limit that is passed."""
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
