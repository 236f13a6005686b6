"""Names by content, for Qiskit's OpenQASM 2 exporter.

It renames different gates of one name after the addresses of temporary objects. Those recur, and
the file then uses a gate before its definition.
"""

from __future__ import annotations

import hashlib
from weakref import WeakKeyDictionary

from qiskit.circuit import Instruction
from qiskit.circuit.library import get_standard_gate_name_mapping

from qiskit_rank1.circuits.program import Program

_STANDARD = {gate.base_class for gate in get_standard_gate_name_mapping().values()}
_DIGESTS: WeakKeyDictionary[Program, str] = WeakKeyDictionary()


def digest(program: Program) -> str:
    """Twelve hexadecimal digits that only a program of the same gates shares."""
    if program not in _DIGESTS:
        steps = [(_identity(operation), qubits) for operation, qubits in program.operations]
        text = repr((program.num_qubits, steps))
        _DIGESTS[program] = hashlib.blake2b(text.encode(), digest_size=6).hexdigest()
    return _DIGESTS[program]


def _identity(operation: Instruction) -> object:
    if operation.base_class in _STANDARD:
        return operation.name, operation.params
    program = getattr(operation, "_program", None)
    return id(operation) if program is None else digest(program)
