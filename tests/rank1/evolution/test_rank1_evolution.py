import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy.linalg import expm

from qiskit_rank1 import Rank1Evolution, simulate
from tests.reference import matrix_on_clean_ancillas, points, swap_matrix


def signed(x):
    return 1.5 * np.cos(4 * x) + 0.2


def spiral(x):
    return (0.4 + x) * np.exp(5j * x)


def exact(f, n, time):
    values = f(points(n))
    return expm(-1j * time * np.outer(values, values.conj()) / 2**n)


@pytest.mark.parametrize(
    ("f", "options", "tolerance"),
    [
        (signed, {"oracle": "rotations"}, 1e-12),
        (signed, {"oracle": "table", "value_bits": 24}, 1e-6),
        (signed, {"oracle": "arithmetic", "value_bits": 24}, 1e-6),
        (signed, {"synthesis": "lemma", "value_bits": 24}, 1e-6),
        (spiral, {"synthesis": "lemma", "value_bits": 14}, 1e-3),
    ],
)
@pytest.mark.slow
def test_the_tuned_step_and_the_lemmas_have_the_amplitudes_of_the_exponential(
    f, options, tolerance
):
    step = Rank1Evolution(f, 2, 0.9, steps=1, ancillas="reflect", **options)
    values = f(points(2))
    hadamards = np.kron(np.kron(*[np.array([[1, 1], [1, -1]]) / np.sqrt(2)] * 2), np.eye(4))
    expected = hadamards @ expm(-0.9j * swap_matrix(np.outer(values, values.conj()))) @ hadamards
    np.testing.assert_allclose(matrix_on_clean_ancillas(step, 4), expected, atol=tolerance)


@pytest.mark.sweep
@pytest.mark.parametrize("f", [signed, spiral, lambda x: 0 * x + 0.8, lambda x: (x >= 0.5) * 1.0])
@pytest.mark.parametrize("time", [-1.1, 2.5])
def test_reflections_meet_the_bound_on_every_input(f, time):
    evolution = Rank1Evolution(f, 3, time, ancillas="reflect", infidelity=1e-3)
    agreement = exact(f, 3, time).conj().T @ matrix_on_clean_ancillas(evolution, 3)
    worst = 2 - np.linalg.eigvalsh(agreement + agreement.conj().T)[0]
    assert worst <= evolution.infidelity <= 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("ancillas", ["reset", "postselect"])
@pytest.mark.parametrize("oracle", ["rotations", "table"])
def test_resets_and_postselection_meet_the_bound(ancillas, oracle):
    evolution = Rank1Evolution(signed, 2, 0.5, ancillas=ancillas, oracle=oracle, infidelity=0.02)
    circuit = QuantumCircuit(2)
    evolution.append_to(circuit, [0, 1])
    result, expected = simulate(circuit), exact(signed, 2, 0.5)[:, 0]
    fidelity = (expected.conj() @ result.density_matrix([0, 1]).data @ expected).real
    assert 1 - fidelity <= evolution.infidelity <= 0.02
    assert result.success_probability >= evolution.success_probability - 1e-3


@pytest.mark.parametrize(
    ("f", "synthesis"), [(signed, "auto"), (spiral, "auto"), (signed, "lemma")]
)
@pytest.mark.parametrize(("count", "state"), [(1, None), (2, "01")])
@pytest.mark.slow
def test_control_is_exact_and_leaves_the_oracles_alone(f, synthesis, count, state):
    evolution = Rank1Evolution(
        f, 2, 1.0, steps=2, ancillas="reflect", oracle="table", synthesis=synthesis
    )
    controlled = evolution.control(count, ctrl_state=state)
    active = np.diag(np.arange(2**count) == 1) * 1.0
    expected = np.kron(matrix_on_clean_ancillas(evolution, 2), active) + np.kron(
        np.eye(4), np.eye(2**count) - active
    )
    np.testing.assert_allclose(
        matrix_on_clean_ancillas(controlled, count + 2), expected, atol=1e-10
    )
    assert controlled.resources().toffoli == evolution.resources().toffoli + 2 * (count - 1)


def test_control_works_with_resets():
    controlled = Rank1Evolution(signed, 2, 0.4, infidelity=0.01).control()
    circuit = QuantumCircuit(3)
    circuit.h(0)
    controlled.append_to(circuit, range(3))
    expected = np.column_stack([np.eye(4)[0], exact(signed, 2, 0.4)[:, 0]]).ravel() / np.sqrt(2)
    assert (
        expected.conj() @ simulate(circuit).density_matrix(range(3)).data @ expected
    ).real > 0.99


def test_an_unscaled_huge_function_is_refused():
    with pytest.raises(ValueError, match="scale f down"):
        Rank1Evolution(lambda x: 1e200 * (1 + x), 3, 1.0)
