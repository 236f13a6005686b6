"""A function that is given as a matrix product state, on any number of qubits.

The user's tensors count the qubits from the lowest: site k is qubit k. The chains of
``numerics`` count them from the highest. This module turns the one into the other.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qiskit_rank1.core.types import Indices, Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.fits import Fits
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS, Grid, join_index
from qiskit_rank1.functions.unlisted_function import UnlistedFunction, array_function, exact_grid
from qiskit_rank1.numerics.tensor_networks.factorisations import (
    OrthogonalCores,
    mirrored,
    orthogonalise,
)
from qiskit_rank1.numerics.tensor_networks.overlaps import overlap
from qiskit_rank1.numerics.tensor_networks.train import contract

_MAX_NOISE = 1e-2
"""Round-off in multiplying the tensors may be this fraction of the infidelity, and go uncounted."""

_PROBE_MARGIN = 1e-3
"""One inner product may show only this fraction of the state's relative error, by bad luck."""


@dataclass(frozen=True, eq=False)
class _ChainAmplitudes:
    """The source of a chain of cores, for what needs the values of f in their own units."""

    sizes: tuple[int, ...]
    chain: OrthogonalCores

    @cached_property
    def listed(self) -> Values:
        """All the amplitudes, in the order of the basis states."""
        if (size := sum(self.sizes)) > MAX_DENSE_QUBITS:
            raise OutOfReach(
                f"f is a matrix product state on {size} qubits, and the limit for listing it is "
                f"{MAX_DENSE_QUBITS}. Use StatePrep, which needs only its tensors."
            )
        if not np.finfo(float).tiny < self.chain.norm < np.inf:
            raise OutOfReach(
                "The norm of f is beyond the range of a double, so its values cannot be listed. "
                "Rescale its tensors, or use StatePrep, which needs no norm."
            )
        return contract(self.chain.cores) * self.chain.norm

    def __call__(self, indices: Indices) -> Values:
        values: Values = self.listed[join_index(indices, self.sizes)]
        return values


@dataclass(frozen=True, eq=False)
class TrainFunction(UnlistedFunction):
    """A ``GridFunction`` that keeps only the tensors of a matrix product state.

    Attributes:
        cores: The user's tensors, less any padding, over (left bond, bit, right bond).
            ``cores[k]`` is qubit k.
    """

    source: _ChainAmplitudes
    cores: Sequence[Values] = field(kw_only=True, repr=False)

    @classmethod
    def of(cls, cores: Sequence[Values], grid: Grid, infidelity: float) -> TrainFunction:
        """The function of finite cores in any gauge and of any scale, whose outer bonds are 1.

        Raises:
            ValueError: If their product is zero.
            OutOfReach: If round-off decides too much of it.
        """
        cores = _without_padding(cores)
        if not (is_complex := any(np.iscomplexobj(core) and core.imag.any() for core in cores)):
            cores = [core.real for core in cores]
        # Wide cores fill gigabytes, so those that nobody can change are shared.
        kind = complex if is_complex else float
        cores = [np.array(core, kind, copy=core.flags.writeable or None) for core in cores]
        if not cores[0].size or (chain := orthogonalise(mirrored(cores))).is_zero:
            raise ValueError("The tensors of f multiply to zero, so there is no state to prepare.")
        if (noise := _round_off(chain, cores, _MAX_NOISE * infidelity)) > _MAX_NOISE * infidelity:
            raise OutOfReach(
                "The tensors of f multiply to zero, or their terms cancel so nearly that round-off "
                f"alone changes the state by an infidelity of {noise:.1g}. Give them in a better "
                "conditioned gauge, such as a canonical form, or allow a larger infidelity."
            )
        return cls(exact_grid(grid), _ChainAmplitudes(grid.sizes, chain), infidelity, cores=cores)

    @property
    def chain(self) -> OrthogonalCores:
        """The state in left-canonical form, from the highest qubit down, with nothing dropped."""
        return self.source.chain

    @cached_property
    def fits(self) -> Fits:
        return array_function(self.source.listed, self.grid, self.infidelity).fits

    def amplitudes(self) -> Values:
        self.grid.require_dense("The target state")
        return contract(self.chain.cores)


def _without_padding(cores: Sequence[Values]) -> list[Values]:
    """The cores with only the bond indices that nonzero entries join to both ends."""
    used = [np.ones(1, bool)]
    for core in cores:
        used.append(np.asarray(core[used[-1]].any(axis=(0, 1))))
    trimmed = []
    for site, core in reversed(list(enumerate(cores))):
        if not (used[site].all() and used[site + 1].all()):
            core = core[used[site]][:, :, used[site + 1]]
        if not (leads_on := core.any(axis=(1, 2))).all():
            used[site][np.flatnonzero(used[site])] = leads_on
            core = core[leads_on]
        trimmed.append(core)
    return trimmed[::-1]


def _round_off(chain: OrthogonalCores, cores: Sequence[Values], allowed: float) -> float:
    """The infidelity between ``chain`` and the same cores multiplied from their other end.

    That doubles the work. So 0 is returned if the two agree, far better than is ``allowed``, on the
    phase of their inner product with a random product state.
    """
    probes = np.random.default_rng(0).normal(size=(len(cores), 1, 2, 2)) @ [1, 1j]
    first, second = (
        np.prod(orthogonalise(list(map(np.matmul, probes, each))).cores)
        for each in (cores, mirrored(chain.cores))
    )
    if abs(first - second) <= _PROBE_MARGIN * math.sqrt(allowed):
        return 0.0
    return overlap(chain, mirrored(orthogonalise(cores).cores)).infidelity
