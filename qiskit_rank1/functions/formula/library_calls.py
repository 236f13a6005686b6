"""Name the library function inside which a trace has stopped.

The operation that stops a trace may lie deep in a library, where it means nothing to the user. The
frames of the traceback show which call of theirs led there.
"""

from __future__ import annotations

import inspect
from itertools import takewhile
from traceback import walk_tb
from types import FrameType

from qiskit_rank1.functions.formula.isolation import is_library

_FOLLOWED_PACKAGES = ("numpy", __name__.split(".")[0])
"""The tracer follows calls into these packages, and names the function that fails there itself."""


def with_library_call(reason: str, error: BaseException | None) -> str:
    """The ``reason`` why a trace stopped, with any library call in which ``error`` was raised."""
    called = None
    for frame, _ in walk_tb(error.__traceback__ if error else None):
        module = str(frame.f_globals.get("__name__"))
        if not is_library(module):
            called = None  # The library has called the user's code back.
        elif called is None and module.split(".")[0] not in _FOLLOWED_PACKAGES:
            called = frame
    if called is None:
        return reason
    name = _public_name(called)
    if "scipy.stats" in name:
        return (
            f"it calls {name}, which takes only plain numbers (write scipy.special.ndtr for "
            "norm.cdf, scipy.special.ndtri for norm.ppf, and the like)"
        )
    return f"it calls {name}, and inside that call {reason}"


def _public_name(frame: FrameType) -> str:
    """The function that runs in a frame, as a user writes it, such as ``scipy.stats.norm.cdf``."""
    path = frame.f_globals["__name__"].split(".")
    module = ".".join(takewhile(lambda part: not part.startswith("_"), path)) or path[0]
    if frame.f_code.co_flags & inspect.CO_NESTED:  # A decorator's wrapper hides the name.
        return f"a function of {module}"
    parts = [module]
    if (owner := frame.f_locals.get("self")) is not None:
        # SciPy's distributions are instances, such as ``norm`` of the class ``norm_gen``.
        family = getattr(owner, "dist", owner) if module == "scipy.stats" else owner
        parts.append(type(family).__name__.removesuffix("_gen"))
    if not frame.f_code.co_name.startswith("_"):
        parts.append(frame.f_code.co_name)
    return ".".join(parts)
