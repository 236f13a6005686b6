"""Check the qubits that a user names for one of our circuits, and find ancillas for it."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import TypeAlias

from qiskit.circuit import AncillaRegister, QuantumCircuit, QuantumRegister, Qubit

from qiskit_rank1.circuits.composable import unused_name

Qubits: TypeAlias = "int | Qubit | slice | QuantumRegister | Iterable[Qubits]"
"""Qubits of a circuit, as indices, qubits or registers."""


def place_on(
    circuit: QuantumCircuit, qubits: Qubits | None, ancillas: Qubits | None, size: int, needed: int
) -> list[Qubit]:
    """The ``size`` main qubits and then ``needed`` ancillas, from the arguments of ``append_to``.

    Unless ``ancillas`` names some, a register of new ones is added to ``circuit``. If an argument
    is wrong, the circuit is left as it was.
    """
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, not {type(circuit).__name__}.")
    chosen = _find_qubits("qubits", circuit, range(size) if qubits is None else qubits)
    if len(chosen) != size or len(set(chosen)) != size:
        raise ValueError(
            f"qubits must be {size} different qubits, but names "
            f"{len(set(chosen))} in {len(chosen)} entries."
        )
    if ancillas is None:
        spare = AncillaRegister(needed, unused_name("ancilla", circuit))
        if needed:
            circuit.add_register(spare)
    else:
        spare = _find_qubits("ancillas", circuit, ancillas)
        if (usable := len(set(spare) - set(chosen))) < max(needed, len(spare)):
            raise ValueError(
                f"ancillas must be at least {needed} different qubits, none of them in qubits, "
                f"but names {usable} such in {len(spare)} entries. Leave it out for new ones."
            )
    return [*chosen, *list(spare)[:needed]]


def _find_qubits(name: str, circuit: QuantumCircuit, qubits: Qubits) -> list[Qubit]:
    """The qubits that the argument ``name`` gives, in any of the forms that Qiskit takes."""
    if isinstance(qubits, Qubit) and qubits in circuit.qubits:
        return [qubits]
    if isinstance(qubits, numbers.Integral) and abs(int(qubits) + 0.5) < circuit.num_qubits:
        return [circuit.qubits[int(qubits)]]
    if isinstance(qubits, slice):
        return list(circuit.qubits[qubits])
    if isinstance(qubits, Iterable | QuantumRegister) and not isinstance(qubits, str):
        return [qubit for entry in qubits for qubit in _find_qubits(name, circuit, entry)]
    raise ValueError(
        f"{name} must all belong to circuit, which has {circuit.num_qubits} qubits and not "
        f"{qubits!r}."
    )
