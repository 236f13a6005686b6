"""Read a plugin's arguments: the user's one option, and what Qiskit says of the gate's place."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import takewhile
from typing import Any, NamedTuple

_QISKIT_KEYWORDS = frozenset(
    {
        "hls_data",
        "input_qubits",
        "num_clean_ancillas",
        "num_dirty_ancillas",
        "optimization_level",
        "optimization_metric",
        "qubit_tracker",
    }
)


class GateContext(NamedTuple):
    """Where a gate stands, as far as the transpiler knows.

    Attributes:
        is_at_zero: Whether all its qubits are at 0.
        is_annotated: Whether it is inside an annotated operation, so that its circuit will yet be
            controlled, inverted or raised to a power. Qiskit does not say which.
        ancillas: How many other qubits are at 0 and may be borrowed.
        level: The optimization level.
    """

    is_at_zero: bool
    is_annotated: bool
    ancillas: int
    level: int


def read_context(
    coupling_map: Any, qubits: list[int] | None, options: Mapping[str, Any]
) -> GateContext:
    """The context in the arguments of a plugin's ``run``. What they omit is taken at its worst."""
    tracker, inputs = options.get("qubit_tracker"), options.get("input_qubits", [])
    is_at_zero = tracker is not None and (
        tracker.num_clean([]) - tracker.num_clean(inputs) == len(inputs) > 0
    )
    # The base of an annotated operation is synthesised to a basis of its own, which has this name.
    is_annotated = "annotated" in getattr(options.get("hls_data"), "device_insts", ())
    is_translating = qubits is not None
    # A routed circuit has no gates to reach a borrowed qubit. And Qiskit fails on an annotated
    # operation that borrows one, if its first and last gates are inverses.
    may_borrow = not is_annotated and not (is_translating and coupling_map is not None)
    # The translation stage says level 2 whatever the level is. But at levels 2 and 3 an earlier
    # stage has synthesised every gate on more than two qubits.
    level = 1 if is_translating else options.get("optimization_level", 2)
    ancillas = options.get("num_clean_ancillas", 0) if may_borrow else 0
    return GateContext(is_at_zero, is_annotated, ancillas, level)


def accept_options(gate: str, known: str, options: Mapping[str, Any]) -> None:
    """Refuse any option of the user's but the ``known`` one, and keep their config as it was.

    Qiskit writes its keywords into the user's own dictionary, after the user's. So one that a
    later release adds is not refused. They are taken out again, since the qubit tracker cannot be
    pickled, and a later parallel ``transpile`` with the same config would fail.
    """
    if "hls_data" in options:
        for method in options["hls_data"].hls_config.methods.get(gate, ()):
            if isinstance(method, tuple):
                for keyword in _QISKIT_KEYWORDS:
                    method[1].pop(keyword, None)
    for name in takewhile(lambda name: name not in _QISKIT_KEYWORDS, options):
        if name != known:
            raise TypeError(
                f'The plugin "rank1" for {gate} has no option {name!r}. Its only option is '
                f'{known!r}, as in HLSConfig({gate}=[("rank1", {{"{known}": 1e-4}})]).'
            )
