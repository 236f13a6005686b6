"""The synthesis plugins named ``rank1``, which give our circuits to Qiskit's own gates.

Qiskit loads every installed plugin at each ``transpile``. So this module holds only the two entry
points, and the compiler is imported when one of them runs. A plugin that returns None *declines*,
and Qiskit then synthesises the gate as it would have.
"""

from __future__ import annotations

from typing import Any

from qiskit.circuit import Operation, QuantumCircuit
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin


class StatePreparationPlugin(HighLevelSynthesisPlugin):
    """Synthesises ``StatePreparation``, and so ``initialize``, on qubits that are at 0.

    Its one option is ``infidelity``. Without it the state is exact to rounding.
    """

    def run(
        self,
        high_level_object: Operation,
        coupling_map: Any = None,
        target: Any = None,
        qubits: list[int] | None = None,
        **options: Any,
    ) -> QuantumCircuit | None:
        from qiskit_rank1.plugins.synthesis import synthesise_state

        return synthesise_state(high_level_object, coupling_map, qubits, options)


class DiagonalPlugin(HighLevelSynthesisPlugin):
    """Synthesises ``DiagonalGate``.

    Its one option is ``max_error``, the most that any phase may be off, in radians. Without it the
    phases are exact to rounding.
    """

    def run(
        self,
        high_level_object: Operation,
        coupling_map: Any = None,
        target: Any = None,
        qubits: list[int] | None = None,
        **options: Any,
    ) -> QuantumCircuit | None:
        from qiskit_rank1.plugins.synthesis import synthesise_diagonal

        return synthesise_diagonal(high_level_object, coupling_map, qubits, options)
