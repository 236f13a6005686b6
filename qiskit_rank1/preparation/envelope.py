"""The envelope: a coarse state that takes the place of ``|+>`` as the start of an oracle method.

A method needs fewer oracle calls the closer its start is to f. ``methods/envelope.py`` builds the
gate, and this class only says where it goes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.standard import H
from qiskit_rank1.stored import Storable


@dataclass(frozen=True)
class Envelope(Storable, kind="envelope"):
    """A state that ``gate`` prepares on some index bits, with ``|+>`` on all the others.

    The default has no gate, and is the uniform state.

    Attributes:
        positions: The index bits on which the gate acts, in the order of its qubits.
        gate: Prepares those bits from ``|0...0>``.
    """

    positions: tuple[int, ...] = ()
    gate: Block | None = None

    def with_bits(self, others: Iterable[int]) -> list[int]:
        """Return the envelope's index bits together with ``others``, in ascending order."""
        return sorted({*self.positions, *others})

    def prepare(self, append: Callable[..., None], qubits: Mapping[int, int]) -> None:
        """Append the gates that prepare the envelope.

        Args:
            append: A program's ``apply``, or its ``compute`` if the gates are to be undone.
            qubits: The qubit that holds each index bit.
        """
        if self.gate is not None:
            append(self.gate, [qubits[position] for position in self.positions])
        for position, qubit in qubits.items():
            if position not in self.positions:
                append(H, qubit)
