"""The infidelity of gates on a grid too large to list, by importance sampling against f itself."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit

from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.core.validation import MIN_INFIDELITY
from qiskit_rank1.engine.memory import SimulationTooLargeError
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.proposals import proposal_for
from qiskit_rank1.functions.sampling.scanning import uniform_points
from qiskit_rank1.functions.sampling.sectors import log_density_by_weight, points_by_weight
from qiskit_rank1.simulation.matrix_product import Bits, MatrixProductState

_BATCH, _LEAST_BATCHES, _MOST_BATCHES = 2**11, 4, 32
"""A batch has so many points from each of the circuit, the target, the whole grid, and the
grid with every Hamming weight equally likely."""

_PRECISION = 0.02
"""Batches are added until the standard error is this part of the result."""

_FEW_POINTS = 50
"""An estimate that rests on fewer points, in effect, has a standard error above 14 %."""

MAX_CX = 100_000
"""A longer circuit would take Aer many minutes."""


def sampled_infidelity(
    circuit: QuantumCircuit, function: GridFunction, positions: Sequence[int], max_memory: float
) -> float:
    """``1 - |<target|state>|**2``, with the target on ``positions`` and all other qubits at 0.

    What the compiler learned of f only says where to look. The values come from f and the gates.
    """
    if (cx := count_resources(circuit).cx) > MAX_CX:
        raise SimulationTooLargeError(
            f"The circuit has {cx:,} CX, and the limit for a sampled infidelity is {MAX_CX:,}. Use "
            "24 qubits or fewer, on which the infidelity is exact."
        )
    sample = _Sample(circuit, function, positions, max_memory)
    batches = [sample.batch() for _ in range(_LEAST_BATCHES - 1)]
    while True:
        batches.append(sample.batch())
        made, ideal = (np.exp(logs - logs.real.max()) for logs in np.hstack(batches))
        # The residual after projection keeps its precision where 1 - |overlap|**2 would not.
        residual = made - ideal * (np.vdot(ideal, made) / np.vdot(ideal, ideal))
        errors = np.abs(residual) ** 2 / np.vdot(made, made).real
        if np.linalg.norm(errors) <= _PRECISION * errors.sum() or len(batches) == _MOST_BATCHES:
            break
    infidelity = min(float(errors.sum()), 1.0)
    if infidelity > MIN_INFIDELITY:
        # Points that f alone has can carry the estimate through its norm, with small residuals.
        unmatched = np.abs(ideal - made * (np.vdot(made, ideal) / np.vdot(made, made))) ** 2
        _warn_if_few_carry(infidelity, errors, unmatched)
    return infidelity


def _warn_if_few_carry(infidelity: float, *terms: Reals) -> None:
    """Warn if the effective sample size of one of these sums is small."""
    carriers = min(1 / np.sum((parts / parts.sum()) ** 2) for parts in terms)
    if carriers < _FEW_POINTS:
        warn(
            f"The sampled infidelity of {infidelity:.2g} rests on about {carriers:.0f} of its "
            f"{len(terms[0]):,} points, so the true one may be far from it. "
            "On 24 state qubits or fewer the infidelity is exact."
        )


class _Sample:
    def __init__(
        self,
        circuit: QuantumCircuit,
        function: GridFunction,
        positions: Sequence[int],
        max_memory: float,
    ) -> None:
        self._function, self._proposal = function, proposal_for(function)
        self._rng, grid = np.random.default_rng(2), function.grid
        # Correlated variables must be neighbours in the chain, or its bonds multiply.
        tops = np.cumsum(grid.sizes).tolist()
        variables = getattr(self._proposal, "order", range(len(tops)))
        own = [qubit for v in variables for qubit in range(tops[v] - grid.sizes[v], tops[v])]
        others = sorted(set(range(circuit.num_qubits)) - set(positions))
        self._rows = [np.argsort(own)[register] for register in grid.registers]
        self._shape = len(own), len(others)
        self._state = MatrixProductState(circuit, [positions[q] for q in own] + others, max_memory)

    def batch(self) -> Values:
        """The logs of the circuit's and the ideal amplitudes, over the root of each one's odds."""
        rng, grid = self._rng, self._function.grid
        points = [self._proposal.draw(_BATCH, rng), uniform_points(grid.bits, _BATCH, rng)]
        points.append(points_by_weight(grid.bits, _BATCH, rng))
        bits = np.hstack([self._state.draw(_BATCH, rng), *map(self._bits_of, points)])
        indices, is_clean = self._indices_of(bits), ~bits[grid.num_qubits :].any(axis=0)
        made, own_odds = self._state.evaluate(bits)
        uniform = np.where(is_clean, -grid.num_qubits * math.log(2), -np.inf)
        blind = np.logaddexp(0, log_density_by_weight(grid.bits, indices))
        on_grid = np.logaddexp(blind, self._proposal.log_density(indices))
        odds = np.logaddexp(own_odds, uniform + on_grid)
        with np.errstate(divide="ignore"):
            ideal = np.log((self._function.source(indices) * is_clean).astype(complex))
        return np.array([made - odds / 2, ideal - odds / 2])

    def _bits_of(self, indices: Indices) -> Bits:
        own, others = self._shape
        bits = np.pad(self._rng.random((own, len(indices))) < 0.5, ((0, others), (0, 0)))
        for rows, index in zip(self._rows, indices.T, strict=True):
            bits[rows] = index >> np.arange(len(rows), dtype=np.uint64)[:, None] & 1
        return bits

    def _indices_of(self, bits: Bits) -> Indices:
        powers = np.uint64(1) << np.arange(64, dtype=np.uint64)
        return np.column_stack([powers[: len(rows)] @ bits[rows] for rows in self._rows])
