"""The state of the trace that this thread is running: its size, and what has stopped it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NoReturn

MAX_OPERATIONS = 50_000
"""The most operations in a formula. A dense quadratic form in 100 variables takes 30,000."""


class Untraceable(Exception):
    """f did something that no formula can follow. The message names it."""


@dataclass
class _Recording:
    operations: int = 0
    refusal: str | None = None


_CURRENT: ContextVar[_Recording | None] = ContextVar("recording", default=None)


@contextmanager
def recording() -> Iterator[None]:
    """Run a trace. Any failure leaves as :class:`Untraceable`, even one that f itself caught."""
    state = _Recording()
    token = _CURRENT.set(state)
    try:
        yield
    except Exception as error:
        reason = state.refusal or f"it raised {type(error).__name__}: {error!s:.200}"
        raise Untraceable(reason) from None
    finally:
        _CURRENT.reset(token)
    if state.refusal:
        raise Untraceable(state.refusal)


def refuse(operation: str) -> NoReturn:
    """Stop the trace, because f uses this operation."""
    stop(f"it uses {operation}")


def stop(reason: str) -> NoReturn:
    """Stop the trace, for this reason."""
    if (state := _CURRENT.get()) is not None:
        state.refusal = state.refusal or reason
    raise Untraceable(reason)


def count_operation() -> None:
    """Count one operation, and stop the trace if there are too many."""
    if (state := _CURRENT.get()) is not None:
        state.operations += 1
        if state.operations > MAX_OPERATIONS:
            refuse(f"more than the limit of {MAX_OPERATIONS:,} operations")


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Name this NumPy function as the cause of a failure within it, unless the size is."""
    state = _CURRENT.get()
    earlier = state and state.refusal
    try:
        yield
    except Exception as error:
        if state is not None and not earlier and state.operations <= MAX_OPERATIONS:
            detail = "" if isinstance(error, Untraceable) else f" ({error!s:.100})"
            inner = (state.refusal or "").removeprefix("it uses ")
            state.refusal = f"it uses {name}" + (f", which needs {inner}" if inner else detail)
        raise
