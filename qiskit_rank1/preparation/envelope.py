"""The state from which the oracle methods start."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.standard import H
from qiskit_rank1.stored import Storable


@dataclass(frozen=True)
class Envelope(Storable, kind="envelope"):
    """What ``gate`` makes on the index bits at ``positions``, with ``|+>`` on the rest."""

    positions: tuple[int, ...] = ()
    gate: Block | None = None

    def with_bits(self, others: Iterable[int]) -> list[int]:
        """These positions and the envelope's own, in order."""
        return sorted({*self.positions, *others})

    def prepare(self, append: Callable[..., None], qubits: Mapping[int, int]) -> None:
        """Prepare it on the qubit at each position, by a program's ``apply`` or ``compute``."""
        if self.gate is not None:
            append(self.gate, [qubits[position] for position in self.positions])
        for position, qubit in qubits.items():
            if position not in self.positions:
                append(H, qubit)
