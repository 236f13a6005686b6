"""Pickles that name no internal module, so that the internals are free to move."""

from __future__ import annotations

from typing import Any, ClassVar

_KINDS: dict[str, type[Storable]] = {}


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

    def __new__(cls, kind: str) -> Any:
        if kind not in _KINDS:
            raise ValueError(f"This pickle holds a {kind!r} of a later qiskit-rank1; upgrade it.")
        return object.__new__(_KINDS[kind])


class Storable:
    """A class that is pickled as its ``kind`` and its fields.

    The kind and the names of the fields are then part of the format. ``tests/stored.txt`` records
    them, and a change needs an entry in ``migration``.
    """

    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        if kind is not None:
            cls._kind, _KINDS[kind] = kind, cls

    def __reduce__(self) -> tuple[Any, ...]:
        # A public class, or a user's subclass of one, stands under its own name.
        if not type(self).__module__.startswith(f"{__package__}.") or self._is_public():
            return object.__new__, (type(self),), self.__getstate__()
        return Stored, (self._kind,), self.__getstate__()

    def __copy__(self) -> Any:
        """With all the fields, where a pickle leaves out those that can be made again."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy

    def _is_public(self) -> bool:
        return type(self).__module__ == f"{__package__}.arithmetic"
