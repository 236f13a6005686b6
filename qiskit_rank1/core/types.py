"""Names for the types of arrays, and of the public arguments."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Reals = NDArray[np.float64]
Integers = NDArray[np.intp]

Values = NDArray[Any]
"""Real or complex numbers."""

Indices = NDArray[np.uint64]
"""Grid points by their indices, with a row for each point and a column for each variable."""


class ContinuousDistribution(Protocol):
    """Anything with a density, such as ``scipy.stats.norm(0, 1)`` or a ``gaussian_kde``."""

    def pdf(self, x: Any, /) -> Any:
        """The density at ``x``."""


class DiscreteDistribution(Protocol):
    """Anything with a probability mass function, such as ``scipy.stats.binom(7, 0.3)``."""

    def pmf(self, k: Any, /) -> Any:
        """The probability of ``k``."""


class SparseVector(Protocol):
    """A vector of ``scipy.sparse``."""

    def tocoo(self) -> Any:
        """The nonzero entries and their positions."""


class Oracle(Protocol):
    """A :class:`~qiskit_rank1.FunctionOracle`."""

    @property
    def num_state_qubits(self) -> int:
        """The number of index qubits."""


class TensorChain(Protocol):
    """A :class:`~qiskit_rank1.MatrixProductState`."""

    _cores: list[Values]


class QuimbState(Protocol):
    """A ``MatrixProductState`` of quimb."""

    def site_ind(self, site: Any, /) -> Any:
        """The name of a site's physical index."""


class TenpyState(Protocol):
    """An ``MPS`` of TeNPy."""

    def get_B(self, site: int, /) -> Any:
        """The tensor of a site."""


FunctionLike: TypeAlias = (
    Callable[..., Any]
    | ArrayLike
    | Mapping[Any, complex]
    | SparseVector
    | ContinuousDistribution
    | DiscreteDistribution
    | Sequence[ContinuousDistribution | DiscreteDistribution]
    | TensorChain
    | QuimbState
    | TenpyState
    | Oracle
)
"""Every form of f: a callable with one argument for each variable, an array of samples, an
``{index: amplitude}`` dictionary, a SciPy sparse vector, a distribution, a list of independent
distributions, a matrix product state, or an oracle."""

Sizes: TypeAlias = int | np.integer[Any] | Sequence[int] | NDArray[np.integer[Any]]
"""``num_state_qubits``: a number of qubits, or one for each variable, the first lowest."""

Domain: TypeAlias = Sequence[float] | Sequence[Sequence[float] | None] | NDArray[Any]
"""The interval ``(a, b)`` that the grid covers, or one such pair for each variable."""

GridMap: TypeAlias = Callable[[Any], Any] | Sequence[Callable[[Any], Any] | None]
"""A map ``x = q(u)`` from the uniform grid to the points, or one (or None) for each variable."""

Window: TypeAlias = Sequence[float] | Sequence[Sequence[float]] | NDArray[Any]
"""The interval ``(a, b)`` of x in which f has its weight, or one such pair for each variable."""

Matrix: TypeAlias = ArrayLike | SparseVector
"""A square matrix, dense or of ``scipy.sparse``."""
