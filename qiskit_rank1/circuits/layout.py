"""Find where transpiling has put a circuit's qubits."""

from __future__ import annotations

from qiskit.circuit import AncillaQubit, QuantumCircuit, Qubit

from qiskit_rank1.core.alerts import warn


def final_positions(circuit: QuantumCircuit) -> dict[Qubit, int]:
    """Map each qubit of the circuit before transpiling to the index of the wire that it ends on.

    The qubits keep their original order. If the circuit has no full layout, each of its own qubits
    is mapped to its index.
    """
    if not has_full_layout(circuit):
        return {qubit: index for index, qubit in enumerate(circuit.qubits)}
    inputs = {index: qubit for qubit, index in circuit.layout.input_qubit_mapping.items()}
    return {inputs[index]: wire for index, wire in enumerate(circuit.layout.final_index_layout())}


def state_positions(circuit: QuantumCircuit) -> list[int]:
    """Return the final wires of the qubits that are not ancillas, the least significant first."""
    positions = final_positions(circuit).items()
    return [wire for qubit, wire in positions if not isinstance(qubit, AncillaQubit)]


def has_full_layout(circuit: QuantumCircuit) -> bool:
    """Say whether the circuit's layout records where its qubits were before transpiling.

    The layout of a circuit that was read from OpenQASM 3 does not.
    """
    try:
        circuit.layout.final_index_layout()
    except AttributeError:
        return False
    return True


def warn_if_layout_is_lost(name: str, circuit: QuantumCircuit, way_out: str) -> None:
    """Warn if a circuit is on physical qubits, but no longer says which of them hold its state.

    Args:
        name: What the message calls the circuit.
        circuit: The circuit, whose first wires the caller is about to take for the state.
        way_out: A sentence that tells the user how to name the qubits.
    """
    if circuit.layout is not None and not has_full_layout(circuit):
        warn(
            f"{name} is on physical qubits and, as after OpenQASM 3, does not say which of them "
            f"hold the state, so the first are taken. {way_out}"
        )
