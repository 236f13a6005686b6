"""Find the cheapest *site*: a block that returns the first of a few qubits to 0.

The qubits' state comes in as a matrix with one row for each of their basis states. A site is a lone
rotation, a shift past an unentangled qubit, or a numerically fitted circuit. If it is too wide to
fit, it comes in closed form from a cosine-sine decomposition.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import Gates
from qiskit_rank1.core.types import Reals, Values
from qiskit_rank1.numerics.snapping import ROTATION_THRESHOLD, snapped
from qiskit_rank1.numerics.tensor_networks.factorisations import left_singular, tails
from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler
from qiskit_rank1.synthesis.angle_fitting.site_fit import (
    MAX_WIDTH,
    fit_site,
    lone_rotation,
    shifting_site,
)

_RETRIES = 5
"""How many longer circuits are tried after the first fit fails."""

_LENGTH_RESOLUTION = 8
"""The lengths tried differ by the likely length over this, or by one CZ if that is more."""

_MAX_WIDENED = 3
"""If no fit is found on at most this many qubits, a fit on one more beats the closed form."""


@dataclass(frozen=True, eq=False)
class CosineSine:
    """A site in closed form, written in the direction that prepares the state.

    The first qubit is rotated by ``RY(angles[j])``, where ``j`` is the value of the others. They
    then undergo the unitary ``blocks[0]`` if the first qubit is 0, and ``blocks[1]`` if it is 1.
    """

    angles: Reals
    blocks: tuple[Values, Values]

    @property
    def num_qubits(self) -> int:
        return len(self.angles).bit_length()

    @property
    def cx(self) -> int:
        return cosine_sine_cx(self.num_qubits)

    def apply(self, states: Values) -> Values:
        """Undo the site on each column of a matrix."""
        zero, one = np.conj(self.blocks).swapaxes(1, 2) @ states.reshape(2, len(self.angles), -1)
        cos, sin = np.cos(self.angles / 2)[:, None], np.sin(self.angles / 2)[:, None]
        return np.concatenate([cos * zero + sin * one, cos * one - sin * zero])


class SiteResult(NamedTuple):
    """A site, the state that it leaves on the other qubits, and the weight that it loses."""

    site: Disentangler | CosineSine
    kept: Values
    loss: float


@cache
def cosine_sine_cx(width: int) -> int:
    """The CX of a site in closed form: a multiplexed rotation from 0, and a pair of unitaries."""

    def multiplexor(controls: int) -> int:
        return int(3 * 2**controls - 4)

    def pair(qubits: int) -> int:
        return 2 * unitary(qubits - 1) + multiplexor(qubits - 1)

    def unitary(qubits: int) -> int:
        return 3 * (qubits - 1) if qubits <= 2 else 2 * pair(qubits) + multiplexor(qubits - 1)

    saved_by_starting_at_zero = 2 * width - 3
    return multiplexor(width - 1) - saved_by_starting_at_zero + pair(width)


def site_gates(entanglers: float) -> Gates:
    """The gates of sites with this many CX, each of which follows a rotation of both its qubits."""
    return Gates(cx=entanglers, rotations=2 * entanglers)


def likely_entanglers(width: int, rank: int) -> int:
    """The CX that a site on ``width`` qubits is likely to need for ``rank`` Schmidt vectors.

    Half the amplitudes of each vector must vanish, and each CZ brings the angles for two of them.
    """
    return rank * 2 ** (width - 1) // 2 if width <= MAX_WIDTH else cosine_sine_cx(width)


def find_site(
    state: Values, budget: ErrorBudget, is_widest: bool, seeks_shortest: bool
) -> SiteResult | None:
    """A site on all the qubits of ``state`` within ``budget``, or None if it takes more qubits.

    Args:
        is_widest: Whether no wider site is possible, so that the closed form is the last resort.
        seeks_shortest: Whether to search for the fewest CZ, or take a length that is sure to fit.
    """
    width = len(state).bit_length() - 1
    half = len(state) // 2
    vectors, values = left_singular(state)
    lost = tails(values**2)
    rank = max(1, int(np.count_nonzero(lost > budget)))
    if rank > half:
        return None
    if width > 2 and rank > 2 and (shift := _shift(state, budget)):
        return shift
    if width <= MAX_WIDTH:
        negligible = budget.part(shares.MPS_SITE.negligible_vectors)
        columns = max(1, int(np.count_nonzero(lost > negligible)))
        weighted = vectors[:, :columns] * values[:columns]
        if site := _fitted_site(weighted, rank, budget - lost[columns], seeks_shortest):
            return _applied(site, state)
        if width <= _MAX_WIDENED and not is_widest:
            return None
    return _cosine_sine_site(state, vectors)


def closed_site(state: Values, max_loss: float) -> SiteResult | None:
    """A site in closed form within ``max_loss``, or None if that takes more qubits."""
    vectors, values = left_singular(state)
    is_enough = np.sum(values[len(state) // 2 :] ** 2) <= max_loss
    return _cosine_sine_site(state, vectors) if is_enough else None


def _cosine_sine_site(state: Values, vectors: Values) -> SiteResult:
    """The site that keeps the first half of the state's Schmidt vectors."""
    half = len(state) // 2
    blocks, angles, _ = scipy.linalg.cossin(vectors, p=half, q=half, separate=True)
    return _applied(CosineSine(2 * angles, blocks), state)


def rotation_site(state: Values, max_loss: float, is_alone: bool) -> SiteResult | None:
    """A site on one qubit, if that loses at most ``max_loss``.

    Args:
        is_alone: Whether no CX touches the qubit, in which case the transpiler rounds less.
    """
    rotation = lone_rotation(left_singular(state)[0][:, 0])
    # What the transpiler might round is rounded here, so that the loss is known.
    if is_alone:
        rotation.angles[0, -1] = snapped(rotation.angles[0, -1], ROTATION_THRESHOLD, np.pi)
    else:
        rotation.angles[:] = snapped(rotation.angles, ROTATION_THRESHOLD)
    result = _applied(rotation, state)
    if result.loss <= max_loss:
        return result
    # The very last qubit has no wider site to fall back on, so it keeps its exact angle.
    return _applied(lone_rotation(state[:, 0]), state) if state.size == 2 else None


def _applied(site: Disentangler | CosineSine, state: Values) -> SiteResult:
    kept, lost = site.apply(state).reshape(2, len(state) // 2, -1)
    return SiteResult(site, kept, float(np.vdot(lost, lost).real))


def _shift(state: Values, max_loss: float) -> SiteResult | None:
    """Carry the bond past the last qubit if that is unentangled, as low bits of a variable are."""
    last = state.reshape(len(state) // 2, 2, -1).swapaxes(0, 1).reshape(2, -1)
    rotation = lone_rotation(left_singular(last)[0][:, 0])
    result = _applied(shifting_site(rotation, len(state).bit_length() - 1), state)
    return result if result.loss <= max_loss else None


def _fitted_site(
    state: Values, rank: int, max_loss: float, seeks_shortest: bool
) -> Disentangler | None:
    """Search the number of CZ from the likely one: downwards while fits succeed, else upwards."""
    width = len(state).bit_length() - 1
    likely = likely_entanglers(width, rank)
    stride = max(1, likely // _LENGTH_RESOLUTION)
    # With a few angles to spare, the first try converges, and soon.
    has_spare_gates = width == MAX_WIDTH or (width > 2 and not seeks_shortest)
    count = likely + stride if has_spare_gates else max(1, likely - 1)
    best = fit_site(state, count, max_loss, has_spare_gates)
    if best is None:
        # Two CZ gates are enough for any site on two qubits.
        longest = 2 if width == 2 else 2 * likely + 2
        for retry in range(1, _RETRIES + 1):
            longer = min(count + retry * stride, longest)
            if best := fit_site(state, longer, max_loss, has_spare_gates, seed=retry):
                break
        return best
    while not has_spare_gates and (count := count - stride) >= 1:
        shorter = fit_site(state, count, max_loss, has_spare_gates)
        if shorter is None:
            break
        best = shorter
    return best
