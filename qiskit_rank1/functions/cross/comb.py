"""A comb that was fitted to f, used to draw the points at which the fit is checked.

Points are drawn one variable at a time along the spine, each given those before it. Every way of
drawing comes with its density, so that the points can be weighted for importance sampling.
"""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.types import Indices, Reals, Values
from qiskit_rank1.functions.grid import low_mask
from qiskit_rank1.functions.sampling.sectors import draw_slips, log_density_with_slips
from qiskit_rank1.numerics.tensor_networks import comb

_FORBIDDEN = 1e-6
"""A value counts as forbidden if its probability is below this fraction of the uniform one."""


class FittedComb(comb.Comb):
    """A comb from which grid points can be drawn, with known probabilities."""

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        """Return ``count`` outcomes of measuring the state."""
        points = np.zeros((count, len(self.order)), np.uint64)
        bond: Values = np.ones((count, 1))
        for place, variable in enumerate(self.order):
            joint = self.enter(place, bond)
            points[:, variable] = self._measure(place, joint, rng)
            bond = self.fix_variable(place, joint, points[:, variable])
            bond /= np.linalg.norm(bond, axis=1, keepdims=True)
        return points

    def log_density(self, indices: Indices) -> Reals:
        """Return the log of each point's probability in :meth:`draw`, over the uniform one."""
        with np.errstate(divide="ignore"):
            logs: Reals = 2 * np.log(np.abs(self(indices)))
        return logs

    def draw_with_slips(self, count: int, rng: np.random.Generator) -> Indices:
        """Return outcomes in which a few variables *slip*: they take uniformly random values.

        Such points reach parts of the grid where the comb is zero, but f may not be.
        """
        points = np.zeros((count, len(self.order)), np.uint64)
        bond: Values = np.ones((count, 1))
        for place, is_slip in enumerate(draw_slips(len(self.order), count, rng)):
            joint = self.enter(place, bond)
            random_bits = rng.integers(0, 2**64, count, dtype=np.uint64)
            uniform = random_bits & low_mask(np.array(len(self.teeth[place])))
            index = np.where(is_slip, uniform, self._measure(place, joint, rng))
            points[:, self.order[place]] = index
            bond, _ = self._condition(place, joint, index)
        return points

    def log_density_with_slips(self, indices: Indices) -> Reals:
        """Return what :meth:`log_density` does, for the points of :meth:`draw_with_slips`."""
        conditionals = np.empty((len(self.order), len(indices)))
        for start in range(0, len(indices), comb.POINTS_PER_BATCH):
            batch = indices[start : start + comb.POINTS_PER_BATCH]
            bond: Values = np.ones((len(batch), 1))
            for place, variable in enumerate(self.order):
                bond, chances = self._condition(place, self.enter(place, bond), batch[:, variable])
                conditionals[place, start : start + len(batch)] = chances
        return log_density_with_slips(conditionals)

    def flattened(self) -> FittedComb:
        """Return a comb that gives more weight to the tails and minor modes of this one.

        Each basis function is scaled by a negative power of its weight. The power is divided among
        the variables, because their factors multiply.
        """
        power = -0.5 / max(len(self.order), 2)
        spine = [
            core * weights[:, None] ** power
            for core, weights in zip(self.spine, self.weights, strict=True)
        ]
        return self.canonical(self.order, self.teeth, spine)

    def _measure(self, place: int, joint: Values, rng: np.random.Generator) -> Indices:
        """Draw a variable's value, bit by bit from the top, for each point of :meth:`enter`."""
        index = np.zeros(len(joint), np.uint64)
        rows = np.arange(len(joint))
        # Measuring the next bond first leaves a pure state, and does not change the distribution.
        state = joint[rows, :, _choose((np.abs(joint) ** 2).sum(axis=1), rng)]
        for bit, core in reversed(list(enumerate(self.teeth[place]))):
            halves = (state @ core.reshape(-1, core.shape[2]).T).reshape(len(joint), -1, 2)
            outcome = _choose((np.abs(halves) ** 2).sum(axis=1), rng)
            state = halves[rows, :, outcome]
            index |= outcome.astype(np.uint64) << np.uint64(bit)
        return index

    def _condition(self, place: int, joint: Values, index: Indices) -> tuple[Values, Reals]:
        """Return the normalised bond after a variable's value, and the value's relative chance.

        The chance is relative to the uniform one. A forbidden value leaves no bond to normalise,
        so the bond of the likeliest basis function is taken.
        """
        bond = self.fix_variable(place, joint, index)
        chances = (np.abs(bond) ** 2).sum(axis=1)
        forbidden = np.flatnonzero(chances < _FORBIDDEN)
        likeliest = (np.abs(joint[forbidden]) ** 2).sum(axis=2).argmax(axis=1)
        bond[forbidden] = joint[forbidden, likeliest]
        return bond / np.linalg.norm(bond, axis=1, keepdims=True), chances


def _choose(weights: Reals, rng: np.random.Generator) -> Values:
    """Draw one column for each row, with probabilities in proportion to its weights."""
    sums = np.cumsum(weights, axis=1)
    chosen: Values = (sums < rng.random((len(weights), 1)) * sums[:, -1:]).sum(axis=1)
    return chosen
