"""What a sparse vector and a matrix product state have in common as forms of f."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from qiskit_rank1.core.types import Values
from qiskit_rank1.functions.encoding.sources import Samples
from qiskit_rank1.functions.grid import Axis, Grid
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampling.analysis import analyse_samples


@dataclass(frozen=True)
class ExactAxis(Axis, kind="exact_axis"):
    """An axis whose indices are Python integers, so that none of its qubits is left uniform."""

    @property
    def bits(self) -> int:
        return self.num_qubits


class UnlistedFunction(GridFunction):
    """A function that is known exactly in a compact form, on any number of qubits.

    It is never sampled or fitted. A subclass lists the amplitudes in its ``fits``, which only a
    method that needs them all asks for, and refuses that beyond 24 qubits.
    """

    @cached_property
    def is_known_whole(self) -> bool:
        return True

    @cached_property
    def factors(self) -> tuple[GridFunction, ...]:
        return ()

    @property
    def comb(self) -> None:
        return None

    @cached_property
    def carrier(self) -> None:
        return None


def exact_grid(grid: Grid) -> Grid:
    """The same grid with an index bit for every qubit."""
    return Grid(tuple(ExactAxis(**vars(axis)) for axis in grid.axes))


def array_function(values: Values, grid: Grid, infidelity: float) -> GridFunction:
    """The function with these amplitudes, in the order of the basis states."""
    known = analyse_samples(grid.sizes, values)
    return GridFunction(grid, Samples(grid.sizes, values), infidelity, known=known)
