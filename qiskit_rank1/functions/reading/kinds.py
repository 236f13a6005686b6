"""Tell the objects of other libraries apart, without importing those libraries."""

from __future__ import annotations

from typing import Any


def is_kind(f: Any, *names: str) -> bool:
    """Whether ``f`` is an instance of a class with one of these names."""
    return any(kind.__name__ in names for kind in type(f).__mro__)


def has_method(f: Any, name: str) -> bool:
    """Whether ``f`` has this method.

    A container may offer its contents as attributes, as a data frame does with its columns. So
    only the methods of its class count.
    """
    is_container = hasattr(type(f), "__array__") or hasattr(type(f), "__len__")
    if is_container and not hasattr(type(f), name) and name not in getattr(f, "__dict__", ()):
        return False
    return callable(getattr(f, name, None))


def is_oracle(f: Any) -> bool:
    """Whether ``f`` is a ``FunctionOracle``, a class that this layer may not import."""
    return has_method(f, "_as_grid_function")
