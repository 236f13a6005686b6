"""Independent references, made from dense matrices and the user's own function."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from scipy.linalg import expm

from qiskit_rank1 import simulate
from qiskit_rank1.engine import map_basis_states

FAST = {"schedule": "resonant", "ancillas": "reflect"}


def normal(x):
    return np.exp(-((x - 0.5) ** 2) / 0.02)


def lognormal(x):
    with np.errstate(all="ignore"):
        return np.where(x > 0, np.exp(-(np.log(x) ** 2) / 0.5) / x, 0)


def slater(x):
    return np.exp(-10 * np.abs(x - 0.5))


def gaussian(centre, sigma):
    return lambda x: np.exp(-((x - centre) ** 2) / (2 * sigma**2))


def points(n, low=0.0, high=1.0):
    return low + (high - low) * np.arange(2**n) / 2**n


def normalised(values):
    values = np.asarray(values, complex)
    values = values / np.abs(values).max()
    return values / np.linalg.norm(values)


def swap_matrix(entries):
    """S_A on (ancilla, main): it takes |j>|k> to A[j, k] |k>|j>."""
    size = len(entries)
    matrix = np.zeros((size**2, size**2), complex)
    for j, k in np.ndindex(size, size):
        matrix[k * size + j, j * size + k] = entries[j, k]
    return matrix


def adiabatic_state(values, fractions, durations, ancillas, start=1.0):
    """The main register's density matrix after a run, unnormalised if it is postselected."""
    size = len(values)
    values = values / np.sqrt(np.mean(np.abs(values) ** 2))
    plus = np.full((size, size), 1 / size)
    project = np.kron(plus, np.eye(size))
    joint = np.kron(plus, plus)

    def main(joint):
        return np.einsum("jkjl->kl", joint.reshape((size,) * 4))

    for s, duration in zip(fractions, durations, strict=True):
        f_s = (1 - s) * start + s * values
        step = expm(1j * duration * swap_matrix(np.outer(f_s, f_s.conj())))
        if ancillas == "reflect":
            step = (2 * project - np.eye(size**2)) @ step
        joint = step @ joint @ step.conj().T
        if ancillas != "reflect":
            joint = np.kron(plus, main(joint if ancillas == "reset" else project @ joint @ project))
    return main(joint if ancillas == "reset" else project @ joint @ project)


def assert_promise(prep, values, infidelity, circuit=None):
    """The gates give the state of ``values`` within the request, and the prediction is close."""
    target = normalised(values)
    np.testing.assert_allclose(prep.target_state().data, target, atol=1e-7)
    result = simulate(prep if circuit is None else circuit)
    simulated = result.infidelity_to(prep)
    assert simulated <= infidelity
    assert abs(prep.infidelity - simulated) <= 0.1 * simulated + 1e-12
    assert abs(result.success_probability / prep.success_probability - 1) < 0.02
    if circuit is None and not {"reset", "measure"} & set(prep.count_ops()):
        overlap = np.vdot(target, result.statevector().data)
        assert abs(overlap - 1) <= infidelity + 0.05 * np.sqrt(infidelity), "wrong global phase"


def matrix_on_clean_ancillas(circuit_or_gate, num_qubits):
    """The block of the operator in which all later qubits start and end at 0."""
    columns = []
    for column in range(2**num_qubits):
        circuit = QuantumCircuit(circuit_or_gate.num_qubits, circuit_or_gate.num_clbits)
        for bit in range(num_qubits):
            if column >> bit & 1:
                circuit.x(bit)
        circuit.compose(circuit_or_gate, inplace=True)
        columns.append(simulate(circuit).statevector(range(num_qubits)).data)
    return np.array(columns).T


def run_registers(gate, widths, rows):
    """Each row of register values after the gate, which must add no phase and leave no garbage."""
    places = np.cumsum([0, *widths]).tolist()
    inputs = [sum(int(v) << at for v, at in zip(row, places, strict=False)) for row in rows]
    outputs, phases = map_basis_states(gate, inputs)
    np.testing.assert_allclose(phases, 1, atol=1e-10)
    assert not any(output >> places[-1] for output in outputs), "dirty work qubits"
    return [
        tuple(output >> at & (2**width - 1) for at, width in zip(places, widths, strict=False))
        for output in outputs
    ]


def transpiled_cx(circuit):
    flat = transpile(circuit, basis_gates=["cx", "rz", "sx", "x"], optimization_level=0)
    return flat.count_ops().get("cx", 0)
