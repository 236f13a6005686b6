"""Adaptive piecewise polynomial fitting on a binary tree over the grid.

:class:`Refinement` starts with one segment, fits a polynomial to each segment by least squares, and
reports their errors. Its caller decides which segments to halve, and when to stop.
"""

from __future__ import annotations

import numpy as np

from qiskit_rank1.core.types import Indices, Integers, Reals, Values
from qiskit_rank1.functions.fitting.piecewise import (
    Piecewise,
    evaluate_segments,
    exponents_up_to,
    volumes,
)
from qiskit_rank1.functions.fitting.stencils import Stencil, count_nodes, stencil_for
from qiskit_rank1.functions.sampled_function import SampledFunction

_BATCH = 2**19
"""About this many nodes are evaluated at once, which bounds the memory."""

_NO_SPREAD = 1e-28
"""Errors whose variance is below this are round-off, and do not decide which variable is split."""

_LONG_SIDE_BONUS = 0.01
"""Each bit of a side's length raises its claim to be split by this part, which breaks ties."""


class Refinement:
    """A piecewise fit of a function that grows by splitting its segments.

    Each segment is fitted to its own Chebyshev nodes. Its error is measured on those, and on *check
    points* to which it was not fitted: the function's quadrature sample, and any that are added.
    Magnitudes are stored unsquared, so that no scale of f overflows.

    Args:
        sampled: The function to fit.
        degree: The total degree of each polynomial.
        minimax: Whether to aim at the least maximum error, and not the least mean square.

    Attributes:
        worst: The largest error seen in each segment.
        typical: The root-mean-square error in each segment, weighted by importance.
        level: The root-mean-square value in each segment.
        nodes_per_segment: The most values of f that fitting one segment takes.
    """

    def __init__(self, sampled: SampledFunction, degree: int, *, minimax: bool = False) -> None:
        dimension = len(sampled.bits)
        self.nodes_per_segment = count_nodes(sampled.bits, degree)
        self._sampled, self._degree, self._minimax = sampled, degree, minimax
        self.exponents = exponents_up_to(degree, dimension)
        self.starts: Indices = np.zeros((1, dimension), np.uint64)
        self.sizes: Integers = np.array([sampled.bits])
        self.coefficients = np.zeros((1, len(self.exponents)), sampled.values.dtype)
        self.worst, self.typical, self.level = np.zeros(1), np.zeros(1), np.zeros(1)
        self._variable_to_split = np.zeros(1, np.intp)
        self._node = np.zeros(1, np.intp)
        self._tree = np.array([[-1, 0, 0]])
        self._checks, self._check_values = sampled.indices, sampled.values
        self._check_weights = sampled.error_weights
        self._owner = np.zeros(len(self._checks), np.intp)
        self._fit(np.array([0]))

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def volumes(self) -> Reals:
        """The fraction of the grid in each segment."""
        return volumes(self.sizes, self._sampled.bits)

    def result(self) -> Piecewise:
        """The fit as it stands."""
        tree = self._tree.copy()
        tree[self._node, 2] = np.arange(len(self))
        return Piecewise(
            self._sampled.bits,
            self.starts.copy(),
            self.sizes.copy(),
            self.exponents.copy(),
            self.coefficients.copy(),
            self.worst.copy(),
            tree,
        )

    def add_checks(self, indices: Indices, values: Values) -> None:
        """Add check points, and count their errors in :attr:`worst`."""
        owners = self.result().locate(indices)
        self._keep_checks(indices, values, owners)
        np.maximum.at(self.worst, owners, np.abs(values - evaluate_segments(self, indices, owners)))

    def split(self, chosen: Integers) -> None:
        """Halve the ``chosen`` segments and fit the halves.

        Each lower half keeps the number of its segment, and the upper halves are appended.
        """
        variable = self._variable_to_split[chosen]
        self.sizes[chosen, variable] -= 1
        bit = self.sizes[chosen, variable]
        added = len(self) + np.arange(len(chosen))
        for name in (
            *("starts", "sizes", "coefficients", "worst", "typical", "level"),
            *("_variable_to_split", "_node"),
        ):
            column = getattr(self, name)
            setattr(self, name, np.concatenate([column, column[chosen]]))
        self.starts[added, variable] |= np.uint64(1) << bit.astype(np.uint64)

        children = len(self._tree) + 2 * np.arange(len(chosen))
        self._tree[self._node[chosen]] = np.column_stack([variable, bit, children])
        self._tree = np.concatenate([self._tree, np.tile([-1, 0, 0], (2 * len(chosen), 1))])
        self._node[chosen], self._node[added] = children, children + 1

        # Hand the check points in the upper halves to their new segments.
        rank = np.full(len(self), -1)
        rank[chosen] = np.arange(len(chosen))
        moved = np.flatnonzero(rank[self._owner] >= 0)
        which = rank[self._owner[moved]]
        is_upper = (
            self._checks[moved, variable[which]] >= self.starts[added[which], variable[which]]
        )
        self._owner[moved[is_upper]] = added[which[is_upper]]
        halves = np.concatenate([chosen, added])
        batches = min(1 + len(halves) * self.nodes_per_segment // _BATCH, len(halves))
        for batch in np.array_split(halves, batches):
            self._fit(batch)

    def _fit(self, segments: Integers) -> None:
        """Fit these segments, with one call of f for all their nodes, and measure their errors."""
        shapes, shape_of = np.unique(self.sizes[segments], axis=0, return_inverse=True)
        groups = [
            (
                segments[shape_of.ravel() == k],
                stencil_for(tuple(shape), self._degree, self._minimax),
            )
            for k, shape in enumerate(shapes.tolist())
        ]
        nodes = [self.starts[group, None] + stencil.offsets for group, stencil in groups]
        flat = np.concatenate([points.reshape(-1, points.shape[2]) for points in nodes])
        sampled = self._sampled.evaluate(flat)
        if np.iscomplexobj(sampled):
            self.coefficients = self.coefficients.astype(complex)
        importance = self._sampled.importance
        matters = np.ones(len(flat)) if importance is None else importance(flat)
        ends = np.cumsum([points.shape[0] * points.shape[1] for points in nodes])[:-1]
        witnesses = [
            self._fit_group(*group, points, values.reshape(len(points), -1), weights)
            for group, points, values, weights in zip(
                groups, nodes, np.split(sampled, ends), np.split(matters, ends), strict=True
            )
        ]
        self._check(segments)
        self._keep_checks(*(np.concatenate(part) for part in zip(*witnesses, strict=True)))

    def _fit_group(
        self, group: Integers, stencil: Stencil, nodes: Indices, values: Values, matters: Reals
    ) -> tuple[Indices, Values, Integers]:
        """Fit a group of segments that have the same shape.

        Returns:
            The worst node of each, its value and its segment. It becomes a check point, so that a
                feature that a node has hit is not lost when the segment is halved.
        """
        unit = np.maximum(np.abs(values).max(axis=1), np.finfo(float).tiny)
        scaled = values / unit[:, None]
        # Fitting the deviation from the first node keeps a constant segment exactly constant.
        deviation = scaled - scaled[:, :1]
        coefficients = deviation @ stencil.solver
        residual = deviation - coefficients @ stencil.basis
        coefficients[:, 0] += scaled[:, 0]
        miss = np.abs(residual)
        self.coefficients[group] = coefficients * unit[:, None]
        self.worst[group] = miss.max(axis=1) * unit
        self.typical[group] = (
            np.sqrt(miss**2 * matters.reshape(miss.shape) @ stencil.weights) * unit
        )
        self.level[group] = np.sqrt(np.abs(scaled) ** 2 @ stencil.weights) * unit
        self._variable_to_split[group] = _roughest_variable(residual, stencil, self.sizes[group[0]])
        rows, worst_node = np.arange(len(group)), miss.argmax(axis=1)
        return nodes[rows, worst_node], values[rows, worst_node], group

    def _check(self, segments: Integers) -> None:
        """Add the errors at the check points to those of these newly fitted segments."""
        is_new = np.zeros(len(self), bool)
        is_new[segments] = True
        inside = np.flatnonzero(is_new[self._owner])
        owners = self._owner[inside]
        fitted = evaluate_segments(self, self._checks[inside], owners)
        miss = np.abs(self._check_values[inside] - fitted)
        np.maximum.at(self.worst, owners, miss)
        unit = np.maximum(self.worst, np.finfo(float).tiny)
        squares = np.bincount(
            owners, self._check_weights[inside] * (miss / unit[owners]) ** 2, len(self)
        )
        sampled = (np.sqrt(squares / self.volumes) * unit)[segments]
        is_exact = self._sampled.is_whole
        self.typical[segments] = (
            sampled if is_exact else np.maximum(self.typical[segments], sampled)
        )
        is_point = ~self.sizes.any(axis=1)
        self.worst[is_point] = self.typical[is_point] = 0

    def _keep_checks(self, indices: Indices, values: Values, owners: Integers) -> None:
        """Store further check points, without weight. A sample that is whole has them already."""
        if self._sampled.is_whole:
            return
        self._checks = np.concatenate([self._checks, indices])
        self._check_values = np.concatenate([self._check_values, values])
        self._check_weights = np.concatenate([self._check_weights, np.zeros(len(indices))])
        self._owner = np.concatenate([self._owner, owners])


def _roughest_variable(residual: Values, stencil: Stencil, sizes: Integers) -> Integers:
    """The variable along which each box's error varies most; the longest side breaks ties."""
    if len(sizes) == 1:
        return np.zeros(len(residual), np.intp)
    boxes = residual.reshape(-1, *stencil.shape)
    spread = np.column_stack(
        [boxes.var(axis=1 + v).reshape(len(boxes), -1).mean(axis=1) for v in range(len(sizes))]
    )
    claims = (spread + _NO_SPREAD) * (1 + _LONG_SIDE_BONUS * sizes)
    chosen: Integers = np.where(sizes > 0, claims, -1).argmax(axis=1)
    return chosen
