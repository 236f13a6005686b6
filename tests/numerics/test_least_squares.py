"""The damped least-squares solver, against NumPy's solution of the same problems."""

import numpy as np
import pytest

from qiskit_rank1.numerics.least_squares import Descent, Linearisation, LinearModel, pinning_moves


def ridge(jacobian, residual, damping):
    stacked = np.vstack([jacobian.T, np.sqrt(damping) * np.eye(len(jacobian))])
    return np.linalg.lstsq(stacked, np.append(residual, np.zeros(len(jacobian))))[0]


@pytest.mark.parametrize("shape", [(3, 7), (7, 3)])
def test_each_step_of_a_stack_solves_its_own_damped_problem(shape):
    rng = np.random.default_rng(0)
    jacobians, residuals = rng.normal(size=(2, *shape)), rng.normal(size=(2, shape[1]))
    dampings = np.array([0.5, 1e-3])
    steps = LinearModel(jacobians).step(residuals, dampings)
    np.testing.assert_allclose(steps, list(map(ridge, jacobians, residuals, dampings)))


def test_only_free_parameters_move():
    rng = np.random.default_rng(1)
    jacobian, residual = rng.normal(size=(4, 3)), rng.normal(size=3)
    is_free = np.array([True, False, True, False])
    step = LinearModel(jacobian).step(residual, 0.1, is_free)
    assert not step[~is_free].any()
    np.testing.assert_allclose(step[is_free], ridge(jacobian[is_free], residual, 0.1))


def test_descends_a_curved_valley_from_the_chosen_starts_only():
    def rosenbrock(points, _):
        x, y = points.T
        jacobians = np.array([[[-20 * each, -1], [10, 0]] for each in x])
        return Linearisation.of(jacobians, np.column_stack([10 * (y - x**2), 1 - x]))

    descent = Descent(rosenbrock, np.array([[-1.2, 1], [5, 5], [0, -3]]))
    for _ in range(40):
        descent.advance(np.array([0, 2]))
    np.testing.assert_allclose(descent.best_points, [[1, 1], [5, 5], [1, 1]])
    assert descent.best_losses[1] == np.inf


def test_pinning_is_exact_for_a_linear_problem():
    rng = np.random.default_rng(2)
    jacobian, shifts = rng.normal(size=(4, 9)), rng.normal(size=4)
    is_free = np.array([True, True, False, True])
    rises, moves = pinning_moves(LinearModel(jacobian).curvature, 0, is_free, shifts)
    others = -ridge(jacobian[[1, 3]], shifts[0] * jacobian[0], 0)
    np.testing.assert_allclose(moves[0], [shifts[0], others[0], 0, others[1]])
    assert rises[0] == pytest.approx(np.sum((moves[0] @ jacobian) ** 2))
    assert rises[2] == np.inf
