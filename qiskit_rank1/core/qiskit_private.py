"""The package's uses of private names of Qiskit and Aer, for which there is no public way.

Each has a test that fails if a release changes the name. Our gates also override two private hooks:
``_define``, and ``_qasm_decomposition``, which the OpenQASM 2 exporter calls.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2


def unchecked_append(circuit: QuantumCircuit) -> Callable[[CircuitInstruction], object]:
    """A function that appends an instruction to ``circuit`` without checking its operands.

    ``QuantumCircuit.append`` is several times slower.
    """
    return circuit._append  # type: ignore[no-any-return]


def hidden_backend(sampler: BaseSamplerV2) -> BackendV2 | None:
    """The simulator inside Aer's sampler, which has no public attribute for it, or else None."""
    backend = getattr(sampler, "_backend", None)
    return backend if isinstance(backend, BackendV2) else None


def seed_attribute(sampler: BaseSamplerV2) -> str | None:
    """The name of the attribute that holds a sampler's seed, or None if it has none.

    The public ``seed`` of Aer's sampler and of ``StatevectorSampler`` is read-only.
    """
    return "_seed" if hasattr(sampler, "_seed") else None


def narrow_layout(transpiled: QuantumCircuit, num_input_qubits: int) -> None:
    """Make the layout count only the first input qubits, and treat the rest as ancillas."""
    if transpiled.layout is not None:
        transpiled._layout = replace(transpiled.layout, _input_qubit_count=num_input_qubits)
