"""Name a block by its content, for Qiskit's OpenQASM 2 exporter.

When different gates share a name, the exporter renames them after the memory addresses of temporary
objects. Addresses can recur, and the file then uses a gate before defining it. A digest of the
gates in each name avoids the renaming.
"""

from __future__ import annotations

import hashlib
from weakref import WeakKeyDictionary

from qiskit.circuit import Instruction
from qiskit.circuit.library import get_standard_gate_name_mapping

from qiskit_rank1.circuits.program import Program

_DIGEST_BYTES = 6
"""With 48 bits, a file needs millions of different gates before two are likely to collide."""

_STANDARD = {gate.base_class for gate in get_standard_gate_name_mapping().values()}
_DIGESTS: WeakKeyDictionary[Program, str] = WeakKeyDictionary()
"""The digests found so far. They outlive a call, as the exporter asks for one block at a time."""


def digest(program: Program) -> str:
    """Return twelve hexadecimal digits that only programs of the same gates share."""
    if program not in _DIGESTS:
        steps = [(_identity(operation), qubits) for operation, qubits in program.operations]
        text = repr((program.num_qubits, steps))
        _DIGESTS[program] = hashlib.blake2b(text.encode(), digest_size=_DIGEST_BYTES).hexdigest()
    return _DIGESTS[program]


def _identity(operation: Instruction) -> object:
    """Return what stands for one operation in a digest. A foreign gate stands only for itself."""
    if operation.base_class in _STANDARD:
        return operation.name, operation.params
    program = getattr(operation, "_program", None)
    return id(operation) if program is None else digest(program)
