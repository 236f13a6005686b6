"""A table of basis states, stored by qubit so that a gate acts on all its rows at once.

A *slice* is a Python integer whose bit ``r`` is one qubit's value in row ``r``. The functions here
convert between slices and NumPy arrays, and group or select rows.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]
RowNumbers = NDArray[np.intp]
Amplitudes = NDArray[np.complex128]

_KEY_BITS = 56
"""So many slices make one sort key. It is the most whole bytes in a signed 64-bit integer."""


_SLICES_PER_BATCH = 64
"""So many slices are unpacked at a time. An unpacked bit takes a byte, so this bounds memory."""


def unpack(slices: Sequence[int], rows: int) -> Bits:
    """Return the slices as a table of 0 and 1, of shape ``(len(slices), rows)``."""
    size = (rows + 7) // 8
    data = np.frombuffer(b"".join([s.to_bytes(size, "little") for s in slices]), np.uint8)
    return np.unpackbits(data.reshape(len(slices), size), axis=1, count=rows, bitorder="little")


def pack(table: Bits) -> list[int]:
    """Return each line of a table of 0 and 1 as an integer: the inverse of `unpack`."""
    packed = np.packbits(table, axis=1, bitorder="little")
    data, size = packed.tobytes(), packed.shape[1]
    return [int.from_bytes(data[i * size : (i + 1) * size], "little") for i in range(len(table))]


def transpose(integers: Sequence[int], width: int) -> list[int]:
    """Transpose a table of bits, given and returned as integers. Each input has ``width`` bits.

    This turns basis states into slices, or slices into basis states.
    """
    return pack(unpack(integers, width).T)


def values(slices: Sequence[int], rows: int) -> RowNumbers:
    """Return the integer in each row of at most 63 slices, the first being the lowest bit."""
    octets = np.zeros((rows, 8), np.uint8)
    for start in range(0, len(slices), 8):
        table = unpack(slices[start : start + 8], rows)
        table *= _place_values(len(table))
        octets[:, start // 8] = np.bitwise_or.reduce(table, axis=0)
    return octets.view("<i8")[:, 0].astype(np.intp, copy=False)


def _place_values(count: int) -> Bits:
    """Return the first ``count`` powers of two, as a column of bytes."""
    return np.array([1, 2, 4, 8, 16, 32, 64, 128], np.uint8)[:count, None]


def zeros(mask: int, rows: int) -> RowNumbers:
    """Return the rows in which a slice is 0."""
    return np.flatnonzero(unpack([mask], rows)[0] == 0)


def varying(slices: Iterable[int], rows: int) -> list[int]:
    """Return the distinct slices that are not the same in every row, in their order."""
    constant = 0, (1 << rows) - 1
    return [each for each in dict.fromkeys(slices) if each not in constant]


def group(slices: Iterable[int], rows: int) -> tuple[RowNumbers, RowNumbers]:
    """Group the rows that agree on all the slices.

    Returns each row's group, numbered from 0, and one row from each group. The numbers follow the
    slices' values and not the order of the rows, so a repeated gate meets the same table each time.
    """
    distinct = varying(slices, rows)
    if len(distinct) <= rows.bit_length() + 1:
        # There are so few possible values that marking those that occur beats sorting.
        keys = values(distinct, rows)
        present = np.zeros(1 << len(distinct), np.bool_)
        present[keys] = True
        labels = (np.cumsum(present) - 1)[keys]
        members = np.empty(np.count_nonzero(present), np.intp)
        members[labels] = np.arange(rows)
        return labels, members
    keys = np.array(
        [values(distinct[i : i + _KEY_BITS], rows) for i in range(0, len(distinct), _KEY_BITS)]
    )
    order = np.lexsort(keys) if len(keys) > 1 else np.argsort(keys[0])
    keys = keys.take(order, axis=1)
    starts = np.ones(rows, np.bool_)
    starts[1:] = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
    labels = np.empty(rows, np.intp)
    labels[order] = np.cumsum(starts) - 1
    return labels, order[starts]


def select(slices: Sequence[int], rows: int, chosen: RowNumbers) -> list[int]:
    """Return the slices of the table made of the chosen rows."""
    distinct = varying(slices, rows)
    selected = {0: 0, (1 << rows) - 1: (1 << len(chosen)) - 1}
    for start in range(0, len(distinct), _SLICES_PER_BATCH):
        batch = distinct[start : start + _SLICES_PER_BATCH]
        selected.update(zip(batch, pack(unpack(batch, rows).take(chosen, axis=1)), strict=True))
    return [selected[s] for s in slices]
