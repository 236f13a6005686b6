"""Read a dictionary's keys as basis states: integers, tuples of them, or strings of bits."""

from __future__ import annotations

import numbers
from collections.abc import Collection
from typing import Any

from qiskit_rank1.functions.grid import INDEX_BITS, Grid


def read_keys(keys: Collection[Any], grid: Grid) -> list[int]:
    """The number of each key's basis state. Keys of mixed kinds and repeated states are refused."""
    strings = [str(key) for key in keys if isinstance(key, str)]
    if strings and len(strings) < len(keys):
        other = next(key for key in keys if not isinstance(key, str))
        raise TypeError(
            f"f has both the key {strings[0]!r} and the key {other!r}. Give all its keys as "
            "strings of bits, or none."
        )
    if strings:
        states = [_state_of_bits(key, grid) for key in strings]
    else:
        states = [_state_of_indices(key, grid) for key in keys]
    if len(set(states)) < len(states):
        first_keys: dict[int, Any] = {}
        for key, state in zip(strings or keys, states, strict=True):
            if first_keys.setdefault(state, key) != key:
                raise ValueError(
                    f"f names a basis state twice, as {first_keys[state]!r} and as {key!r}; "
                    "keep one."
                )
    return states


def _state_of_bits(key: str, grid: Grid) -> int:
    """The basis state of a string of bits. Qubit 0 is on the right, and spaces part registers."""
    registers = key.split()
    bits = "".join(registers)
    if not bits or bits.strip("01"):
        raise ValueError(
            f"f has the key {key!r}, but a string must hold only 0, 1 and spaces. For a decimal "
            "or hexadecimal number, use int(key, 0)."
        )
    if len(bits) != (size := grid.num_qubits):
        is_unpadded = len(bits) < size and bits == key
        hint = f" If leading zeros are left out, use key.zfill({size})." if is_unpadded else ""
        raise ValueError(
            f"f has the key {key!r} of {len(bits)} bit(s), but num_state_qubits gives {size} "
            f"qubit(s). Give one bit for each qubit, with qubit 0 on the right.{hint}"
        )
    lengths = tuple(map(len, reversed(registers)))
    if len(lengths) == len(grid.sizes) and lengths != grid.sizes:
        raise ValueError(
            f"f has the key {key!r}, whose registers have the sizes {lengths} from the right, but "
            f"num_state_qubits is {grid.sizes}. Put the first variable on the right, or give "
            f"num_state_qubits={lengths}."
        )
    return int(bits, 2)


def _state_of_indices(key: Any, grid: Grid) -> int:
    """The basis state of an integer, or of a tuple with one index for each variable."""
    parts, sizes = (key, grid.sizes) if isinstance(key, tuple) else ((key,), (grid.num_qubits,))
    if len(parts) != len(sizes) or not all(map(_is_whole_number, parts)):
        raise TypeError(
            f"f has the key {key!r}, but a key must be an integer, a tuple of one integer for "
            "each variable, or one string of all the bits."
        )
    if not all(0 <= int(at) < 2**size for at, size in zip(parts, sizes, strict=True)):
        ends = (f"2**{size} - 1" if size > INDEX_BITS else str(2**size - 1) for size in sizes)
        raise ValueError(
            f"f has the key {key}, but an index must be from 0 to {', '.join(ends)}. Change it, "
            "or use more qubits."
        )
    return sum(int(at) << sum(sizes[:variable]) for variable, at in enumerate(parts))


def _is_whole_number(index: Any) -> bool:
    """Whether this is an integer, or an exactly whole float, which pandas may make of an index."""
    if isinstance(index, float):
        return index.is_integer() and abs(index) < 2**53
    return isinstance(index, numbers.Integral) and not isinstance(index, bool)
