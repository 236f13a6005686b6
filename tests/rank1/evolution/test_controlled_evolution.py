import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_statevector
from scipy.linalg import expm

from qiskit_rank1 import Rank1Evolution, simulate
from tests.applications.cases import bump, chirp
from tests.reference import points


@pytest.mark.parametrize("ancillas", ["reset", "postselect", "reflect"])
@pytest.mark.parametrize(("f", "controls", "state"), [(bump, 1, 1), (chirp, 2, 1)])
def test_acts_only_for_the_control_state_and_keeps_the_phase(f, controls, state, ancillas):
    time, values = 0.4, f(points(2))
    controlled = Rank1Evolution(f, 2, time, ancillas=ancillas, infidelity=1e-2).control(
        controls, ctrl_state=state
    )
    start = random_statevector(2 ** (controls + 2), seed=1).data
    circuit = QuantumCircuit(controlled.num_qubits, controlled.num_clbits)
    circuit.unitary(
        np.linalg.qr(np.column_stack([start, np.eye(len(start))]))[0], range(controls + 2)
    )
    circuit.compose(controlled, inplace=True)
    expected = start.reshape(4, -1).copy()
    expected[:, state] = expm(-1j * time * np.outer(values, values.conj()) / 4) @ expected[:, state]
    assert simulate(circuit).infidelity_to(expected.ravel(), range(controls + 2)) <= 1e-2


def test_the_control_adds_no_gate_to_the_oracles():
    evolution = Rank1Evolution(bump, 4, 1.0, ancillas="reflect", oracle="table")
    plain, controlled = evolution.resources(), evolution.control().resources()
    assert (controlled.toffoli, controlled.oracle_calls) == (plain.toffoli, plain.oracle_calls)
    assert plain.cx < controlled.cx < 2 * plain.cx


@pytest.mark.parametrize("state", ["1", "2x", 4])
def test_a_control_state_must_fit_the_controls(state):
    with pytest.raises(ValueError, match="ctrl_state"):
        Rank1Evolution([1, 2], 1, 0.1).control(2, ctrl_state=state)
