import numpy as np
import pytest
from scipy.linalg import expm

from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.rank1.planning.controlled_runs import doubling_runs, respond
from qiskit_rank1.rank1.planning.model import run_model
from qiskit_rank1.rank1.planning.nodes import Nodes, group_points
from qiskit_rank1.rank1.planning.plan import predict, predict_settled
from qiskit_rank1.rank1.planning.schedule import Schedule
from tests.reference import points, slater


def nodes_of(values):
    values = values / np.sqrt(np.mean(np.abs(values) ** 2))
    return group_points(
        SampledFunction.whole([len(values).bit_length() - 1], values), values, values
    )[0]


def step_by_step(nodes, schedule):
    return run_model(nodes, schedule, np.array([schedule.total_time])).infidelity(nodes)[0]


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("kind", "time"), [("linear", 7.55), ("linear", 14.45), ("resonant", 3.86)]
)
@pytest.mark.parametrize("ancillas", ["reset", "postselect"])
def test_a_long_run_in_stages_agrees_with_the_run_step_by_step(kind, time, ancillas):
    nodes, schedule = nodes_of(slater(points(4))), Schedule(kind, ancillas, 3000, time)
    assert predict(nodes, schedule).infidelity == pytest.approx(
        step_by_step(nodes, schedule), rel=3e-3
    )


@pytest.mark.parametrize(("twist", "tolerance"), [(0, 1e-8), (1j, 0.01)])
def test_a_few_nodes_stand_for_many(twist, tolerance):
    x = points(8)
    nodes = nodes_of(slater(x - 0.123) * np.exp(twist * (x - 0.62)))
    few, schedule = nodes.compressed(20), Schedule("resonant", "reflect", 12, 3.9)
    assert len(few) < len(nodes) / 3
    assert step_by_step(few, schedule) == pytest.approx(
        step_by_step(nodes, schedule), rel=tolerance
    )


@pytest.mark.parametrize("steps", [4, 5])
def test_controlled_runs_agree_with_the_matrix_exponential(steps):
    nodes = nodes_of(np.array([-0.5, 0.2, 1.0, 2.0]))
    matrix = np.outer(nodes.values, nodes.values)
    swap = np.eye(16).reshape(4, 4, 16).swapaxes(0, 1).reshape(16, 16)
    add_ancillas = np.kron(np.eye(4), np.full((4, 1), 0.5))
    reflection = 2 * add_ancillas @ add_ancillas.T - np.eye(16)
    runs = doubling_runs(0.7, 2, steps)
    for setting, predicted in enumerate(respond(nodes, runs).matrices(nodes)):
        joint = add_ancillas
        for control, run in enumerate(runs):
            for count, duration in enumerate(run.durations * (setting >> control & 1)):
                joint = reflection @ joint if count else joint
                joint = expm(1j * duration * swap * matrix.ravel()) @ joint
        np.testing.assert_allclose(predicted, add_ancillas.T @ joint, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [60, 150, 400])
def test_a_tall_thin_peak_gets_the_nodes_that_it_needs(steps):
    values = np.geomspace(0.3, 30, 300)
    uniform = values**-1.2 / np.linalg.norm(values**-1.2)
    values /= np.linalg.norm(uniform * values)
    nodes = Nodes(values, uniform, uniform * values)
    schedule = Schedule("resonant", "reflect", steps, 3.6)
    exact = predict(nodes, schedule).infidelity
    assert predict_settled(nodes, schedule).infidelity == pytest.approx(exact, rel=0.01)
