"""Save the command's circuit and plot, so that a failure never leaves a partly written file."""

from __future__ import annotations

import io
import os
import shutil
import tempfile
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit, qasm3, qpy

from qiskit_rank1.cli.arguments import UsageError

CIRCUIT_FORMATS = (".qpy", ".qasm")
PICTURE_FORMATS = (".png", ".pdf", ".svg")

_DOTS_PER_INCH = 150
"""The resolution of a saved picture, which is enough for a screen or a slide."""


def check_destination(flag: str, name: str, formats: Collection[str]) -> Path:
    """Return the path ``name`` if a file can be written there and its suffix is in ``formats``."""
    path = Path(name).expanduser()
    if path.suffix.lower() not in formats:
        raise UsageError(f"{flag} {name!r} must end in one of {', '.join(formats)}.")
    real = path.resolve()
    if not real.parent.is_dir():
        raise UsageError(f"{flag} {name!r} is in a folder that does not exist.")
    if real.exists() and not real.is_file():
        raise UsageError(f"{flag} {name!r} exists and is not a file.")
    if not all(os.access(place, os.W_OK) for place in (real.parent, real) if place.exists()):
        raise UsageError(f"{flag} {name!r} cannot be written: permission denied.")
    return path


def circuit_bytes(circuit: QuantumCircuit, path: Path, state_qubits: Sequence[int] = ()) -> bytes:
    """The circuit as OpenQASM 3 or QPY, whichever the suffix of ``path`` names.

    For a routed circuit, ``state_qubits`` are the physical qubits that hold the state at the end.
    They go into a comment in OpenQASM, and into the metadata in QPY.
    """
    if path.suffix.lower() == ".qasm":
        version, rest = str(qasm3.dumps(circuit)).split("\n", 1)
        names = ", ".join(f"${qubit}" for qubit in state_qubits)
        comment = [f"// State qubits at the end, least significant first: {names}"] if names else []
        return "\n".join([version, *comment, rest]).encode()
    if state_qubits:
        circuit = circuit.copy()
        circuit.metadata = {**circuit.metadata, "state_qubits": list(state_qubits)}
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer)
    return buffer.getvalue()


def picture_bytes(figure: Any, path: Path) -> bytes:
    """The figure in the format that the suffix of ``path`` names."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=path.suffix[1:].lower(), dpi=_DOTS_PER_INCH)
    return buffer.getvalue()


def write_all(contents: Mapping[Path, bytes]) -> None:
    """Write each file beside its destination, and move them into place once all are whole."""
    with ExitStack() as cleanup:
        staged = {}
        for path, content in contents.items():
            real = path.resolve()
            # In a folder of its own the file gets the usual permissions, unlike a temporary file.
            folder = tempfile.TemporaryDirectory(prefix=".qiskit-rank1-", dir=real.parent)
            staged[real] = Path(cleanup.enter_context(folder), real.name)
            staged[real].write_bytes(content)
            if real.exists():
                shutil.copymode(real, staged[real])
        for real, temporary in staged.items():
            temporary.replace(real)
