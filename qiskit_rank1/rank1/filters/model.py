"""Predict the state that a filter lets through, and how often."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.sparse import csr_array

from qiskit_rank1.core.types import Values
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.rank1.filters.controlled_model import Response, respond, with_weightless
from qiskit_rank1.rank1.planning.encoded import Encoded
from qiskit_rank1.rank1.planning.nodes import Nodes
from qiskit_rank1.rank1.planning.pruning import Pairs
from qiskit_rank1.rank1.planning.schedule import Schedule

_GAUSS_NODES, _CHEBYSHEV_NODES = 14, 18
"""The values on which a run is modelled, and those between which its response is interpolated."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """The state ``factor @ factor^dagger``, with one row for each point of a quadrature sample.

    It is not normalised: its trace is the chance of getting this far.

    Attributes:
        stray: The norm of a further part, of which nothing is known but that it is not the target.
    """

    factor: Values
    stray: float = 0.0

    @classmethod
    def uniform(cls, sampled: SampledFunction) -> Mixture:
        return cls(np.sqrt(sampled.weights)[:, None])

    @property
    def trace(self) -> float:
        return float(np.vdot(self.factor, self.factor).real)

    def fidelity(self, state: Values) -> float:
        """The fidelity of the known part with a normalised state."""
        return 1 - Mixture(self.factor).infidelity(state)

    def infidelity(self, state: Values) -> float:
        """The infidelity to a normalised state, with the stray part at its worst."""
        residual = Mixture(self.factor - np.outer(state, state.conj() @ self.factor))
        return (math.sqrt(residual.trace) + self.stray) ** 2 / self.trace if self.trace else 1.0


def state_of(sampled: SampledFunction, values: Values | None = None) -> Values:
    """The normalised state of the function, or of other values on its quadrature sample."""
    amplitudes = np.sqrt(sampled.weights) * (sampled.values if values is None else values)
    state: Values = amplitudes / (np.linalg.norm(amplitudes) or 1)
    return state


class FilterModel:
    """The action of phase estimation on one oracle, given that it reads the oracle's own phase."""

    def __init__(self, sampled: SampledFunction, encoded: Encoded) -> None:
        self._encoded, nodes = encoded, encoded.nodes
        order = np.argsort(encoded.words)
        self._node_of = order[np.searchsorted(encoded.words[order], encoded.encoding.words)]
        points = np.arange(len(self._node_of))
        self._gather = csr_array((np.sqrt(sampled.weights), (self._node_of, points)))
        self._few, self._interpolation = nodes, None
        if len(nodes) > _GAUSS_NODES + _CHEBYSHEV_NODES:
            low, high = nodes.values.min(), nodes.values.max()
            middle, radius = (low + high) / 2, (high - low) / 2 or 1.0
            knots, degree = chebyshev.chebpts2(_CHEBYSHEV_NODES), _CHEBYSHEV_NODES - 1
            self._few = with_weightless(nodes.compressed(_GAUSS_NODES), middle + radius * knots)
            self._interpolation = chebyshev.chebvander(
                (nodes.values - middle) / radius, degree
            ) @ np.linalg.inv(chebyshev.chebvander(knots, degree))

    def apply(
        self, start: Mixture, runs: Sequence[Schedule], pairs: Pairs | None = None
    ) -> Mixture:
        """What passes. With ``pairs`` the model holds every distinct value, which is slower."""
        nodes = self._few if pairs is None else self._encoded.pruned_nodes(pairs)
        response = respond(nodes, runs)
        reading = np.exp(-1j * response.times) / len(response.times)
        diagonal, kernel = reading @ response.diagonal, np.tensordot(reading, response.kernel, 1)
        stray = start.stray and start.stray * _leak(nodes, response, reading)
        sources = self._gather @ start.factor
        if pairs is None and self._interpolation is not None:
            spread, knots = self._interpolation, slice(-_CHEBYSHEV_NODES, None)
            diagonal = spread @ diagonal[knots]
            sent = spread @ (kernel[knots, knots] @ (spread.T @ sources))
        else:
            sent = kernel @ sources
        kept = diagonal[self._node_of, None] * start.factor
        return Mixture(kept + self._gather.T @ sent, stray)


def _leak(nodes: Nodes, response: Response, reading: Values) -> float:
    """The largest norm that passes of a state orthogonal to the oracle's own."""
    own = nodes.uniform * nodes.values
    others = np.eye(len(nodes)) - np.outer(own, own) / (own @ own)
    spread = np.linalg.norm(np.tensordot(reading, response.matrices(nodes), 1) @ others, 2)
    return float(max(spread, np.abs(reading @ response.diagonal).max()))
