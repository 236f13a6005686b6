"""The limit on a simulation's memory, and the error that is raised before it would be passed."""

from numbers import Real

DEFAULT_MAX_MEMORY = 2**31
"""The default limit in bytes: 2 GiB, which a laptop can spare."""

AMPLITUDE_BYTES = 16
"""The size of one complex number in double precision."""


class SimulationTooLargeError(ValueError):
    """A simulated state, or a result read from it, would take more than ``max_memory`` bytes.

    The message gives the size needed. Pass a larger ``max_memory``, or ask for fewer qubits.

    >>> from qiskit_rank1 import StatePrep, simulate
    >>> simulate(StatePrep(lambda x: 1 + x, 40)).statevector()
    Traceback (most recent call last):
    qiskit_rank1.SimulationTooLargeError: ...
    """

    __module__ = "qiskit_rank1"


def check_max_memory(max_memory: float) -> None:
    """Refuse a limit that is not a positive number of bytes."""
    if not (isinstance(max_memory, Real) and float(max_memory) > 0):
        raise ValueError(f"max_memory must be a positive number of bytes, not {max_memory!r}.")


def require(size: int, max_memory: float, what: str, way_out: str) -> None:
    """Raise :class:`SimulationTooLargeError` if ``size`` bytes are more than the limit.

    Args:
        what: The thing that needs the memory, as the subject of the message.
        way_out: What the user can do other than raise the limit.
    """
    if size > max_memory:
        needed = f"{size:.3g}" if size < 2**1000 else f"2**{size.bit_length() - 1}"
        raise SimulationTooLargeError(
            f"{what} needs about {needed} bytes, more than max_memory={max_memory:.3g}. "
            f"Pass a larger max_memory, or {way_out}."
        )
