"""Values as plain data for JSON, and how two of them differ."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np
from qiskit.quantum_info import DensityMatrix, Statevector

# Rounding alone: the same gates may be simulated in another order.
TOLERANCE = 1e-10
# A longer array is recorded by this many random projections, which a change in any entry moves.
MAX_ENTRIES = 16


def plain(value):
    if isinstance(value, Statevector | DensityMatrix):
        value = value.data
    if isinstance(value, np.ndarray):
        entries = value.ravel()
        if entries.size > MAX_ENTRIES:
            weights = np.random.default_rng(0).uniform(-1, 1, (MAX_ENTRIES, entries.size))
            entries = weights @ entries.real + 1j * (weights @ entries.imag)
        return {"shape": list(value.shape), "entries": plain(entries.astype(complex).tolist())}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, complex):
        return [value.real, value.imag]
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return value


def difference(old, new, where=""):
    """The first place where the new value departs from the old, or None. It may have more keys."""
    if old == new:
        return None
    if isinstance(old, dict) and isinstance(new, dict):
        if lost := old.keys() - new.keys():
            return f"{where} lacks {sorted(lost)}"
        parts = ((old[key], new[key], f"{where}.{key}") for key in old)
    elif isinstance(old, list) and isinstance(new, list):
        if len(old) != len(new):
            return f"{where} had {len(old)} entries and has {len(new)}"
        parts = ((*pair, f"{where}[{k}]") for k, pair in enumerate(zip(old, new, strict=True)))
    elif (
        isinstance(old, float)
        and isinstance(new, int | float)
        and math.isclose(old, new, rel_tol=TOLERANCE, abs_tol=TOLERANCE)
    ):
        return None
    else:
        return f"{where} was {old!r:.80} and is {new!r:.80}"
    return next(filter(None, (difference(*part) for part in parts)), None)


def require_same(old, new):
    if found := difference(old, plain(new), "value"):
        raise AssertionError(found)
