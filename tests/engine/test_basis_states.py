import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import HGate, QFTGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Operator

from qiskit_rank1.engine import map_basis_states

MONOMIAL = ["x", "y", "z", "s", "sdg", "t", "tdg", "cx", "cy", "cz", "cs", "swap", "iswap"]
MONOMIAL += ["ccx", "ccz", "rccx", "rcccx", "cswap", "rz", "p", "cp", "crz", "rzz"]


def fourier_adder(width):
    circuit = QuantumCircuit(2 * width)
    circuit.append(QFTGate(width), range(width, 2 * width))
    for i in range(width):
        for j in range(width - i):
            circuit.cp(2 * np.pi * 2.0 ** (i + j - width), i, width + j)
    circuit.append(QFTGate(width).inverse(), range(width, 2 * width))
    return circuit


def test_agrees_with_the_operator_phases_included():
    rng = np.random.default_rng(1)
    circuit = QuantumCircuit(5, global_phase=0.3)
    for name in rng.choice(MONOMIAL, 300):
        model = get_standard_gate_name_mapping()[name]
        gate = model.base_class(*rng.normal(size=len(model.params)))
        circuit.append(gate, rng.permutation(5)[: gate.num_qubits].tolist())
    inputs = [*range(32), 7, 7]
    outputs, amplitudes = map_basis_states(circuit, inputs)
    assert np.allclose(np.abs(amplitudes), 1, rtol=0, atol=1e-12)
    assert np.allclose(Operator(circuit).data[outputs, inputs], amplitudes, rtol=0, atol=1e-12)


@pytest.mark.parametrize("max_memory", [2**31, 100_000])
def test_follows_branches_inside_an_operation(max_memory):
    outputs, amplitudes = map_basis_states(fourier_adder(4), range(256), max_memory=max_memory)
    assert outputs == [a + 16 * ((a + b) % 16) for b in range(16) for a in range(16)]
    assert np.allclose(amplitudes, 1, rtol=0, atol=1e-12)


def test_any_width():
    circuit = QuantumCircuit(200)
    circuit.ccx(0, 150, 199)
    assert map_basis_states(circuit, [1 + 2**150, 1])[0] == [1 + 2**150 + 2**199, 1]
    assert map_basis_states(circuit, [])[0] == []


def test_refusals():
    with pytest.raises(ValueError, match="superposition"):
        map_basis_states(HGate(), [0, 1])
    with pytest.raises(ValueError, match="inputs"):
        map_basis_states(HGate(), [2])
    wide = QuantumCircuit(80)
    wide.h(range(80))
    with pytest.raises(ValueError, match="superposition"):
        map_basis_states(wide, [5])
    wide.reset(0)
    with pytest.raises(ValueError, match="unitary"):
        map_basis_states(wide, [5])
