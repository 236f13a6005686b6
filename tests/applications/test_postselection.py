"""Dropping the failed shots from a sampler's result and from counts."""

import pytest
from qiskit import ClassicalRegister, QuantumCircuit

from qiskit_rank1 import ExactSampler, HadamardTestStatePrep, keep_successful


@pytest.fixture(scope="module")
def circuit():
    circuit = QuantumCircuit(2)
    HadamardTestStatePrep([0, 1], 1).append_to(circuit, [0])
    circuit.add_register(ClassicalRegister(2, "x"))
    HadamardTestStatePrep([1, 0], 1).append_to(circuit, [1])
    circuit.measure([0, 1], circuit.cregs[1])
    return circuit


def test_keeps_the_shots_in_which_every_preparation_succeeds(circuit):
    result = ExactSampler(seed=1).run([circuit], shots=4000).result()
    kept = keep_successful(result)
    assert list(kept.keys()) == ["x"]
    assert kept.x.get_counts() == {"01": pytest.approx(1000, rel=0.1)}
    assert keep_successful(result[0]).x == kept.x
    assert keep_successful(result[0].join_data().get_counts(), circuit) == kept.x.get_counts()


def test_counts_may_have_spaces(circuit):
    counts = {"00 01 00": 5, "00 11 00": 2, "10 01 00": 7, "00 01 01": 9}
    assert keep_successful(counts, circuit) == {"01": 5, "11": 2}


def test_bad_input_is_refused(circuit):
    with pytest.raises(TypeError, match="pass the circuit"):
        keep_successful({"0": 1})
    with pytest.raises(ValueError, match="6 clbits"):
        keep_successful({"01": 1}, circuit)
    with pytest.raises(ValueError, match="nothing but its postselection"):
        keep_successful(ExactSampler().run([HadamardTestStatePrep([0, 1], 1)]).result())


def test_registers_of_other_names_must_be_named():
    prep = HadamardTestStatePrep([0, 1], 1, infidelity=1e-6)
    circuit = QuantumCircuit(prep.num_qubits, prep.num_clbits).compose(prep)
    circuit.add_register(ClassicalRegister(1, "x"))
    circuit.measure(0, circuit.cregs[1])
    result = ExactSampler(seed=1).run([circuit]).result()
    counts = result[0].join_data().get_counts()
    for given in (result, counts):
        with pytest.raises(ValueError, match="append_to"):
            keep_successful(given, circuit)
        with pytest.raises(ValueError, match="'d'"):
            keep_successful(given, circuit, registers=["d"])
    kept = keep_successful(counts, circuit, registers=["c"])
    assert kept == keep_successful(result, registers="c").x.get_counts()
    assert kept == {"1": pytest.approx(512, rel=0.15)}
