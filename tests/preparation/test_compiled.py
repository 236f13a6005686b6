import numpy as np
import pytest
from qiskit import AncillaRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import XGate
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector

from qiskit_rank1 import AdiabaticStatePrep, Rank1Evolution, StatePrep, fit_to_backend, simulate
from tests.reference import normalised

A, B, C = [1, 2, 3, 4], [4, -1, 0, 2], [1, 1j]


def product(*vectors):
    state = np.ones(1)
    for vector in vectors:
        state = np.kron(state, normalised(vector))
    return state


def test_tensor_products_give_the_product_state():
    a, b, c = (StatePrep(v, len(v) // 2, infidelity=1e-8) for v in (A, B, C))
    for circuit, vectors in [
        (a.tensor(b), (A, B)),
        (a ^ a, (A, A)),
        (a ^ b ^ c, (A, B, C)),
        ((a ^ c) ^ (b ^ c), (A, C, B, C)),
        (a.decompose() ^ b, (A, B)),
    ]:
        np.testing.assert_allclose(Statevector(circuit).data, product(*vectors), atol=1e-4)
        assert not hasattr(circuit, "infidelity")


def test_a_tensor_product_keeps_both_postselections():
    options = {"schedule": "counterdiabatic", "ancillas": "postselect", "infidelity": 1e-4}
    a, b = AdiabaticStatePrep(A, 2, **options), AdiabaticStatePrep(B, 2, **options)
    result = simulate(a ^ b)
    state = [0, 1, b.num_qubits, b.num_qubits + 1]
    assert result.infidelity_to(Statevector(product(A, B)), state) <= 2e-4
    assert result.success_probability == pytest.approx(
        a.success_probability * b.success_probability
    )


@pytest.mark.parametrize("ancillas", ["reset", "postselect", "reflect"])
def test_preparations_share_ancillas(ancillas):
    first = StatePrep(A, 2, method="amplified", infidelity=1e-6)
    second = AdiabaticStatePrep(B, 2, schedule="counterdiabatic", ancillas=ancillas)
    spare = AncillaRegister(max(first.num_ancillas, second.num_ancillas) + 1)
    circuit = QuantumCircuit(QuantumRegister(6), spare)
    for prep, qubits in ((first, [0, 1]), (second, [2, 3]), (first, slice(4, 6))):
        prep.append_to(circuit, qubits, ancillas=spare)
    assert circuit.num_qubits == 6 + len(spare)
    allowed = (2e-3 + 1e-2**0.5) ** 2
    assert simulate(circuit).infidelity_to(Statevector(product(A, B, A)), range(6)) <= allowed


@pytest.mark.parametrize("ancillas", [[], [1, 2, 3], [2, 2, 3], [2, 3, 9], "2"])
def test_unfit_ancillas_are_refused_and_nothing_changes(ancillas):
    circuit, prep = QuantumCircuit(6), StatePrep(A, 2, method="amplified")
    with pytest.raises(ValueError, match="ancillas must"):
        prep.append_to(circuit, [0, 1], ancillas=ancillas)
    assert circuit == QuantumCircuit(6)


def test_a_reversed_evolution_is_a_plain_circuit():
    evolution = Rank1Evolution(C, 1, 0.4, synthesis="projector")
    backwards = evolution.reverse_ops()
    assert not hasattr(backwards, "infidelity")
    np.testing.assert_allclose(
        Operator(backwards).data,
        Operator(evolution.decompose(reps=4).reverse_ops()).data,
        atol=1e-12,
    )
    controlled = Operator(backwards.control(annotated=False)).data
    np.testing.assert_allclose(controlled[1::2, 1::2], Operator(backwards).data, atol=1e-9)


def test_the_own_error_counts_only_while_the_gates_are_those_compiled():
    backend = GenericBackendV2(4, seed=0)
    prep = StatePrep(np.sqrt, 4, infidelity=0.2)
    altered = prep.copy()
    altered.data[0] = CircuitInstruction(XGate(), altered.data[0].qubits[:1])

    def own_fidelity(circuit):
        plain = QuantumCircuit(*circuit.qregs, *circuit.cregs).compose(circuit)
        reports = [fit_to_backend(each, backend)[1] for each in (circuit, plain)]
        return reports[0].expected_fidelity / reports[1].expected_fidelity

    assert prep.infidelity > 1e-4
    for circuit in (prep, prep.measure_all(inplace=False)):
        assert own_fidelity(circuit) == pytest.approx(1 - prep.infidelity)
    for circuit in (prep.reverse_ops(), altered):
        assert own_fidelity(circuit) == 1
