"""Predict what the steps do, on a few nodes in place of the grid.

One step is ``cos(dt |A|) + i sin(dt |A|) S_A / |A|`` entry by entry, because ``S_A`` squared is
diagonal. The model guides the planner. Only simulating the gates shows that a circuit is right.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.rank1.planning.nodes import Nodes
from qiskit_rank1.rank1.planning.schedule import Schedule

_Stage = tuple[Reals, Values, Values, Values]

_CHUNK_ENTRIES = 2**16
"""Step matrices are made in batches that fit in the processor's cache."""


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
    nodes: Nodes,
    schedule: Schedule,
    times: Reals,
    initial: Values | None = None,
    most_stages: int | None = None,
) -> Outcome:
    """Run ``schedule`` for each of the total ``times``, from ``|+>`` or each row of ``initial``.

    A run with resets or postselection and many more steps than ``most_stages`` is modelled in that
    many stages. The error's own relative error is then about ``(time / most_stages)**2``.
    """
    root = nodes.uniform
    state = (root[None] if initial is None else initial) + np.zeros((len(times), 1), complex)
    if schedule.ancillas == "reflect":
        return Outcome(_reflected(state, _steps(nodes, schedule, times), root), np.ones(len(state)))

    is_mixed = schedule.ancillas == "reset"
    step = _reset_step if is_mixed else _postselected_step
    state = state[:, :, None] * (state[:, None, :].conj() if is_mixed else 1)
    success = np.ones(len(state))

    def evolved(state: Values, unitary: Values) -> Values:
        result: Values = unitary @ state @ unitary.conj().mT if is_mixed else unitary @ state
        return result

    def staged(state: Values, stage: _Stage) -> Values:
        cosine, sine, one, side = stage

        # The stage's exact evolution, plus one step's deviation from it for each of its steps.
        # That deviation is taken half way through the stage, by the midpoint rule.
        def deviation(state: Values) -> Values:
            return evolved(step(state, cosine, sine, root), one.conj().mT) - state

        state = evolved(state, side)
        halfway = state + (repeats - 1) / 2 * deviation(state)
        return evolved(state + repeats * deviation(halfway), side @ one)

    moves: Iterator[Callable[[Values], Values]]
    if most_stages and not schedule.lengths and schedule.steps > 3 * most_stages:
        repeats = schedule.steps / most_stages
        moves = (
            partial(staged, stage=stage) for stage in _stages(nodes, schedule, times, most_stages)
        )
    else:
        moves = (
            partial(step, cosine=c, sine=s, root=root) for c, s in _steps(nodes, schedule, times)
        )
    for move in moves:
        state = move(state)
        if not is_mixed:
            kept = np.maximum(np.vecdot(state[..., 0], state[..., 0]).real, 1e-300)
            state, success = state / np.sqrt(kept)[:, None, None], success * kept
    return Outcome(state if is_mixed else state[..., 0], success)


def step_matrices(entries: Values, duration: Reals | float) -> tuple[Reals, Values]:
    """The entries ``cos(dt |A|)`` and ``i sin(dt |A|) A / |A|`` of one step."""
    if not np.iscomplexobj(entries):
        angle = duration * entries
        return np.cos(angle), 1j * np.sin(angle)
    angle = duration * np.abs(entries)
    return np.cos(angle), 1j * duration * entries * np.sinc(angle / np.pi)


def _entries(nodes: Nodes, schedule: Schedule, fractions: Reals) -> Values:
    """``A(s)`` between the nodes, for each ``s``."""
    if schedule.kind == "counterdiabatic":
        differences = np.subtract.outer(nodes.values, nodes.values)
        return np.tile(-1j * schedule.start * differences, (len(fractions), 1, 1))
    s = fractions[:, None]
    f_s = (1 - s) * schedule.start + s * nodes.values
    entries: Values = f_s[:, :, None] * f_s[:, None, :].conj()
    return entries if nodes.dropped is None else entries - s[..., None] ** 2 * nodes.dropped


def _steps(nodes: Nodes, schedule: Schedule, times: Reals) -> Iterator[tuple[Reals, Values]]:
    fractions, shares = schedule.fractions, schedule.shares

    def matrices(part: slice) -> Iterator[tuple[Reals, Values]]:
        entries = _entries(nodes, schedule, fractions[part])
        durations = np.outer(shares[part], times)[..., None, None]
        return zip(*step_matrices(entries[:, None], durations), strict=True)

    if schedule.kind != "linear" and schedule.steps > 2 and not schedule.lengths:
        end, middle = matrices(slice(2))
        yield from [end, *[middle] * (schedule.steps - 2), end]
        return
    chunk = max(1, _CHUNK_ENTRIES // (len(times) * len(nodes) ** 2))
    for at in range(0, schedule.steps, chunk):
        yield from matrices(slice(at, at + chunk))


def _stages(nodes: Nodes, schedule: Schedule, times: Reals, count: int) -> Iterator[_Stage]:
    """For each stage: its middle step, that step's ideal, and the ideal evolution either side."""
    is_linear = schedule.kind == "linear"
    middles = (np.arange(count) + 0.5) / count + 0.5 / schedule.steps
    entries = _entries(nodes, schedule, middles if is_linear else schedule.fractions[:1])
    energies, bases = np.linalg.eigh(entries * np.outer(nodes.uniform, nodes.uniform))
    duration = times[:, None, None] / schedule.steps
    spans = np.array([duration, (times[:, None, None] / count - duration) / 2])
    for matrix, energy, basis in zip(entries, energies, bases, strict=True):
        cosine, sine = step_matrices(matrix, duration)
        one, side = (basis * np.exp(1j * spans * energy)) @ basis.conj().T
        yield from [(cosine, sine, one, side)] * (1 if is_linear else count)


def _postselected_step(state: Values, cosine: Reals, sine: Values, root: Reals) -> Values:
    column = root[:, None]
    result: Values = (cosine @ column**2) * state + column * (sine @ (column * state))
    return result


def _reset_step(state: Values, cosine: Reals, sine: Values, root: Reals) -> Values:
    swapped = root[:, None] * sine
    cross = (swapped * root) @ (state * cosine)
    populations = state.diagonal(axis1=1, axis2=2)[:, None]
    stayed = ((cosine * root**2) @ cosine) * state
    result: Values = stayed + (swapped * populations) @ swapped.conj().mT + cross + cross.conj().mT
    return result


def _reflected(state: Values, steps: Iterator[tuple[Reals, Values]], root: Reals) -> Values:
    joint = state[:, :, None] * root  # Rows are the main register, and columns the ancillas.
    for cosine, sine in steps:
        joint = cosine * joint + sine * joint.mT
        state = joint @ root
        joint = state[:, :, None] * (2 * root) - joint
    # Round-off in the weights drifts the norm, by more than the smallest infidelity.
    normalised: Values = state / np.linalg.norm(joint, axis=(1, 2))[:, None]
    return normalised
