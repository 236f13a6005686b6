"""Predict the state that a filter lets through, and how often."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy.sparse import csr_array

from qiskit_rank1.functions.grid import Values
from qiskit_rank1.functions.signal import Signal
from qiskit_rank1.theory.controlled_model import respond, with_weightless
from qiskit_rank1.theory.encoded import Encoded
from qiskit_rank1.theory.pruning import Pairs
from qiskit_rank1.theory.schedule import Schedule

_GAUSS_NODES, _CHEBYSHEV_NODES = 14, 18


@dataclass(frozen=True, eq=False)
class Mixture:
    """The state ``factor @ factor^dagger``, with one row for each point of a survey.

    It is not normalised: its trace is the chance of getting this far.
    """

    factor: Values

    @classmethod
    def uniform(cls, signal: Signal) -> Mixture:
        return cls(np.sqrt(signal.weights)[:, None])

    @property
    def trace(self) -> float:
        return float(np.vdot(self.factor, self.factor).real)

    def fidelity(self, state: Values) -> float:
        return 1 - self.infidelity(state)

    def infidelity(self, state: Values) -> float:
        """The infidelity to a normalised state."""
        residual = Mixture(self.factor - np.outer(state, state.conj() @ self.factor))
        return residual.trace / self.trace if self.trace else 1.0


def state_of(signal: Signal, values: Values | None = None) -> Values:
    """The normalised state of the signal, or of other values on its survey."""
    amplitudes = np.sqrt(signal.weights) * (signal.values if values is None else values)
    state: Values = amplitudes / (np.linalg.norm(amplitudes) or 1)
    return state


class FilterModel:
    """The action of phase estimation on one oracle, given that it reads the oracle's own phase."""

    def __init__(self, signal: Signal, encoded: Encoded) -> None:
        self._encoded, nodes = encoded, encoded.nodes
        order = np.argsort(encoded.words)
        self._node_of = order[np.searchsorted(encoded.words[order], encoded.readout.words)]
        points = np.arange(len(self._node_of))
        self._gather = csr_array((np.sqrt(signal.weights), (self._node_of, points)))
        self._few, self._interpolation = nodes, None
        if len(nodes) > _GAUSS_NODES + _CHEBYSHEV_NODES:
            low, high = nodes.values.min(), nodes.values.max()
            middle, reach = (low + high) / 2, (high - low) / 2 or 1.0
            knots, degree = chebyshev.chebpts2(_CHEBYSHEV_NODES), _CHEBYSHEV_NODES - 1
            self._few = with_weightless(nodes.compressed(_GAUSS_NODES), middle + reach * knots)
            self._interpolation = chebyshev.chebvander(
                (nodes.values - middle) / reach, degree
            ) @ np.linalg.inv(chebyshev.chebvander(knots, degree))

    def apply(
        self, start: Mixture, runs: Sequence[Schedule], pairs: Pairs | None = None
    ) -> Mixture:
        """What passes. With ``pairs`` the model holds every distinct value, which is slower."""
        nodes = self._few if pairs is None else self._encoded.pruned_nodes(pairs)
        response = respond(nodes, runs)
        reading = np.exp(-1j * response.times) / len(response.times)
        diagonal, kernel = reading @ response.diagonal, np.tensordot(reading, response.kernel, 1)
        sources = self._gather @ start.factor
        if pairs is None and self._interpolation is not None:
            spread, knots = self._interpolation, slice(-_CHEBYSHEV_NODES, None)
            diagonal = spread @ diagonal[knots]
            sent = spread @ (kernel[knots, knots] @ (spread.T @ sources))
        else:
            sent = kernel @ sources
        kept = diagonal[self._node_of, None] * start.factor
        return replace(start, factor=kept + self._gather.T @ sent)
