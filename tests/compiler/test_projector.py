import numpy as np
import pytest
from scipy.linalg import expm

from qiskit_rank1 import FunctionOracle, OutOfReach, Rank1Evolution
from qiskit_rank1.arithmetic import LookupGate
from tests.reference import matrix_on_clean_ancillas, normal, points


def exact(values, time):
    return expm(-1j * time * np.outer(values, np.conj(values)) / len(values))


def worst_squared_distance(circuit, unitary):
    """Over all inputs, with whatever is left in the ancillas counted as error."""
    agreement = unitary.conj().T @ matrix_on_clean_ancillas(circuit, len(unitary).bit_length() - 1)
    return 2 - np.linalg.eigvalsh(agreement + agreement.conj().T)[0]


@pytest.mark.parametrize(
    ("f", "n", "time", "infidelity"),
    [
        (normal, 5, 10, 1e-2),
        (normal, 5, -0.3, 1e-6),
        (lambda x: 3 * np.exp(4j * x * x) * (x - 0.4), 4, 1e5, 1e-4),
        (np.exp, 1, 2, 1e-8),
        (np.exp, 2, 0, 1e-8),
    ],
)
def test_the_infidelity_is_that_of_the_worst_input(f, n, time, infidelity):
    evolution = Rank1Evolution(f, n, time, synthesis="projector", infidelity=infidelity)
    distance = worst_squared_distance(evolution, exact(f(points(n)), time))
    assert distance <= infidelity
    assert evolution.infidelity == pytest.approx(distance, rel=0.1, abs=1e-10)
    assert (evolution.steps, evolution.success_probability) == (None, 1)


@pytest.mark.parametrize(("count", "state"), [(1, 1), (2, 1)])
def test_control(count, state):
    values = np.array([[1, 2j], [-1, 0.5]])
    evolution = Rank1Evolution(values, (1, 1), 1.3, synthesis="projector", infidelity=1e-8)
    unitary, on = exact(values.ravel(order="F"), 1.3), np.diag(np.arange(2**count) == state)
    expected = np.kron(unitary, on) + np.kron(np.eye(4), np.eye(2**count) - on)
    assert worst_squared_distance(evolution.control(count, ctrl_state=state), expected) <= 1e-8


def test_a_users_oracle():
    table = [3, 0, 1, 2, 2, 1, 0, 3]
    oracle = FunctionOracle.from_circuit(LookupGate(table, 2), 3, 2)
    evolution = Rank1Evolution(oracle, 3, 0.8, synthesis="projector", infidelity=1e-5)
    assert worst_squared_distance(evolution, exact(table, 0.8)) <= 1e-5


def test_a_norm_that_is_only_sampled_is_refused_over_a_long_time():
    hashed = FunctionOracle.pseudo_random(20)
    assert Rank1Evolution(hashed, 20, 100, synthesis="projector").infidelity <= 1e-3
    unknown = FunctionOracle.from_circuit(hashed.definition, 20, 8)
    with pytest.raises(OutOfReach, match="give mean_square"):
        Rank1Evolution(unknown, 20, 0.01, synthesis="projector", infidelity=1e-2)


@pytest.mark.slow
def test_the_cost():
    evolution = Rank1Evolution(normal, 10, 10, synthesis="projector", infidelity=1e-6)
    assert evolution.resources().cx <= 200
    assert evolution.control().resources().cx <= evolution.resources().cx + 6


def test_the_arguments_of_steps_are_not_ignored():
    for option in ({"steps": 3}, {"oracle": "table"}, {"value_bits": 4}):
        with pytest.raises(ValueError, match="has no steps"):
            Rank1Evolution(normal, 3, 1, synthesis="projector", **option)
    with pytest.warns(UserWarning, match='ancillas="reset" is ignored'):
        Rank1Evolution(normal, 3, 1, synthesis="projector", ancillas="reset")
