"""Warn of a pandas object whose labels suggest another order than that of its positions."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Sequence
from typing import Any

from qiskit_rank1.core.alerts import warn
from qiskit_rank1.functions.reading.kinds import is_kind

_SHOWN_LABELS = 4
"""A warning quotes this many of the first labels."""


def warn_of_ignored_labels(f: Any) -> None:
    """Warn if the labels of a series or a data frame are out of step with its positions.

    It is read by position, which would silently scramble the result of ``value_counts``, for one,
    since that is sorted by count.
    """
    if not is_kind(f, "Series", "DataFrame"):
        return
    for name, axis in zip(("index", "columns"), getattr(f, "axes", ()), strict=False):
        if is_kind(axis, "RangeIndex") and axis.step == 1:
            continue
        labels = axis.tolist()
        if fault := _fault_of(list(map(_numbers_of, labels))):
            shown = ", ".join(map(repr, labels[:_SHOWN_LABELS]))
            shown += ", ..." if len(labels) > _SHOWN_LABELS else ""
            to_series = "" if f.ndim == 1 else ".squeeze()" if 1 in f.shape else ".stack()"
            warn(
                f"f is read by position, but the labels of its {name} ({shown}) {fault}. If each "
                f"label is a basis state, pass f{to_series}.to_dict(). If the positions are "
                "meant, pass f.to_numpy(), after sort_index() if need be."
            )
            return


def _numbers_of(label: Any) -> tuple[Any, ...] | None:
    """The numbers by which a label sorts, one for each level of the index, if it has any."""
    if isinstance(label, str):
        bits = label.replace(" ", "")
        return (int(bits, 2),) if bits and not bits.strip("01") else None
    if is_kind(label, "Interval") and isinstance(label.left, numbers.Real):
        return (float(label.left),)
    levels = label if isinstance(label, tuple) else (label,)
    return levels if all(isinstance(level, numbers.Real) for level in levels) else None


def _fault_of(labels: Sequence[Any]) -> str | None:
    """How numeric labels are out of step with their positions, in words for a warning, or None."""
    if None in labels:
        return None
    if not all(before < after for before, after in itertools.pairwise(labels)):
        return "are not ascending"
    if not all(isinstance(level, numbers.Integral) for label in labels for level in label):
        return None
    if any(len(label) > 1 for label in labels):
        return "have several levels, of which a position counts the last fastest"
    has_gaps = any(after[0] - before[0] > 1 for before, after in itertools.pairwise(labels))
    return "have gaps" if has_gaps else None
