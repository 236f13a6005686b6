"""The exact series of a formula, and the proof of a series' error, against listed values."""

import math

import numpy as np
import pytest

from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.functions.grid import all_indices
from qiskit_rank1.numerics.walsh import walsh_transform
from qiskit_rank1.oracles.planning.walsh.cell_search import CellSearch
from qiskit_rank1.oracles.planning.walsh.error_proof import prove_error
from qiskit_rank1.oracles.planning.walsh.expansion import SeriesExpander
from qiskit_rank1.oracles.planning.walsh.series import centred, coarsest_first, values_in_cells
from qiskit_rank1.oracles.values import read_values
from tests.formulas import random_formula

PERIOD = 2 * math.pi


def read(f, sizes):
    grid = {"domain": (-1, 1), "encoding": "pointwise", "endpoint": False, "grid_map": None}
    return read_values(f, sizes, **grid)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("f", "sizes"),
    [
        *((random_formula(seed, 1), (15,)) for seed in range(4)),
        *((random_formula(seed, 2, depth=2), (7, 6)) for seed in range(4)),
        (lambda x: 40 * x**2 + np.where(x < 0.3, 1, 0), (15,)),
    ],
)
def test_a_proof_holds_just_above_the_true_error_and_fails_just_below(f, sizes):
    function, points = read(f, sizes), all_indices(sizes)
    search = CellSearch(function.values, PERIOD, 0.03, 0, CX_COUNT)
    for pieces in search.partitions(points[:0], math.inf):
        encoded = values_in_cells(pieces, coarsest_first(sizes), points)
        worst = np.abs(centred(encoded - function.values.source(points), PERIOD)).max()
        if len(next(iter(pieces.values())).masks) < 256:
            assert prove_error(pieces, function.formula, PERIOD, worst + 1e-9).holds
        holds, failures = prove_error(pieces, function.formula, PERIOD, worst - 1e-9)
        assert not holds
        assert len(failures) or len(next(iter(pieces.values())).masks) >= 256


def test_the_series_of_a_polynomial_in_small_functions():
    def f(x, y, z):
        return (x - 2 * y) ** 3 / 5 - np.sin(z) * (x + 1) + abs(y - z) * -x

    function = read(f, (8, 3, 4))
    series = SeriesExpander(function.grid).series(function.formula.output.written)
    exact = function.values.source(all_indices((8, 3, 4)))
    for kept in (series, series.truncated(0.01)):
        table = np.zeros(2**15)
        table[list(kept.terms)] = list(kept.terms.values())
        assert np.abs(walsh_transform(table) - exact).max() <= kept.error
    assert series.error < 1e-12
    assert len(kept.terms) < len(series.terms)
