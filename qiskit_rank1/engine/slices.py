"""Bit slices: one Python integer a qubit, whose bit ``r`` is that qubit's value in row ``r``."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]
Indices = NDArray[np.intp]
Amplitudes = NDArray[np.complex128]

_WORD_BITS = 56  # whole bytes that fit a signed 64-bit integer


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
    """Turn basis states into slices, or slices into basis states."""
    return pack(unpack(integers, width).T)


def values(slices: Sequence[int], rows: int) -> Indices:
    """Return the number that each row spells, the first of at most 63 slices being lowest."""
    octets = np.zeros((rows, 8), np.uint8)
    for start in range(0, len(slices), 8):
        table = unpack(slices[start : start + 8], rows)
        table *= _place_values(len(table))
        octets[:, start // 8] = np.bitwise_or.reduce(table, axis=0)
    return octets.view("<i8")[:, 0].astype(np.intp, copy=False)


def _place_values(count: int) -> Bits:
    return np.array([1, 2, 4, 8, 16, 32, 64, 128], np.uint8)[:count, None]


def zeros(mask: int, rows: int) -> Indices:
    """Return the rows in which a slice is 0."""
    return np.flatnonzero(unpack([mask], rows)[0] == 0)


def varying(slices: Iterable[int], rows: int) -> list[int]:
    """Return the distinct slices that are not the same in every row."""
    return list(set(slices) - {0, (1 << rows) - 1})


def group(slices: Iterable[int], rows: int) -> tuple[Indices, Indices]:
    """Group the rows that agree on all slices: return each row's group and a row of each group."""
    distinct = varying(slices, rows)
    if len(distinct) <= rows.bit_length() + 1:
        keys = values(distinct, rows)
        present = np.zeros(1 << len(distinct), np.bool_)
        present[keys] = True
        labels = (np.cumsum(present) - 1)[keys]
        members = np.empty(np.count_nonzero(present), np.intp)
        members[labels] = np.arange(rows)
        return labels, members
    words = np.array(
        [values(distinct[i : i + _WORD_BITS], rows) for i in range(0, len(distinct), _WORD_BITS)]
    )
    order = np.lexsort(words) if len(words) > 1 else np.argsort(words[0])
    words = words.take(order, axis=1)
    starts = np.ones(rows, np.bool_)
    starts[1:] = (words[:, 1:] != words[:, :-1]).any(axis=0)
    labels = np.empty(rows, np.intp)
    labels[order] = np.cumsum(starts) - 1
    return labels, order[starts]


def select(slices: Sequence[int], rows: int, chosen: Indices) -> list[int]:
    """Return the slices of the table made of the chosen rows."""
    distinct = varying(slices, rows)
    selected = {0: 0, (1 << rows) - 1: (1 << len(chosen)) - 1}
    for start in range(0, len(distinct), 64):  # a byte a bit: keep the table small
        batch = distinct[start : start + 64]
        selected.update(zip(batch, pack(unpack(batch, rows).take(chosen, axis=1)), strict=True))
    return [selected[s] for s in slices]
