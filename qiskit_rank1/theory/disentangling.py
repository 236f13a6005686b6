"""Take a tensor train apart one qubit at a time. In reverse, that prepares it.

Each *site* acts on the lowest few qubits that are left, and returns the lowest to 0. Whatever it
fails to return is projected away, so the infidelity is exactly the sum of those weights.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from qiskit_rank1.functions.grid import Reals, Values
from qiskit_rank1.theory.ladders import MAX_WIDTH, Ladder, fit_ladder, generic_cx, lone_turn
from qiskit_rank1.theory.snapping import ROTATION_REACH, snapping_loss
from qiskit_rank1.theory.tensor_train import (
    MAX_BOND,
    TensorTrain,
    left_singular,
    tails,
    too_entangled,
)
from qiskit_rank1.validation import OutOfReach

_WIDTHS = range(1, MAX_BOND.bit_length() + 1)

_EXACT_CX = {1: 0, 2: 3, 3: 19, 4: 107, 5: 493, 6: 2099, 7: 8645}
"""About what the cosine-sine construction costs on each number of qubits."""


@dataclass(frozen=True, eq=False)
class CosineSine:
    """A site in closed form, in the direction that prepares.

    The first qubit is turned by ``RY(angles[j])``, where the others spell ``j``. They then undergo
    ``blocks[0]`` or ``blocks[1]``, as the first is 0 or 1.
    """

    angles: Reals
    blocks: tuple[Values, Values]

    @property
    def width(self) -> int:
        return len(self.angles).bit_length()


Site = Ladder | CosineSine


@dataclass(frozen=True, eq=False)
class Disentangled:
    """One site for each qubit from the lowest, the phase that remains, and the weight lost."""

    sites: list[Site]
    phase: float
    infidelity: float


def disentangle(train: TensorTrain, infidelity: float, max_cx: float = math.inf) -> Disentangled:
    """Sites with few CX that together lose at most ``infidelity``."""
    lost = train.error
    shares, costs = _plan(train.spectra, infidelity - lost)
    waiting, head = train.cores[::-1], np.ones((1, 1))
    sites: list[Site] = []
    for qubit in range(len(train.cores)):
        # Small sites often beat their parameter count by far, and wide ones hardly ever.
        ahead = costs[qubit:]
        if sum(map(_cx, sites)) + 0.5 * ahead[ahead > 8].sum() > max_cx:
            raise OutOfReach(f'method="mps" needs more than {max_cx:,.0f} CX.')
        allowance = (infidelity - lost) * shares[qubit] / shares[qubit:].sum()
        for width in _WIDTHS:
            if len(head) < 2**width and waiting:
                core = waiting.pop()
                head = (head @ core.reshape(len(core), -1)).reshape(2 * len(head), -1)
            is_widest = width in (_WIDTHS[-1], len(train.cores) - qubit)
            state = head.reshape(2**width, -1)
            if found := _find_site(state, allowance, is_widest):
                break
            if is_widest:
                raise too_entangled(infidelity)
        site, kept, loss = found
        sites.append(site)
        head, lost = kept.reshape(len(head) // 2, -1), lost + loss
    return Disentangled(sites, float(np.angle(head.item())), lost)


def _plan(spectra: list[Reals], budget: float) -> tuple[Reals, Reals]:
    """Each site's share of the error and its likely CX, at one price of error for all of them."""
    options = [(w, rank) for w in _WIDTHS for rank in range(1, 2 ** (w - 1) + 1)]
    widths, ranks = np.array(options).T
    costs = np.array([generic_cx(*o) if o[0] <= MAX_WIDTH else _EXACT_CX[o[0]] for o in options])
    lost = np.zeros((len(spectra), MAX_BOND + 1))
    for row, spectrum in zip(lost, spectra, strict=True):
        row[: len(spectrum) + 1] = tails(spectrum)[: len(row)]
    cuts = np.arange(len(spectra))[:, None] + widths - 1
    errors = lost[np.minimum(cuts, len(spectra) - 1), ranks]
    for price in budget * 0.8 ** np.arange(100):
        chosen = np.argmin(errors + price * costs, axis=1)
        planned = errors[np.arange(len(spectra)), chosen]
        if planned.sum() <= 0.8 * budget:
            break
    # The rest lets the fitted sites cut corners. Qubits that need no CX have no use for it.
    use = np.where(costs[chosen] > 0, 1.0, 1e-3)
    spare = max(budget - planned.sum(), 0.01 * budget)
    return planned + spare * use / use.sum(), costs[chosen]


def _find_site(
    state: Values, allowance: float, is_widest: bool
) -> tuple[Site, Values, float] | None:
    """A site on all the qubits of ``state``, what it leaves, and what it loses, if one suffices."""
    half = len(state) // 2
    vectors, values = left_singular(state)
    lost = tails(values**2)
    rank = max(1, np.count_nonzero(lost > allowance))
    if rank > half:
        return None
    if half == 1:
        turn = lone_turn(vectors[:, 0])
        at_risk = snapping_loss(turn.angles[0, -1], ROTATION_REACH, np.pi)
        return _applied(turn, state) if lost[1] + at_risk <= allowance or is_widest else None
    if len(state) <= 2**MAX_WIDTH:
        columns = max(1, np.count_nonzero(lost > 1e-3 * allowance))
        weighted = vectors[:, :columns] * values[:columns]
        ladder = _shortest_ladder(weighted, int(rank), allowance - lost[columns])
        if ladder is not None:
            return _applied(ladder, state)
        if half == 2 and not is_widest:
            return None
    blocks, angles, _ = scipy.linalg.cossin(vectors, p=half, q=half, separate=True)
    isometry = np.concatenate([blocks[0] * np.cos(angles), blocks[1] * np.sin(angles)])
    loss = float(lost[min(half, len(values))])
    return CosineSine(2 * angles, blocks), isometry.conj().T @ state, loss


def _applied(ladder: Ladder, state: Values) -> tuple[Site, Values, float]:
    kept, lost = np.split(ladder.apply(state), 2)
    return ladder, kept, float(np.linalg.norm(lost) ** 2)


def _shortest_ladder(state: Values, rank: int, allowance: float) -> Ladder | None:
    """Search around the parameter count: downwards while fits succeed, or else upwards."""
    width = len(state).bit_length() - 1
    generic = generic_cx(width, rank)
    stride = max(1, generic // 10)
    count = max(1, generic - 1) if width < 4 else generic + (width - 4) * stride
    best = fit_ladder(state, count, allowance)
    if best is None:
        for attempt in range(1, 6):
            longer = min(count + attempt * stride, 2 if width == 2 else 2 * generic + 2)
            if best := fit_ladder(state, longer, allowance, seed=attempt):
                break
        return best
    while width < 5 and (count := count - stride) >= 1:
        shorter = fit_ladder(state, count, allowance)
        if shorter is None:
            break
        best = shorter
    return best


def _cx(site: Site) -> int:
    return len(site.rungs) if isinstance(site, Ladder) else _EXACT_CX[site.width]
