import pytest
from qiskit import qasm3
from qiskit.providers.fake_provider import GenericBackendV2

from qiskit_rank1 import HadamardTestStatePrep, StatePrep, fit_to_backend, simulate, verify

VALUES = [1, 2, 2, 1]


@pytest.fixture(scope="module")
def exported():
    isa, report = fit_to_backend(StatePrep(VALUES, 2), GenericBackendV2(2, seed=0))
    return qasm3.loads(qasm3.dumps(isa)), report


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_circuit_from_openqasm_is_simulated_on_its_physical_qubits(exported):
    loaded, report = exported
    assert simulate(loaded).infidelity_to(StatePrep(VALUES, 2), report.state_qubits) < 1e-4
    isa, _ = fit_to_backend(loaded, GenericBackendV2(3, seed=0), measure=True)
    assert simulate(isa).probabilities() == pytest.approx([0.1, 0.4, 0.4, 0.1])


def test_taking_its_first_qubits_for_the_state_is_announced(exported):
    loaded, _ = exported
    with pytest.warns(UserWarning, match="physical qubits"):
        assert simulate(loaded).infidelity_to(StatePrep(VALUES, 2)) < 1e-4
    with pytest.warns(UserWarning, match="physical qubits"):
        assert verify(loaded, VALUES, shots=200, seed=1).value > 0.98
    with pytest.warns(UserWarning, match="physical qubits"):
        assert HadamardTestStatePrep(VALUES, 2, initial=loaded).success_probability > 0.95
