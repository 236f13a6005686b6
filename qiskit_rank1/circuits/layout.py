"""Find where transpiling has put a circuit's qubits."""

from __future__ import annotations

from qiskit.circuit import AncillaQubit, QuantumCircuit, Qubit

from qiskit_rank1.core.alerts import warn


def final_positions(circuit: QuantumCircuit) -> dict[Qubit, int]:
    """Each qubit from before transpiling, in order, with the index of the wire that it ends on.

    Without a full layout, these are the circuit's own qubits.
    """
    if not has_full_layout(circuit):
        return {qubit: index for index, qubit in enumerate(circuit.qubits)}
    inputs = {index: qubit for qubit, index in circuit.layout.input_qubit_mapping.items()}
    return {inputs[index]: wire for index, wire in enumerate(circuit.layout.final_index_layout())}


def state_positions(circuit: QuantumCircuit) -> list[int]:
    """The final wires of the qubits that are not ancillas, the least significant first."""
    positions = final_positions(circuit).items()
    return [wire for qubit, wire in positions if not isinstance(qubit, AncillaQubit)]


def has_full_layout(circuit: QuantumCircuit) -> bool:
    """Whether a layout says where the qubits came from. One read from OpenQASM 3 does not."""
    try:
        circuit.layout.final_index_layout()
    except AttributeError:
        return False
    return True


def warn_if_layout_is_lost(name: str, circuit: QuantumCircuit, way_out: str) -> None:
    """Warn before the first wires of a circuit on physical qubits are taken for its state."""
    if circuit.layout is not None and not has_full_layout(circuit):
        warn(
            f"{name} is on physical qubits and, as after OpenQASM 3, does not say which of them "
            f"hold the state, so the first are taken. {way_out}"
        )
