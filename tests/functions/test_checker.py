"""The shared checker, ranking and climb, and the indices of grids too large to tabulate."""

import numpy as np
import pytest

from qiskit_rank1.functions import grid as grids
from qiskit_rank1.functions.grid import LazyIndices, all_indices, in_blocks, join_index, make_grid
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.functions.sampling.checker import Batch, Checker, Ranking
from qiskit_rank1.functions.sampling.climbing import Climb
from qiskit_rank1.functions.sampling.limits import EvaluationLimit
from qiskit_rank1.functions.windows import find_window


def test_a_ranking_is_a_stable_sort_of_all_its_batches():
    scores = np.random.default_rng(0).integers(0, 40, 300).astype(float)
    ranking = Ranking(1, 25)
    for part in np.array_split(np.arange(300), 7):
        ranking.add(Batch(part[:, None].astype(np.uint64), 2.0 * part), scores[part])
    expected = np.argsort(-scores, kind="stable")[:25]
    np.testing.assert_array_equal(ranking.points[:, 0], expected)
    np.testing.assert_array_equal(ranking.values, 2 * expected)
    np.testing.assert_array_equal(ranking.scores, scores[expected])


def test_a_ranking_drops_low_scores_and_never_an_undefined_one():
    ranking = Ranking(1, 3)
    ranking.add(Batch(all_indices([2]), np.zeros(4)), np.array([1, 5, np.nan, 2]), above=2)
    assert ranking.points[:, 0].tolist() == [2, 1]


def test_a_climber_takes_its_best_step_and_only_upwards():
    climb = Climb(lambda at: 10 - np.abs(at[:, 0] - 5.0), np.array([[1], [5]], np.uint64))
    moved = climb.step(np.array([[[2], [4]], [[4], [7]]], np.uint64))
    assert moved.tolist() == [0]
    assert (climb.points[:, 0].tolist(), climb.heights.tolist()) == ([4, 5], [9, 10])


@pytest.mark.parametrize("count", [10, 40, 200])
def test_the_scan_of_many_variables_is_short_and_reaches_both_corners(count):
    grid = make_grid([4] * count, None, False, None)
    checker = Checker(grid, lambda at: at.sum(axis=1) / count, EvaluationLimit(12))
    values = np.concatenate([batch.values for batch in checker.scan()])
    assert len(values) <= 2**13
    assert (values.min(), values.max()) == (0, 15)


@pytest.mark.parametrize(
    "key", [5, -1, slice(3, 40, 4), [7, 0, -2], np.arange(64) % 3 == 0, np.s_[:, 2], np.s_[2:9, 1:]]
)
def test_lazy_indices_are_read_like_the_table(key):
    np.testing.assert_array_equal(LazyIndices((1, 3, 2))[key], all_indices((1, 3, 2))[key])


def test_lazy_indices_compute_like_the_table():
    lazy, table = LazyIndices((1, 3, 2)), all_indices((1, 3, 2))
    np.testing.assert_array_equal(lazy >> np.uint64(1), table >> np.uint64(1))
    np.testing.assert_array_equal(join_index(lazy, (1, 3, 2)), np.arange(64))
    np.testing.assert_array_equal(in_blocks(lambda at: at.sum(axis=1), lazy), table.sum(axis=1))
    assert lazy.tobytes() == table.tobytes()


def test_an_array_of_many_variables_is_analysed_without_a_table_of_indices(monkeypatch):
    monkeypatch.setattr(grids, "_MAX_KEPT_INDICES", 0)
    monkeypatch.setattr(LazyIndices, "__array__", lambda *_, **__: pytest.fail("It was built."))
    values = 0.5 ** np.bitwise_count(np.arange(2**10))
    function = read_function(values, (2,) * 5, infidelity=1e-3)
    assert isinstance(function.sampled.indices, LazyIndices)
    for factor in function.factors:
        np.testing.assert_allclose(factor.amplitudes(), np.array([4, 2, 2, 1]) / 5)
    assert len(function.factors) == 5
    assert find_window(function.sampled, 1e-6).sizes == (2,) * 5
    means = function.sampled.cell_means([0, 0, 0, 0, 1]) * function.scale
    np.testing.assert_allclose(means, values.reshape(2, -1).mean(axis=1))
