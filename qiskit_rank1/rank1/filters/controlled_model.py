"""Predict what controlled runs with reflections do to any state of the main register.

Where the ancillas come back to ``|+>``, a run acts as a diagonal plus a kernel, and both are smooth
in the oracle's value. So following a point source at each of a few values predicts it everywhere.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.rank1.planning.model import step_matrices
from qiskit_rank1.rank1.planning.nodes import Nodes
from qiskit_rank1.rank1.planning.schedule import Schedule


def doubling_runs(time: float, num_controls: int, steps: int) -> tuple[Schedule, ...]:
    """The runs of phase estimation on ``exp(+i time A / N)``, the longest first with ``steps``."""
    return tuple(
        Schedule(
            "constant",
            "reflect",
            math.ceil((steps - 1) / 2**k) + 1,
            time * 2 ** (num_controls - 1 - k),
        )
        for k in range(num_controls)
    )


def with_weightless(nodes: Nodes, values: Reals) -> Nodes:
    """Add nodes of no weight, which stand for single grid points."""
    extra = (0, len(values))
    return Nodes(
        np.append(nodes.values, values), np.pad(nodes.uniform, extra), np.pad(nodes.target, extra)
    )


@dataclass(frozen=True, eq=False)
class Response:
    """What the runs do, for each setting of the controls along the first axis.

    Attributes:
        times: The total time of the runs that are switched on.
        diagonal: The amplitude that stays on a grid point of each node's value.
        kernel: Entry ``[x, y]`` is ``N`` times the amplitude sent from a point at y to one at x.
    """

    times: Reals
    diagonal: Values
    kernel: Values

    def matrices(self, nodes: Nodes) -> Values:
        """The operators in the basis of the nodes."""
        spread = self.kernel * np.outer(nodes.uniform, nodes.uniform)
        matrices: Values = spread + self.diagonal[:, None] * np.eye(len(nodes))
        return matrices


def respond(nodes: Nodes, runs: Sequence[Schedule]) -> Response:
    """Model runs that share one ancilla register, each with a control of its own."""
    entries = np.outer(nodes.values, nodes.values)
    entries = entries if nodes.dropped is None else entries - nodes.dropped
    joint, times = _Joint.of_point_sources(nodes.uniform**2), np.zeros(1)
    for run in runs:
        # The controls act on the rotations alone, so the reflections happen either way.
        idle = joint if run.steps % 2 else joint.reflected()
        durations = run.durations.tolist()
        matrices = {duration: step_matrices(entries, duration) for duration in set(durations)}
        for count, duration in enumerate(durations):
            joint = (joint.reflected() if count else joint).stepped(*matrices[duration])
        joint, times = idle.followed_by(joint), np.append(times, times + run.total_time)
    diagonal, kernel = joint.projected()
    return Response(times, diagonal, kernel.mT)


@dataclass(frozen=True, eq=False)
class _Joint:
    """Both registers' amplitudes, by setting of the controls and then by the source's node.

    Attributes:
        in_main: Where the main register is still on the source, by the ancillas' node.
        in_ancillas: Where the ancillas are on the source, by the main register's node.
        elsewhere: Where neither is, by the nodes of both.
    """

    weights: Reals
    in_main: Values
    in_ancillas: Values
    elsewhere: Values

    @classmethod
    def of_point_sources(cls, weights: Reals) -> _Joint:
        ones = np.ones((1, len(weights), len(weights)), complex)
        return cls(weights, ones, 0 * ones, np.zeros((*ones.shape, len(weights)), complex))

    def stepped(self, cosine: Reals, sine: Values) -> _Joint:
        return _Joint(
            self.weights,
            cosine * self.in_main + sine * self.in_ancillas,
            cosine * self.in_ancillas + sine * self.in_main,
            cosine * self.elsewhere + sine * self.elsewhere.mT,
        )

    def projected(self) -> tuple[Values, Values]:
        return self.in_main @ self.weights, self.in_ancillas + self.elsewhere @ self.weights

    def reflected(self) -> _Joint:
        diagonal, kernel = self.projected()
        return _Joint(
            self.weights,
            2 * diagonal[..., None] - self.in_main,
            -self.in_ancillas,
            2 * kernel[..., None] - self.elsewhere,
        )

    def followed_by(self, other: _Joint) -> _Joint:
        return _Joint(
            self.weights,
            np.concatenate([self.in_main, other.in_main]),
            np.concatenate([self.in_ancillas, other.in_ancillas]),
            np.concatenate([self.elsewhere, other.elsewhere]),
        )
