"""Each of these fails if Qiskit or Aer changes a private name that the package relies on."""

import pytest
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.circuit.library import XGate
from qiskit.primitives import StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2

from qiskit_rank1.core.qiskit_private import (
    hidden_backend,
    narrow_layout,
    seed_attribute,
    unchecked_append,
)


def test_aers_sampler_holds_its_backend():
    simulator = AerSimulator()
    assert hidden_backend(SamplerV2.from_backend(simulator)) is simulator


@pytest.mark.parametrize("make", [SamplerV2, StatevectorSampler])
def test_a_samplers_seed_can_be_replaced(make):
    sampler = make(seed=1)
    setattr(sampler, seed_attribute(sampler), 2)
    assert sampler.seed == 2


def test_a_layout_can_be_narrowed():
    isa = transpile(QuantumCircuit(3), coupling_map=[[0, 1], [1, 2]], initial_layout=[2, 0, 1])
    narrow_layout(isa, 2)
    assert isa.layout.final_index_layout() == [2, 0]


def test_an_unchecked_append():
    circuit, expected = QuantumCircuit(2), QuantumCircuit(2)
    unchecked_append(circuit)(CircuitInstruction(XGate(), circuit.qubits[1:]))
    expected.x(1)
    assert circuit == expected


def test_qiskit_calls_the_hooks_of_a_gate():
    class Hooked(Gate):
        def _define(self):
            self.definition = QuantumCircuit(1, name="defined")

        def _qasm_decomposition(self):
            return Hooked("exported", 1, [])

    circuit = QuantumCircuit(1)
    circuit.append(Hooked("hooked", 1, []), [0])
    assert circuit.data[0].operation.definition.name == "defined"
    assert "gate exported" in qasm2.dumps(circuit)
