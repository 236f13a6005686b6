"""Predict what the controlled runs of phase estimation do to any state of the main register.

Nodes and the runs' schedules go in, and a :class:`Response` comes out. Where the ancillas come back
to ``|+>``, a run acts as a diagonal matrix plus an integral kernel. Both are smooth in the value of
f. So it is enough to follow a *source*, a state on a single grid point, at each node's value.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.rank1.planning.model import (
    product_entries,
    reflect_ancillas,
    run_steps,
    step_matrices,
)
from qiskit_rank1.rank1.planning.nodes import Nodes
from qiskit_rank1.rank1.planning.schedule import Schedule


def doubling_runs(time: float, num_controls: int, steps: int) -> tuple[Schedule, ...]:
    """Return the runs of phase estimation on ``exp(+i time A / N)``, one for each control.

    The first is the longest, and has ``steps`` steps. Each of the others is half as long as the
    last.
    """
    return tuple(
        Schedule(
            "constant",
            "reflect",
            math.ceil((steps - 1) / 2**k) + 1,
            time * 2 ** (num_controls - 1 - k),
        )
        for k in range(num_controls)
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
        """Return the operator for each setting of the controls, in the basis of the nodes."""
        spread = self.kernel * np.outer(nodes.uniform, nodes.uniform)
        matrices: Values = spread + self.diagonal[:, None] * np.eye(len(nodes))
        return matrices


def respond(nodes: Nodes, runs: Sequence[Schedule]) -> Response:
    """Model runs with reflections that share one ancilla register, each under its own control."""
    # Each source is one more basis state, which comes last and has the value of its node. The
    # amplitudes on the nodes are those of one grid point, scaled up by powers of N. As N grows,
    # |+> then has nothing on the source, although <+| still collects what is there.
    count = len(nodes)
    bra = np.append(nodes.uniform**2, 1)
    ket = np.append(np.ones(count), 0)
    node_of = np.column_stack([np.tile(np.arange(count), (count, 1)), np.arange(count)])
    pairs = node_of[:, :, None], node_of[:, None, :]

    # The axes are the setting of the controls, the source, the main register and the ancillas.
    joint = np.zeros((1, count, count + 1, count + 1), complex)
    joint[..., -1, :] = ket
    times = np.zeros(1)
    entries = product_entries(nodes)
    for run in runs:
        durations = run.durations.tolist()
        steps = {}
        for duration in set(durations):
            cosine, sine = step_matrices(entries, duration)
            steps[duration] = cosine[pairs], sine[pairs]
        switched_on = run_steps(joint, (steps[duration] for duration in durations), bra, ket)
        # The controls act on the rotations alone, so the reflections happen either way.
        switched_off = joint if run.steps % 2 else reflect_ancillas(joint, bra, ket)
        joint = np.concatenate([switched_off, switched_on])
        times = np.append(times, times + run.total_time)
    kept = joint @ bra
    return Response(times, diagonal=kept[..., -1], kernel=kept[..., :-1].mT)
