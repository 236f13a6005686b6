"""Fit a *site*: a short circuit of CZ between neighbours that returns the first qubit to 0.

The state of the site's few qubits comes in as a matrix. Its rows are their basis states, with the
first qubit most significant, and its columns are their Schmidt vectors times the Schmidt values.
The loss is the weight that the circuit leaves in the lower half of the rows. Nothing is asked of
the upper half, so the basis of the bond is free, and a weak Schmidt vector is only followed as
closely as its weight deserves. The angles come from Gauss-Newton descents from random starts.
"""

from __future__ import annotations

import math
from functools import cache, reduce

import numpy as np

from qiskit_rank1.core.types import Integers, Reals, Values
from qiskit_rank1.numerics.least_squares import Descent, Linearisation
from qiskit_rank1.numerics.snapping import BLOCK_THRESHOLD, snapped
from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler, angles_to_zero

_STARTS = {2: 6, 3: 64, 4: 3, 5: 1}
"""For each number of qubits, how many random circuits are fitted side by side. On three qubits the
order of the CZ gates matters most, and a fit is still cheap."""

_STARTS_WITH_SPARE_GATES = {2: 2, 3: 4, 4: 1, 5: 1}
"""The same for a circuit with more angles than it needs, where nearly every start converges."""

MAX_WIDTH = max(_STARTS)
"""The most qubits of a fitted site."""

_SWEEP_PERIOD = 2
"""One start in this many has its CZ gates in regular sweeps, the order that most often wins."""

_SCREENING_STEPS = 5
"""After this many steps from the random starts, the losses show which of them are promising."""

_SCREENED = 16
"""How many starts go on from there."""

_FIRST_CAP = 3
"""At first no column's norm may exceed this multiple of the root of the allowed loss."""

_CAP_GROWTH = 30
"""The factor by which that cap is raised from one stage of the fit to the next."""

_FINALISTS = 8
"""How many starts go on to the next stage."""

_FIRST_STAGE_STEPS_PER_QUBIT = 10
"""The most steps from a random start, for each qubit of the site."""

_LATER_STAGE_STEPS = 12
"""The most steps in a later stage, which starts close to its solution."""

_NEGLIGIBLE_LOSS = 1e-3
"""A loss below this fraction of the allowed one is not worth lowering."""

_SETTLED_RATIO = 0.9
"""A fit that is good enough stops once two steps leave more than this fraction of its loss."""

_STALL_STEPS = 5
"""The number of steps over which a fit must make progress."""

_STALL_RATIO = 0.8
"""A fit has stalled if those steps leave more than this fraction of its loss."""

_NEAR_MISS = 2
"""A stalled fit goes on if its loss is within this factor of the allowed one."""


def fit_site(
    state: Values, num_cz: int, max_loss: float, has_spare_gates: bool, seed: int = 0
) -> Disentangler | None:
    """A site with ``num_cz`` CZ gates that loses at most ``max_loss``, if one is found.

    The columns of ``state`` must be orthogonal. The site's angles are already rounded.
    """
    width = len(state).bit_length() - 1
    axes = 2 if np.iscomplexobj(state) else 1
    num_starts = (_STARTS_WITH_SPARE_GATES if has_spare_gates else _STARTS)[width]
    orders, angles = _random_starts(width, num_cz, axes, num_starts, seed)
    norms = np.linalg.norm(state, axis=0)
    # Columns far heavier than the allowed loss must be met almost exactly, which makes the valleys
    # of the loss narrow. Capping their weights at first widens the valleys.
    cap = _FIRST_CAP * math.sqrt(max_loss)
    max_steps = _FIRST_STAGE_STEPS_PER_QUBIT * width
    # If every column must be met exactly, the first steps do not show which starts will succeed.
    has_weak_column = norms.min() < cap
    while True:
        capped = state * (np.minimum(norms, cap) / norms)
        if len(orders) > _SCREENED and has_weak_column:
            descent = _descend(_SiteStack(orders, axes, capped), angles, max_loss, _SCREENING_STEPS)
            best = np.argsort(descent.best_losses, kind="stable")[:_SCREENED]
            orders, angles = orders[best], descent.best_points[best]
        descent = _descend(_SiteStack(orders, axes, capped), angles, max_loss, max_steps)
        losses = np.maximum(descent.best_losses, _NEGLIGIBLE_LOSS * max_loss)
        best = np.argsort(losses, kind="stable")[:_FINALISTS]
        best = best[losses[best] <= max_loss]
        if not len(best):
            return None
        orders, angles = orders[best], descent.best_points[best]
        if cap >= norms.max():
            break
        cap *= _CAP_GROWTH
        max_steps = _LATER_STAGE_STEPS
    for order, own_angles in zip(orders, angles, strict=True):
        site = Disentangler.site(width, order, own_angles.reshape(-1, axes)).rounded()
        if np.linalg.norm(site.apply(state)[len(state) // 2 :]) ** 2 <= max_loss:
            return site
    return None


def lone_rotation(vector: Values) -> Disentangler:
    """The site on one qubit that takes ``vector`` to 0."""
    angles = angles_to_zero(vector, 2 if np.iscomplexobj(vector) else 1)
    return Disentangler(np.empty((0, 2), np.intp), angles[None])


def shifting_site(rotation: Disentangler, width: int) -> Disentangler:
    """Take the last qubit to 0 by ``rotation``, and move that 0 to the first qubit.

    Swapping with a qubit that is known to be 0 takes two CZ gates.
    """
    angles = np.zeros((4 * width - 3, rotation.angles.shape[1]))
    angles[:, -1] = np.pi / 2 * np.array([0, 0, -1, 1] * (width - 1) + [1])
    angles[1] = snapped(rotation.angles[0], BLOCK_THRESHOLD)
    angles[1, -1] -= np.pi / 2
    return Disentangler.site(width, np.arange(width - 2, -1, -1).repeat(2), angles)


def _descend(sites: _SiteStack, angles: Reals, max_loss: float, max_steps: int) -> Descent:
    """Lower the losses of all the sites, until the least is good enough or has stalled."""
    descent = Descent(sites.linearise, angles)
    history = [math.inf] * _STALL_STEPS
    for _ in range(max_steps):
        descent.advance()
        least = descent.best_losses.min()
        is_settled = least > _SETTLED_RATIO * history[-2]
        is_stalled = least > max(_STALL_RATIO * history[-_STALL_STEPS], _NEAR_MISS * max_loss)
        if is_stalled or least < max_loss * (1 if is_settled else _NEGLIGIBLE_LOSS):
            break
        history.append(least)
    return descent


@cache
def _random_starts(
    width: int, num_cz: int, axes: int, num_starts: int, seed: int
) -> tuple[Integers, Reals]:
    """For each start, the first qubit of each CZ, and the angles. Callers must not change them."""
    rng = np.random.default_rng([seed, width, num_cz])
    # Every order ends on the first qubit, since a last CZ elsewhere could not lower the loss.
    sweeps = tuple(step % (width - 1) for step in reversed(range(num_cz)))
    orders = [
        _random_order(width, num_cz, rng) if start % _SWEEP_PERIOD and width > 2 else sweeps
        for start in range(num_starts)
    ]
    return np.array(orders), rng.uniform(-np.pi, np.pi, (num_starts, (2 * num_cz + 1) * axes))


def _random_order(width: int, num_cz: int, rng: np.random.Generator) -> tuple[int, ...]:
    """The first qubits of CZ gates in a random order that ends on qubit 0."""
    # The odds of a pair fall with the CZ gates that it has just had. Two of them make any real gate
    # on the pair, so a third would add nothing.
    odds_after = (1.0, 0.6 if width == 3 else 0.2, 0.0)
    order = [0]
    runs = [1] + [0] * (width - 2)
    for draw in rng.random(num_cz - 1).tolist():
        odds = np.add.accumulate([odds_after[run] for run in runs])
        chosen = int(odds.searchsorted(draw * odds[-1]))
        runs = [0 if abs(pair - chosen) == 1 else run for pair, run in enumerate(runs)]
        runs[chosen] += 1
        order.append(chosen)
    return tuple(order[::-1])


class _SiteStack:
    """Sites with equally many CZ gates that act on one state.

    Each rotation about one axis, together with the CZ that follows it if there is one, is a dense
    matrix. Arrays run over (rotation, site, row, column).
    """

    def __init__(self, orders: Integers, axes: int, state: Values) -> None:
        self._state = state
        size = len(state)
        generators, cz_signs = _operators(size.bit_length() - 1, axes)
        qubits = np.zeros((2 * orders.shape[1] + 1, len(orders)), np.intp)
        qubits[0:-1:2] = orders.T
        qubits[1::2] = orders.T + 1
        generators = generators[qubits].swapaxes(1, 2).reshape(-1, len(orders), size, size)
        signs = np.ones((*generators.shape[:3], 1))
        signs[2 * axes - 1 : -1 : 2 * axes, ..., 0] = cz_signs[orders.T]
        self._half_generators = generators / 2
        self._cosine_terms = signs * np.eye(size)
        self._sine_terms = signs * generators

    def linearise(self, angles: Reals, _: Integers) -> Linearisation:
        """The amplitudes that each site loses, and their derivatives by its angles."""
        halves = angles.T[..., None, None] / 2
        gates = np.sin(halves) * self._sine_terms
        gates += np.cos(halves) * self._cosine_terms
        size = len(self._state)
        # Both the state before each gate, and the map from there to the lost rows, are needed.
        states = np.empty((len(gates) + 1, len(angles), *self._state.shape), gates.dtype)
        states[0] = self._state
        for gate, before, after in zip(gates, states, states[1:], strict=False):
            np.matmul(gate, before, out=after)
        onward = np.empty((*gates.shape[:2], size // 2, size), gates.dtype)
        onward[-1] = gates[-1, :, size // 2 :]
        for gate, later, earlier in zip(gates[-2::-1], onward[::-1], onward[-2::-1], strict=False):
            np.matmul(later, gate, out=earlier)
        slopes = (onward @ (self._half_generators @ states[:-1])).reshape(*gates.shape[:2], -1)
        lost = states[-1, :, size // 2 :].reshape(len(angles), -1)
        return Linearisation.of(slopes.view(float).swapaxes(0, 1), lost.view(float))


@cache
def _operators(width: int, axes: int) -> tuple[Values, Reals]:
    """The generators -iZ (if there are two axes) and -iY on each qubit, and each CZ's diagonal."""
    minus_iy = np.array([[0.0, -1], [1, 0]])
    minus_iz = np.diag([-1j, 1j])
    generators = [
        [
            reduce(np.kron, [np.eye(2**qubit), generator, np.eye(2 ** (width - 1 - qubit))])
            for generator in (minus_iz, minus_iy)[2 - axes :]
        ]
        for qubit in range(width)
    ]
    pair_bits = np.arange(2**width) >> np.arange(width - 2, -1, -1)[:, None] & 0b11
    return np.array(generators), np.where(pair_bits == 0b11, -1.0, 1.0)
