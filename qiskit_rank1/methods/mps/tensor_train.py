"""Make the tensor train of a state, within an error budget and the bonds that a circuit can hold.

The state may come as a function on a grid, a vector, a chain of cores or a comb. The compression
itself is in ``numerics.tensor_networks``. This module chooses its tolerances, and raises
:class:`OutOfReach` as soon as the state turns out to be too entangled.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.cross.interpolation import MAX_BOND, MAX_FITTED_BOND
from qiskit_rank1.functions.fitting.piecewise import Piecewise
from qiskit_rank1.functions.fitting.segments import fit_mean_error
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.pieces import Pieces, fit_error
from qiskit_rank1.functions.resampling import resampled
from qiskit_rank1.methods.mps.piecewise_train import table_shape, train_of_pieces
from qiskit_rank1.numerics.tensor_networks.comb import Comb
from qiskit_rank1.numerics.tensor_networks.factorisations import Truncation, orthogonalise
from qiskit_rank1.numerics.tensor_networks.train import TensorTrain, TrainBuilder

OTHER_METHODS = 'Ask for a lower accuracy, or use method="grover_rudolph" or "amplified".'

_MAX_TABLE = 2**22
"""The most coefficients of a fit, once its pieces are cut to form a grid. It bounds the memory."""

_MAX_QUICK_TABLE = 2**19
"""A fit in several variables with more coefficients is slow to convert, so it is made coarser."""

_COARSE_DEGREES = {2: 4, 3: 3}
"""The polynomial degree of that coarser fit, for each number of variables."""

_MAX_COARSE_SEGMENTS = 2**13
"""The most pieces of the coarser fit, which bounds its time."""


class BudgetedTrainBuilder(TrainBuilder):
    """Builds a nearly exact train, and gives up once no circuit for it could meet ``max_error``.

    Args:
        max_error: The infidelity that the train and its circuit may have together.
        error: The infidelity that the state has already.
        tolerance: The weight that each bond may lose, if that is more than a negligible one.
    """

    def __init__(self, max_error: float, error: float = 0.0, tolerance: float = 0.0) -> None:
        self._budget = ErrorBudget(max_error)
        self._most_error = self._budget.part(shares.TENSOR_TRAIN.most)
        if error > self._most_error:
            raise too_entangled(max_error)
        tolerance = max(tolerance, self._budget.part(shares.TENSOR_TRAIN.negligible_bond))
        super().__init__(tolerance, MAX_FITTED_BOND, error)

    def record(self, kept: Truncation) -> None:
        """Add what a bond has lost to the error, and check both the error and the bond's width."""
        super().record(kept)
        if self.error > self._most_error or kept.lost_beyond(MAX_BOND) > self._budget:
            raise too_entangled(self._budget)


def too_entangled(infidelity: float) -> OutOfReach:
    """Return the error that refuses a state whose bonds are too wide for a circuit."""
    return OutOfReach(
        f"At infidelity {infidelity:.2g}, f needs bonds beyond the limit of {MAX_BOND} for method="
        f'"mps". {OTHER_METHODS}'
    )


def tensor_train(function: GridFunction, budget: ErrorBudget) -> TensorTrain:
    """Return the train of a function, from all its values or else from its piecewise fit.

    The train is far more accurate than ``budget``, unless its bonds would then be too wide.
    """
    if function.sampled.is_whole:
        return train_of_values(function.sampled.values, budget)
    fit = function.analysis.fit
    if fit is None:
        raise OutOfReach(
            'method="mps" needs all values of f or a fit to them, and an oracle on a grid this '
            'large gives neither. Use method="amplified".'
        )
    fit, error = _tabulable_fit(function, fit, budget)
    return train_of_pieces(Pieces.of(fit), fit.bits, BudgetedTrainBuilder(budget, error))


def train_of_values(values: Values, max_error: float) -> TensorTrain:
    """Return the train of the state that is proportional to ``values``."""
    return BudgetedTrainBuilder(max_error).compress_vector(values)


def train_of_cores(
    cores: Sequence[Values], max_error: float, error: float, tolerance: float = 0.0
) -> TensorTrain:
    """Return the train of a product of cores that is a unit vector, or a projection of one.

    The weight that was projected away, 1 less the squared norm, is added to ``error``. The
    arguments are those of :class:`BudgetedTrainBuilder`.
    """
    chain = orthogonalise(cores)
    projected_away = 1 - min(chain.norm, 1) ** 2
    return BudgetedTrainBuilder(max_error, error + projected_away, tolerance).compress_chain(chain)


def train_of_comb(comb: Comb, budget: ErrorBudget, *, is_upwards: bool) -> TensorTrain:
    """Return the train that passes the variables of a comb in the order of its spine.

    Args:
        is_upwards: Whether each variable starts with its lowest bit, and not its highest.
    """
    tolerance = budget.part(shares.MPS_TRAIN.conversion).equal_part(sum(map(len, comb.teeth)))
    comb = Comb.canonical(comb.order, comb.teeth, comb.spine, tolerance, comb.error)
    return train_of_cores(comb.train_cores(is_upwards=is_upwards), budget, comb.error, tolerance)


def _tabulable_fit(
    function: GridFunction, fit: Piecewise, budget: ErrorBudget
) -> tuple[Piecewise, float]:
    """Return the function's own fit, or a coarser one if that is too detailed, and its error."""
    size = math.prod(table_shape(fit))
    degree = _COARSE_DEGREES.get(len(fit.bits))
    if size <= (_MAX_QUICK_TABLE if degree else _MAX_TABLE):
        return fit, fit_error(function, budget)
    if degree:
        for share in (shares.MPS_TRAIN.coarse_fit, shares.MPS_TRAIN.coarsest_fit):
            fit = fit_mean_error(function.sampled, degree, budget.part(share), _MAX_COARSE_SEGMENTS)
            size = math.prod(table_shape(fit))
            if size <= _MAX_TABLE:
                fresh = resampled(function, seed=1)
                return fit, fresh.infidelity(fit(fresh.indices)) + fit_error(function, budget)
    raise OutOfReach(
        f'The fit to f is too detailed for method="mps": it takes {size:,} coefficients, and the '
        f"limit is {_MAX_TABLE:,}. {OTHER_METHODS}"
    )
