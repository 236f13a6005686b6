"""Pickles that name no internal module, so that the internals are free to move."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, ClassVar

KINDS: dict[str, type[Storable]] = {}
"""The class of each kind. A class enters by naming its ``kind`` in its definition."""

UPGRADES: dict[type, Callable[[Any], None]] = {}
"""For a class, what brings the fields of an earlier format up to date. ``migration`` fills it."""


class Stored:
    """What a pickle names in place of each internal class. There is no other use for it.

    Args:
        kind: What the object is, such as ``"program"``. The pickle then gives its fields.

    Raises:
        ValueError: If the kind is not known, because a later release wrote the pickle.

    >>> import pickle
    >>> from qiskit_rank1 import StatePrep
    >>> b"qiskit_rank1." in pickle.dumps(StatePrep([1, 2], 1))
    False
    """

    __module__ = "qiskit_rank1"

    def __new__(cls, kind: str) -> Storable:  # type: ignore[misc]
        return object.__new__(class_of(kind))


def class_of(kind: str) -> type[Storable]:
    """The class that is stored as ``kind``."""
    _load_upgrades()
    if kind not in KINDS:
        raise ValueError(f"This pickle holds a {kind!r} of a later qiskit-rank1; upgrade it.")
    return KINDS[kind]


@cache
def _load_upgrades() -> None:
    """Fill ``KINDS`` and ``UPGRADES``. The package loads its modules only when they are needed."""
    importlib.import_module("qiskit_rank1.migration.upgrades")


class Storable:
    """A class that is pickled as its ``kind`` and its fields. Cached properties are left out.

    The kind and the names of the fields are then part of the format. ``tests/stored.txt`` records
    them, and a change needs an entry in ``migration``.
    """

    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        if kind is not None:
            cls._kind, KINDS[kind] = kind, cls

    def __reduce__(self) -> tuple[Any, ...]:
        if self._is_users_class():
            return object.__new__, (type(self),), self.__getstate__()
        return Stored, (self._kind,), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        _load_upgrades()
        vars(self).update(state)
        for base in type(self).__mro__:
            if base in UPGRADES:
                UPGRADES[base](self)

    def __copy__(self) -> Any:
        """Copy the fields directly, which is quicker than going through ``__reduce__``."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy

    def _is_users_class(self) -> bool:
        return type(self).__module__.partition(".")[0] != __package__
