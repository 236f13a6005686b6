"""The private names of Qiskit and Aer for which no public one serves. A test watches each.

Two more are hooks that our gates override: ``_define``, and ``_qasm_decomposition``, which the
OpenQASM 2 exporter calls.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2


def unchecked_append(circuit: QuantumCircuit) -> Callable[[CircuitInstruction], object]:
    """The way to append operands that are known good. The public one is several times slower."""
    return circuit._append  # type: ignore[no-any-return]


def hidden_backend(sampler: BaseSamplerV2) -> BackendV2 | None:
    """The simulator inside Aer's sampler, of which ``from_backend`` leaves no public trace."""
    backend = getattr(sampler, "_backend", None)
    return backend if isinstance(backend, BackendV2) else None


def seed_attribute(sampler: BaseSamplerV2) -> str | None:
    """Where Aer's sampler and ``StatevectorSampler`` keep the seed, which is read-only."""
    return "_seed" if hasattr(sampler, "_seed") else None


def narrow_layout(transpiled: QuantumCircuit, num_input_qubits: int) -> None:
    """Make the layout treat all later input qubits as the transpiler's own ancillas."""
    if transpiled.layout is not None:
        transpiled._layout = replace(transpiled.layout, _input_qubit_count=num_input_qubits)
