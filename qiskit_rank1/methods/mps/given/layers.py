"""Take a train apart by layers of two-qubit gates, which are added until the budget is met.

A layer is a *staircase* of one gate on each bond, in order. So L layers take 2 L CX for each site,
and can reach bonds of 2**L, where a general site would take 4**L / 2. Few states have that form
exactly, but ground states come close. Each new staircase starts as the bond-2 approximation of what
the others leave (Ran, arXiv:1908.07958), and all the gates are then fitted together.

A layer of *brickwork* has a gate on every second bond. Its depth is constant, but it carries
correlations only so far.
"""

from __future__ import annotations

import logging
import math

import numpy as np

from qiskit_rank1.core.types import Values
from qiskit_rank1.numerics.tensor_networks.factorisations import left_singular
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain
from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler
from qiskit_rank1.synthesis.angle_fitting.layer_fit import LayerFit, small_rotations
from qiskit_rank1.synthesis.angle_fitting.two_qubit import disentangler_of

_logger = logging.getLogger(__name__)

_WORK = 1.2e9
"""The most that all the fits may spend, as ``LayerFit`` counts work. It is about 15 seconds."""

_MAX_LAYERS = 10
"""Each layer doubles the head of the contraction, so more would be too slow to fit."""

_NUDGE = 0.003
"""A new gate is turned by about this many radians at random, as its start may be a saddle point."""

_NEGLIGIBLE = 1e-3
"""A new staircase starts from a state that is right to about this fraction of the allowed loss."""

_MAX_LEFT_BOND = 32
"""The widest bond of that state. Only its two leading Schmidt vectors are used."""

_STALL_STEPS = 30
"""The number of steps over which a fit must make progress."""

_STALL_FRACTION = 0.03
"""A fit has stalled if those steps remove less than this part of the excess loss."""


def design_layers(
    train: TensorTrain, max_error: float, most_cx: float, is_brickwork: bool = False
) -> Disentangler | None:
    """A layered circuit within ``max_error``, or None once that seems to take over ``most_cx``."""
    count, is_complex = len(train.cores), np.iscomplexobj(train.cores[0])
    stride = 2 if is_brickwork else 1
    goal = -math.log1p(train.error - max_error)
    layer_cx = (3 if is_complex else 2) * (count - 1) / stride
    most_layers = min(most_cx / layer_cx, _MAX_LAYERS) if count > 2 else 0
    if most_layers < 2:
        return None
    rng = np.random.default_rng(0)
    firsts, gates = _greedy_layer(train, stride)
    losses: list[float] = []
    work = _WORK
    while work > 0:
        fit = LayerFit(train.cores, firsts, gates)
        _descend(fit, goal, work)
        _logger.info("%d two-qubit gates lose %.3g", len(firsts), fit.loss)
        if fit.loss <= goal:
            return disentangler_of(fit.gates, firsts, count)
        work -= fit.work
        losses.append(fit.loss)
        if _layers_needed(losses, goal, stride) > most_layers:
            break
        # New gates go next to the state 0. Next to the train, they end in worse minima.
        if is_brickwork:
            added = list(range(len(losses) % 2, count - 1, 2))
            layer: Values = np.eye(4)
        else:
            left = _left_by(fit.gates, train, _NEGLIGIBLE * goal / count)
            added, layer = _greedy_layer(left, stride)
        real, imaginary = _NUDGE * rng.normal(size=(2, len(added), 4, 4))
        turns = real + 1j * imaginary if is_complex else real
        firsts += added
        layer = small_rotations(turns - turns.conj().mT) @ layer
        gates = np.concatenate([fit.gates, layer])
    return None


def _left_by(gates: Values, train: TensorTrain, tolerance: float) -> TensorTrain:
    """The state that these staircases make of the train. Each bond may lose ``tolerance``."""
    for layer in gates.reshape(-1, len(train.cores) - 1, 2, 2, 2, 2):
        # The second output of each gate travels along the bond, to be the next gate's first input.
        cores = [
            np.einsum("ijkl,alb->akibj", gate, core).reshape(2 * len(core), 2, -1)
            for gate, core in zip(layer, train.cores[1:], strict=True)
        ]
        cores[0] = np.tensordot(train.cores[0].swapaxes(1, 2).reshape(1, -1), cores[0], 1)
        train = TensorTrain.from_cores([*cores, np.eye(2)[..., None]], tolerance, _MAX_LEFT_BOND)
    return train


def _greedy_layer(train: TensorTrain, stride: int) -> tuple[list[int], Values]:
    """Gates that each take the leading Schmidt vectors of a pair to its first basis states."""
    firsts, gates = [], []
    head: Values = np.ones((1, 1))
    for qubit, core in enumerate(train.cores):
        head = (head @ core.reshape(len(core), -1)).reshape(2 * len(head), -1)
        is_last = qubit + 1 == len(train.cores)
        if len(head) == 2 and is_last:
            head = np.concatenate([head, np.zeros_like(head)])  # The qubit before it is at 0.
        if len(head) == 4:
            vectors = left_singular(head)[0]
            vectors[:, -1] /= np.linalg.det(vectors)
            firsts.append(qubit - 1)
            gates.append(vectors.conj().T)
            head = gates[-1][: 2 // stride] @ head
    return firsts, np.array(gates)


def _descend(fit: LayerFit, goal: float, work: float) -> None:
    """Improve the fit until it stalls or has spent ``work``, or stays within the goal."""
    history = [math.inf] * _STALL_STEPS
    while fit.work < work and goal < fit.loss < history[-1]:
        if history[-_STALL_STEPS] - fit.loss < _STALL_FRACTION * (fit.loss - goal):
            break
        history.append(fit.loss)
        fit.advance()


def _layers_needed(losses: list[float], goal: float, stride: int) -> float:
    """How many layers will meet the goal, if the loss keeps falling by the same factor."""
    if len(losses) <= stride:
        return len(losses) + 1
    gain = math.log(losses[-1 - stride] / losses[-1]) / stride
    return len(losses) + math.ceil(math.log(losses[-1] / goal) / gain) if gain > 0 else math.inf
