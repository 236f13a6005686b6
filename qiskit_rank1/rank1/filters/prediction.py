"""Predict the state that a filter lets through, and how often it does.

The starting state is given on a sample of the grid. The runs are modelled on a few values of f
(``planning/controlled_runs.py``), and their response is interpolated to all the others.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.sparse import csr_array

from qiskit_rank1.core.types import Values
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.rank1.planning.controlled_runs import Response, respond
from qiskit_rank1.rank1.planning.encoded import Encoded
from qiskit_rank1.rank1.planning.nodes import Nodes
from qiskit_rank1.rank1.planning.pruning import Pairs
from qiskit_rank1.rank1.planning.schedule import Schedule

_GAUSS_NODES = 14
"""The number of weighted values of f that stand for the ancilla register."""

_CHEBYSHEV_NODES = 18
"""The number of values of f between which the response is interpolated."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """The density matrix ``factor @ factor†``, on a sample of the grid.

    It is not normalised: its trace is the chance that every postselection so far has succeeded.

    Attributes:
        factor: One row for each sample point, and one column for each pure state in the mixture.
        stray: The norm of a further part, which is only known to be orthogonal to the target.
    """

    factor: Values
    stray: float = 0.0

    @classmethod
    def uniform(cls, sampled: SampledFunction) -> Mixture:
        """Return the state ``|+>``."""
        return cls(np.sqrt(sampled.weights)[:, None])

    @property
    def trace(self) -> float:
        return float(np.vdot(self.factor, self.factor).real)

    def fidelity(self, state: Values) -> float:
        """Return the fidelity of the known part with a normalised state."""
        return 1 - Mixture(self.factor).infidelity(state)

    def infidelity(self, state: Values) -> float:
        """Return the infidelity with a normalised state, taking the stray part at its worst."""
        residual = Mixture(self.factor - np.outer(state, state.conj() @ self.factor))
        return (math.sqrt(residual.trace) + self.stray) ** 2 / self.trace if self.trace else 1.0


def state_of(sampled: SampledFunction, values: Values | None = None) -> Values:
    """Return the normalised state of the function, or of other ``values`` at its sample points."""
    amplitudes = np.sqrt(sampled.weights) * (sampled.values if values is None else values)
    state: Values = amplitudes / (np.linalg.norm(amplitudes) or 1)
    return state


class FilterModel:
    """Predicts phase estimation with one oracle, given that it reads the phase of the target."""

    def __init__(self, sampled: SampledFunction, encoded: Encoded) -> None:
        self._encoded = encoded
        nodes = encoded.nodes
        order = np.argsort(encoded.words)
        self._node_of = order[np.searchsorted(encoded.words[order], encoded.encoding.words)]
        points = np.arange(len(self._node_of))
        # This matrix sums a state over the sample points of each node.
        self._gather = csr_array((np.sqrt(sampled.weights), (self._node_of, points)))
        self._few = nodes
        self._interpolation = None
        if len(nodes) > _GAUSS_NODES + _CHEBYSHEV_NODES:
            low, high = nodes.values.min(), nodes.values.max()
            middle = (low + high) / 2
            radius = (high - low) / 2 or 1.0
            knots = chebyshev.chebpts2(_CHEBYSHEV_NODES)
            self._few = nodes.compressed(_GAUSS_NODES).with_single_points(middle + radius * knots)
            degree = _CHEBYSHEV_NODES - 1
            at_nodes = chebyshev.chebvander((nodes.values - middle) / radius, degree)
            self._interpolation = at_nodes @ np.linalg.inv(chebyshev.chebvander(knots, degree))

    def apply(
        self, start: Mixture, runs: Sequence[Schedule], pairs: Pairs | None = None
    ) -> Mixture:
        """Return the part of ``start`` that passes the filter.

        With ``pairs``, the pruned steps are modelled on every distinct value of f, which is slower.
        """
        nodes = self._few if pairs is None else self._encoded.pruned_nodes(pairs)
        response = respond(nodes, runs)
        # The weight of each setting of the controls in the reading that is postselected.
        reading = np.exp(-1j * response.times) / len(response.times)
        diagonal = reading @ response.diagonal
        kernel = np.tensordot(reading, response.kernel, 1)
        stray = start.stray and start.stray * _leak(nodes, response, reading)
        sources = self._gather @ start.factor
        if pairs is None and self._interpolation is not None:
            spread = self._interpolation
            knots = slice(-_CHEBYSHEV_NODES, None)
            diagonal = spread @ diagonal[knots]
            sent = spread @ (kernel[knots, knots] @ (spread.T @ sources))
        else:
            sent = kernel @ sources
        kept = diagonal[self._node_of, None] * start.factor
        return Mixture(kept + self._gather.T @ sent, stray)


def _leak(nodes: Nodes, response: Response, reading: Values) -> float:
    """Return the largest norm that passes of a unit state orthogonal to the oracle's own."""
    own = nodes.uniform * nodes.values
    others = np.eye(len(nodes)) - np.outer(own, own) / (own @ own)
    spread = np.linalg.norm(np.tensordot(reading, response.matrices(nodes), 1) @ others, 2)
    return float(max(spread, np.abs(reading @ response.diagonal).max()))
