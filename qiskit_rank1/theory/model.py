"""Predict what the steps do, on a few nodes in place of the grid.

One step is ``cos(dt |A|) + i sin(dt |A|) S_A / |A|`` entry by entry, because ``S_A`` squared is
diagonal. The model guides the planner. Only simulating the gates shows that a circuit is right.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qiskit_rank1.functions.grid import Reals, Values
from qiskit_rank1.theory.nodes import Nodes
from qiskit_rank1.theory.schedule import Schedule

_CHUNK_ENTRIES = 2**16


@dataclass(frozen=True, eq=False)
class Outcome:
    """The end of one run for each entry of a batch.

    Attributes:
        state: The main register's density matrix with resets. Otherwise its amplitudes where the
            ancillas are back in ``|+>``, normalised if that was postselected.
    """

    state: Values
    success_probability: Reals

    def infidelity(self, nodes: Nodes) -> Reals:
        target = nodes.target
        if self.state.ndim == 3:
            fidelity = (target.conj() @ self.state @ target).real
        else:
            fidelity = np.abs(self.state @ target.conj()) ** 2
        infidelity: Reals = np.maximum(1 - fidelity, 0)
        return infidelity


def run_model(
    nodes: Nodes, schedule: Schedule, times: Reals, initial: Values | None = None
) -> Outcome:
    """Run ``schedule`` for each of the total ``times``, from ``|+>`` or from each row of ``initial``."""
    root = nodes.uniform
    start = (root[None] if initial is None else initial) + np.zeros((len(times), 1), complex)
    steps = _step_matrices(nodes, schedule, times)
    if schedule.ancillas == "postselect":
        return _postselected(start, steps, root)
    state = (_with_resets if schedule.ancillas == "reset" else _reflected)(start, steps, root)
    return Outcome(state, np.ones(len(state)))


def step_matrices(entries: Values, duration: Reals | float) -> tuple[Reals, Values]:
    """The entries ``cos(dt |A|)`` and ``i sin(dt |A|) A / |A|`` of one step."""
    if not np.iscomplexobj(entries):
        angle = duration * entries
        return np.cos(angle), 1j * np.sin(angle)
    angle = duration * np.abs(entries)
    return np.cos(angle), 1j * duration * entries * np.sinc(angle / np.pi)


def _step_matrices(
    nodes: Nodes, schedule: Schedule, times: Reals
) -> Iterator[tuple[Reals, Values]]:
    fractions, shares = schedule.fractions, schedule.shares

    def matrices(part: slice) -> Iterator[tuple[Reals, Values]]:
        s = fractions[part, None]
        f_s = (1 - s) * schedule.start + s * nodes.values
        entries = f_s[:, :, None] * f_s[:, None, :].conj()
        if nodes.dropped is not None:
            entries -= s[..., None] ** 2 * nodes.dropped
        durations = np.outer(shares[part], times)[..., None, None]
        return zip(*step_matrices(entries[:, None], durations), strict=True)

    if schedule.kind != "linear" and schedule.steps > 2:
        end, middle = matrices(slice(2))
        yield from [end, *[middle] * (schedule.steps - 2), end]
        return
    chunk = max(1, _CHUNK_ENTRIES // (len(times) * len(nodes) ** 2))
    for at in range(0, schedule.steps, chunk):
        yield from matrices(slice(at, at + chunk))


def _postselected(state: Values, steps: Iterator[tuple[Reals, Values]], root: Reals) -> Outcome:
    weights, success = root**2, np.ones(len(state))
    for cosine, sine in steps:
        state = (cosine @ weights) * state + root * (sine @ (root * state)[..., None])[..., 0]
        kept = np.maximum(np.vecdot(state, state).real, 1e-300)
        state, success = state / np.sqrt(kept)[:, None], success * kept
    return Outcome(state, success)


def _with_resets(state: Values, steps: Iterator[tuple[Reals, Values]], root: Reals) -> Values:
    density: Values = state[:, :, None] * state[:, None, :].conj()
    for cosine, sine in steps:
        swapped = root[:, None] * sine
        cross = (swapped * root) @ (density * cosine)
        populations = density.diagonal(axis1=1, axis2=2)[:, None]
        density = (
            ((cosine * root**2) @ cosine) * density
            + (swapped * populations) @ swapped.conj().mT
            + cross
            + cross.conj().mT
        )
    return density


def _reflected(state: Values, steps: Iterator[tuple[Reals, Values]], root: Reals) -> Values:
    joint = state[:, :, None] * root  # Rows are the main register, and columns the ancillas.
    for cosine, sine in steps:
        joint = cosine * joint + sine * joint.mT
        state = joint @ root
        joint = state[:, :, None] * (2 * root) - joint
    return state
