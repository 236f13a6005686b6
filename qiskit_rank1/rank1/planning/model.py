"""The numerical model of the rank-1 steps, on a few nodes in place of the grid.

Nodes and a schedule go in, and the main register's final state comes out. One step is the
``exp(i dt S_A)`` of the paper's Appendix B 2. The square of ``S_A`` is diagonal, so the step has a
closed form. If ``joint[j, k]`` is the amplitude of the main register at j and the ancillas at k::

    joint[j, k] -> cos(dt |a|) joint[j, k] + i sin(dt |a|) (a / |a|) joint[k, j],  a = A[j, k]

Every planner predicts its steps with this file. Only simulating the gates shows that a circuit is
right, and the tests compare the two.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.rank1.planning.nodes import Nodes
from qiskit_rank1.rank1.planning.schedule import Schedule

StepMatrices = tuple[Reals, Values]
"""The two factors of a step: of the amplitude that stays, and of the one that is swapped in."""

MIN_STEPS_PER_STAGE = 3
"""Modelling a stage costs about as much as this many steps, so shorter stages save nothing."""

_CHUNK_ENTRIES = 2**16
"""Step matrices are made in batches of this many entries, which fit in the processor's cache."""


def step_matrices(entries: Values, duration: Reals | float) -> StepMatrices:
    """Return ``cos(dt |A|)`` and ``i sin(dt |A|) A / |A|``, entry by entry."""
    if not np.iscomplexobj(entries):
        angle = duration * entries
        return np.cos(angle), 1j * np.sin(angle)
    angle = duration * np.abs(entries)
    return np.cos(angle), 1j * duration * entries * np.sinc(angle / np.pi)


def difference_step_matrices(g: Reals, duration: Reals) -> StepMatrices:
    """The same for the counterdiabatic ``A[j, k] = -i (g_j - g_k)``, where both are real.

    The nodes are on the last axis. Each needs one exponential, and no pair needs its own.
    """
    phases = np.exp(1j * duration * g)
    rotation = phases[..., :, None] * phases.conj()[..., None, :]
    return rotation.real, rotation.imag


def reflect_ancillas(joint: Values, bra: Reals, ket: Reals) -> Values:
    """Apply ``2|+><+| - 1`` to the ancillas, given the coordinates of ``<+|`` and ``|+>``.

    In an orthonormal basis, such as that of the nodes, ``bra`` and ``ket`` are equal.
    """
    result: Values = (joint @ bra)[..., None] * (2 * ket) - joint
    return result


def run_steps(
    joint: Values,
    steps: Iterable[StepMatrices],
    bra: Reals,
    ket: Reals,
    *,
    is_postselected: bool = False,
) -> Values:
    """Apply steps to the amplitudes of both registers, which are on the last two axes.

    The ancillas are reflected between steps. If ``is_postselected``, they are projected onto
    ``|+>`` after each step instead, and the squared norm of the result is the chance of success.
    """
    for count, (cosine, sine) in enumerate(steps):
        if count and not is_postselected:
            joint = reflect_ancillas(joint, bra, ket)
        joint = cosine * joint + sine * joint.mT
        if is_postselected:
            joint = (joint @ bra)[..., None] * ket
    return joint


@dataclass(frozen=True, eq=False)
class FinalStates:
    """The results of a batch of runs, with one run for each entry of the first axis.

    Attributes:
        state: With resets, the main register's density matrix. Otherwise its amplitudes where the
            ancillas are back in ``|+>``, normalised if that was postselected.
        success_probability: The chance that every postselection succeeds.
    """

    state: Values
    success_probability: Reals

    def infidelity(self, nodes: Nodes) -> Reals:
        """Return each run's infidelity with the target."""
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
) -> FinalStates:
    """Run ``schedule`` for each of the total ``times``, from ``|+>`` or each row of ``initial``.

    A long run with resets or postselection is cut into ``most_stages`` groups of steps, and each
    such *stage* is modelled at once. The predicted error is then off by a fraction of about
    ``(time / most_stages)**2``.
    """
    uniform = nodes.uniform
    state = (uniform[None] if initial is None else initial) + np.zeros((len(times), 1), complex)
    success = np.ones(len(state))
    if schedule.ancillas == "reflect":
        steps = _steps(nodes, schedule, times)
        joint = run_steps(state[:, :, None] * uniform, steps, uniform, uniform)
        # Round-off in the weights drifts the norm, by more than the smallest infidelity.
        return FinalStates(joint @ uniform / np.linalg.norm(joint, axis=(1, 2))[:, None], success)

    # The ancillas start afresh in each step, so only the main register need be followed.
    is_mixed = schedule.ancillas == "reset"
    step = _reset_step if is_mixed else _postselected_step
    state = state[:, :, None] * (state[:, None, :].conj() if is_mixed else 1)

    def evolved(state: Values, unitary: Values) -> Values:
        result: Values = unitary @ state @ unitary.conj().mT if is_mixed else unitary @ state
        return result

    def run_stage(state: Values, stage: _Stage) -> Values:
        # The stage's exact evolution, plus one step's deviation from it for each of its steps.
        # That deviation is taken half way through the stage, by the midpoint rule.
        def deviation(state: Values) -> Values:
            return evolved(step(state, stage.step, uniform), stage.exact_step.conj().mT) - state

        state = evolved(state, stage.exact_side)
        halfway = state + (repeats - 1) / 2 * deviation(state)
        return evolved(state + repeats * deviation(halfway), stage.exact_side @ stage.exact_step)

    moves: Iterator[Callable[[Values], Values]]
    if most_stages and not schedule.lengths and schedule.steps > MIN_STEPS_PER_STAGE * most_stages:
        repeats = schedule.steps / most_stages
        stages = _stages(nodes, schedule, times, most_stages)
        moves = (partial(run_stage, stage=stage) for stage in stages)
    else:
        steps = _steps(nodes, schedule, times)
        moves = (partial(step, step=matrices, uniform=uniform) for matrices in steps)
    for move in moves:
        state = move(state)
        if not is_mixed:
            kept = np.maximum(np.vecdot(state[..., 0], state[..., 0]).real, 1e-300)
            state = state / np.sqrt(kept)[:, None, None]
            success = success * kept
    return FinalStates(state if is_mixed else state[..., 0], success)


def kept_operator(nodes: Nodes, schedule: Schedule) -> Values:
    """Return the matrix that a ``"constant"`` run applies where its ancillas end in ``|+>``."""
    identity = np.eye(len(nodes))
    if schedule.ancillas == "reflect":
        return run_model(nodes, schedule, np.array([schedule.total_time]), identity).state.T
    step = step_matrices(product_entries(nodes), schedule.total_time / schedule.steps)
    return np.linalg.matrix_power(_postselected_step(identity, step, nodes.uniform), schedule.steps)


def exact_evolutions(nodes: Nodes, times: Reals) -> Values:
    """Return ``exp(i time A / N)`` for each time, which is what the steps approximate."""
    state = nodes.uniform * nodes.values
    eigenvalue = float(np.vdot(state, state).real) or 1.0
    projector = np.outer(state, state.conj()) / eigenvalue
    shifts = np.exp(1j * eigenvalue * times)[:, None, None] - 1
    unitaries: Values = np.eye(len(nodes)) + shifts * projector
    return unitaries


def product_entries(nodes: Nodes) -> Values:
    """Return ``A[j, k] = f_j conj(f_k)`` between the nodes, less what pruning has dropped."""
    entries = np.outer(nodes.values, nodes.values.conj())
    return entries if nodes.dropped is None else entries - nodes.dropped


def _entries(nodes: Nodes, schedule: Schedule, fractions: Reals) -> Values:
    """Return the matrix ``A(s)`` between the nodes, for each ``s`` in ``fractions``."""
    if schedule.kind == "counterdiabatic":
        differences = np.subtract.outer(nodes.values, nodes.values)
        return np.tile(-1j * schedule.start * differences, (len(fractions), 1, 1))
    s = fractions[:, None]
    f_s = (1 - s) * schedule.start + s * nodes.values
    entries: Values = f_s[:, :, None] * f_s[:, None, :].conj()
    return entries if nodes.dropped is None else entries - s[..., None] ** 2 * nodes.dropped


def _steps(nodes: Nodes, schedule: Schedule, times: Reals) -> Iterator[StepMatrices]:
    """Yield the matrices of each step in turn, with a first axis for the total ``times``."""
    fractions = schedule.fractions
    shares = schedule.shares

    def matrices(part: slice) -> Iterator[StepMatrices]:
        durations = np.outer(shares[part], times)[..., None]
        if schedule.kind == "counterdiabatic":
            g = schedule.start.real * nodes.values
            return zip(*difference_step_matrices(g, durations), strict=True)
        entries = _entries(nodes, schedule, fractions[part])
        return zip(*step_matrices(entries[:, None], durations[..., None]), strict=True)

    if schedule.kind != "linear" and schedule.steps > 2 and not schedule.lengths:
        # The matrix never changes, and only the two outer steps differ in their duration.
        end, middle = matrices(slice(2))
        yield from [end, *[middle] * (schedule.steps - 2), end]
        return
    chunk = max(1, _CHUNK_ENTRIES // (len(times) * len(nodes) ** 2))
    for first in range(0, schedule.steps, chunk):
        yield from matrices(slice(first, first + chunk))


class _Stage(NamedTuple):
    """A group of consecutive steps, for which its middle step stands.

    Attributes:
        step: The middle step.
        exact_step: The exact evolution for the duration of that step.
        exact_side: The exact evolution for the steps before it, or equally for those after it.
    """

    step: StepMatrices
    exact_step: Values
    exact_side: Values


def _stages(nodes: Nodes, schedule: Schedule, times: Reals, count: int) -> Iterator[_Stage]:
    """Cut the run into ``count`` stages of equal length."""
    is_linear = schedule.kind == "linear"
    middles = (np.arange(count) + 0.5) / count + 0.5 / schedule.steps
    entries = _entries(nodes, schedule, middles if is_linear else schedule.fractions[:1])
    energies, bases = np.linalg.eigh(entries * np.outer(nodes.uniform, nodes.uniform))
    duration = times[:, None, None] / schedule.steps
    spans = np.array([duration, (times[:, None, None] / count - duration) / 2])
    for matrix, energy, basis in zip(entries, energies, bases, strict=True):
        exact_step, exact_side = (basis * np.exp(1j * spans * energy)) @ basis.conj().T
        stage = _Stage(step_matrices(matrix, duration), exact_step, exact_side)
        yield from [stage] * (1 if is_linear else count)


def _postselected_step(state: Values, step: StepMatrices, uniform: Reals) -> Values:
    """Apply one step to each column of ``state``, with ancillas that start and end in ``|+>``."""
    cosine, sine = step
    column = uniform[:, None]
    result: Values = (cosine @ column**2) * state + column * (sine @ (column * state))
    return result


def _reset_step(state: Values, step: StepMatrices, uniform: Reals) -> Values:
    """Apply one step to density matrices. The ancillas start in ``|+>`` and are traced out."""
    cosine, sine = step
    swapped = uniform[:, None] * sine
    cross = (swapped * uniform) @ (state * cosine)
    populations = state.diagonal(axis1=1, axis2=2)[:, None]
    stayed = ((cosine * uniform**2) @ cosine) * state
    result: Values = stayed + (swapped * populations) @ swapped.conj().mT + cross + cross.conj().mT
    return result
