"""The infidelity of a unitary preparation whose state has too many amplitudes to list.

The gates run on a matrix product state. Contracting that with the tensors of f, or reading it at
the entries of a sparse vector, gives the exact infidelity. Against any other f the infidelity is
estimated by multiple importance sampling, with the balance heuristic of Veach and Guibas.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit

from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.core.validation import MIN_INFIDELITY, OutOfReach
from qiskit_rank1.engine import memory
from qiskit_rank1.engine.chain_state import final_cores
from qiskit_rank1.engine.final_chain import FinalChain
from qiskit_rank1.engine.memory import SimulationTooLargeError
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.proposals import UniformProposal, proposal_for
from qiskit_rank1.functions.sampling.scanning import uniform_points
from qiskit_rank1.functions.sampling.sectors import log_density_by_weight, points_by_weight
from qiskit_rank1.functions.sparse_function import Entries, bits_of
from qiskit_rank1.numerics.tensor_networks.factorisations import orthogonalise
from qiskit_rank1.numerics.tensor_networks.overlaps import project
from qiskit_rank1.simulation.looked_up_rotations import matrix_gates
from qiskit_rank1.simulation.matrix_product import Bits, SimulatedChain

_BATCH = 2**11
"""The points that one batch draws from each of its four sources."""

_LEAST_BATCHES = 4
"""The standard error is not trusted before this many batches."""

_MOST_BATCHES = 32
"""Sampling stops after this many batches, however large the standard error is."""

_PRECISION = 0.02
"""Batches are added until the standard error is this fraction of the result."""

_FEW_POINTS = 50
"""A smaller effective sample size gets a warning, as its standard error is above 14 %."""

_MAX_UNFOLLOWED = 0.01
"""A phase gradient that is off by more than this fraction of the infidelity gets a warning."""

MAX_CX = 100_000
"""The most CX gates for a sampled infidelity. A longer circuit would take many minutes."""


def train_infidelity(
    circuit: QuantumCircuit,
    target: Sequence[Values],
    positions: Sequence[int],
    max_memory: float,
    *,
    others_zero: bool,
    known: FinalChain | None = None,
) -> float:
    """``1 - <target|rho|target>``, for the user's own tensors, with core k on ``positions[k]``.

    Nothing that the compiler made of them is used, and they are swept from their other end.

    Args:
        others_zero: Whether the other qubits must be 0 to count. If not, they are traced out.
        known: The circuit's final state, which saves running it again if its order is right.
    """
    size = sum(core.nbytes for core in target)
    memory.require(size, max_memory, "A copy of the tensors of f", "give f narrower bonds")
    others = sorted(set(range(circuit.num_qubits)) - set(positions))
    if known and known.order[: len(positions)] == list(positions):
        prepared = known.cores
    else:
        prepared = final_cores(matrix_gates(circuit, positions), [*positions, *others], max_memory)
    zero = np.array([[[1.0], [0.0]]])
    # The chain starts with a qubit for each one of a phase gradient, which is 0 if that was ideal.
    ideal = [zero] * (len(prepared) - circuit.num_qubits)
    wanted = ideal + orthogonalise(target).isometries + [zero] * len(others) * others_zero
    infidelity = project(wanted, prepared[: len(wanted)])[1]
    unfollowed = project(ideal, prepared[: len(ideal)])[1]
    if unfollowed > _MAX_UNFOLLOWED * max(infidelity, MIN_INFIDELITY):
        warn(
            f"The circuit's phase gradient is off by {unfollowed:.2g}. That part of the state is "
            f"counted as lost, so the infidelity of {infidelity:.2g} may be wrong by twice that."
        )
    return infidelity


def entries_infidelity(
    circuit: QuantumCircuit, entries: Entries, positions: Sequence[int], max_memory: float
) -> float:
    """``1 - |<target|state>|**2``, with the entries on ``positions`` and all other qubits at 0.

    Fitted gates leave a tiny amplitude on nearly every basis state, which are too many to list.
    So the gates run on a matrix product state, of which only the entries' amplitudes are read.
    """
    others = sorted(set(range(circuit.num_qubits)) - set(positions))
    state = SimulatedChain(circuit, [*positions, *others], max_memory)
    logs = state.evaluate(bits_of(entries.states, circuit.num_qubits).T)[0]
    return entries.infidelity(dict(zip(entries.states, np.exp(logs).tolist(), strict=True)))


def sampled_infidelity(
    circuit: QuantumCircuit, function: GridFunction, positions: Sequence[int], max_memory: float
) -> float:
    """Estimate ``1 - |<target|state>|**2``, with f on ``positions`` and all other qubits at 0.

    The compiler's fit of f only guides where points are drawn. The amplitudes come from f itself
    and from the gates, so a wrong fit cannot hide its own error.
    """
    if (cx := count_resources(circuit).cx) > MAX_CX:
        raise SimulationTooLargeError(
            f"The circuit has {cx:,} CX, and the limit for a sampled infidelity is {MAX_CX:,}. Use "
            "24 qubits or fewer, on which the infidelity is exact."
        )
    sample = _AmplitudeSampler(circuit, function, positions, max_memory)
    batches = [sample.batch() for _ in range(_LEAST_BATCHES - 1)]
    while True:
        batches.append(sample.batch())
        prepared, ideal = (np.exp(logs - logs.real.max()) for logs in np.hstack(batches))
        # The residual after projection keeps its precision where 1 - |overlap|**2 would not.
        residual = prepared - ideal * (np.vdot(ideal, prepared) / np.vdot(ideal, ideal))
        errors = np.abs(residual) ** 2 / np.vdot(prepared, prepared).real
        if np.linalg.norm(errors) <= _PRECISION * errors.sum() or len(batches) == _MOST_BATCHES:
            break
    infidelity = min(float(errors.sum()), 1.0)
    if infidelity > MIN_INFIDELITY:
        # A few points where only f has weight can dominate through its norm, with small residuals.
        unmatched = (
            np.abs(ideal - prepared * (np.vdot(prepared, ideal) / np.vdot(prepared, prepared))) ** 2
        )
        _warn_if_few_points_dominate(infidelity, errors, unmatched)
    return infidelity


def _warn_if_few_points_dominate(infidelity: float, *terms: Reals) -> None:
    """Warn if the effective sample size of one of these sums is small."""
    num_effective = min(1 / np.sum((parts / parts.sum()) ** 2) for parts in terms)
    if num_effective < _FEW_POINTS:
        warn(
            f"The sampled infidelity of {infidelity:.2g} rests on about {num_effective:.0f} of its "
            f"{len(terms[0]):,} points, so the true one may be far from it. "
            "On 24 state qubits or fewer the infidelity is exact."
        )


class _AmplitudeSampler:
    """Draws basis states, and gives the circuit's amplitude and the ideal one at each.

    The states come equally from four sources: the circuit's own distribution, an approximation of
    ``|f|**2``, the uniform distribution, and one in which every Hamming weight is equally likely.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        function: GridFunction,
        positions: Sequence[int],
        max_memory: float,
    ) -> None:
        self._function = function
        try:
            self._proposal = proposal_for(function)
        except OutOfReach:
            # A state from a formula needs no fit. It fills enough of the grid to sample evenly.
            self._proposal = UniformProposal(function.grid.bits)
        self._rng = np.random.default_rng(2)  # Any fixed seed makes the result repeatable.
        grid = function.grid
        # Correlated variables must be neighbours in the chain, or its bonds multiply.
        tops = np.cumsum(grid.sizes).tolist()
        variables = getattr(self._proposal, "order", range(len(tops)))
        own = [qubit for v in variables for qubit in range(tops[v] - grid.sizes[v], tops[v])]
        others = sorted(set(range(circuit.num_qubits)) - set(positions))
        self._rows = [np.argsort(own)[register] for register in grid.registers]
        self._shape = len(own), len(others)
        self._state = SimulatedChain(circuit, [positions[q] for q in own] + others, max_memory)

    def batch(self) -> Values:
        """Draw one batch. Return the log amplitudes of the circuit and of f, as two rows.

        Each amplitude is divided by the square root of the chance of drawing its point. Inner
        products over the sample then estimate those over the whole grid, up to a common factor.
        """
        rng, grid = self._rng, self._function.grid
        points = [self._proposal.draw(_BATCH, rng), uniform_points(grid.bits, _BATCH, rng)]
        points.append(points_by_weight(grid.bits, _BATCH, rng))
        bits = np.hstack([self._state.draw(_BATCH, rng), *map(self._bits_of, points)])
        indices = self._indices_of(bits)
        is_clean = ~bits[grid.num_qubits :].any(axis=0)
        prepared, own_odds = self._state.evaluate(bits)
        uniform = np.where(is_clean, -grid.num_qubits * math.log(2), -np.inf)
        ignoring_f = np.logaddexp(0, log_density_by_weight(grid.bits, indices))
        on_grid = np.logaddexp(ignoring_f, self._proposal.log_density(indices))
        odds = np.logaddexp(own_odds, uniform + on_grid)
        ideal = np.where(is_clean, self._function.log_amplitudes(indices), -np.inf)
        return np.array([prepared - odds / 2, ideal - odds / 2])

    def _bits_of(self, indices: Indices) -> Bits:
        """The basis states of grid points. Ancillas are 0, and qubits that f ignores are random."""
        own, others = self._shape
        bits = np.pad(self._rng.random((own, len(indices))) < 0.5, ((0, others), (0, 0)))
        for rows, index in zip(self._rows, indices.T, strict=True):
            bits[rows] = index >> np.arange(len(rows), dtype=np.uint64)[:, None] & 1
        return bits

    def _indices_of(self, bits: Bits) -> Indices:
        """The grid points that these basis states stand for."""
        powers = np.uint64(1) << np.arange(64, dtype=np.uint64)
        return np.column_stack([powers[: len(rows)] @ bits[rows] for rows in self._rows])
