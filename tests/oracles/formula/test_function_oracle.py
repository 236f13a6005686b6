"""``FunctionOracle`` from a formula, as a user meets it."""

import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2

from qiskit_rank1 import FunctionOracle, FunctionPhase, OutOfReach, StatePrep, simulate
from qiskit_rank1.engine import map_basis_states
from qiskit_rank1.functions.grid import all_indices
from qiskit_rank1.oracles.formula.peak import least_peak
from tests.formulas import untraceable
from tests.oracles.formula.checks import formula_of, inputs, joint_states


def decoded(oracle, bits, points, gate=None):
    """Run an oracle, check its phases and other qubits, and decode its register."""
    states = joint_states(points, bits)
    outputs, amplitudes = map_basis_states(oracle if gate is None else gate, states)
    np.testing.assert_allclose(amplitudes, 1, atol=1e-9)
    assert [output % 2 ** sum(bits) for output in outputs] == states
    return np.array([oracle.decode(output >> sum(bits)) for output in outputs])


def check_oracle(f, bits, value_bits, **options):
    oracle = FunctionOracle(f, bits, value_bits=value_bits, **options)
    points = inputs(bits, 500)
    expected = f(*(points / 2.0 ** np.array(bits)).T)
    assert np.abs(decoded(oracle, bits, points) - expected).max() <= oracle.max_error + 1e-15
    assert oracle.max_error <= 2.0 ** (1 - value_bits) * np.abs(expected).max()
    return oracle


def test_a_maximum_is_a_comparator_and_a_copy():
    oracle = check_oracle(np.maximum, (16, 16), 16)
    assert oracle.method == "formula"
    assert oracle.resources().cx <= 400


def test_a_sum_of_eight_variables():
    assert check_oracle(lambda *x: sum(x), (8,) * 8, 10).resources().cx <= 700


def test_a_complex_function_goes_by_its_parts():
    check_oracle(lambda x, y: (1 + x) * np.exp(3j * x * y), (6, 6), 8, method="formula")


def test_auto_keeps_a_table_that_is_cheaper():
    def f(x, y):
        return np.sin(x * y) / (1 + x + y)

    oracle = check_oracle(f, (3, 3), 10)
    assert oracle.method == "table"
    by_formula = FunctionOracle(f, (3, 3), value_bits=10, method="formula")
    assert oracle.resources().toffoli < by_formula.resources().toffoli


def test_value_bits_refer_to_a_peak_that_no_sample_hits():
    def f(x, y):
        return 1e-6 * x + np.exp(-1e9 * ((x - 0.3) ** 2 + (y - 0.6) ** 2))

    oracle = FunctionOracle(f, (20, 20), value_bits=6, method="formula")
    assert 2**-9 < oracle.max_error <= 2**-5


def test_the_peak_of_a_mixture_in_many_variables_is_found():
    def f(*x):
        return sum(np.exp(-20 * sum((each - centre) ** 2 for each in x)) for centre in (0.2, 0.7))

    assert 0.7 < least_peak(formula_of(f, (6,) * 30)) <= 1


def test_by_name_it_says_what_stopped_the_trace():
    with pytest.raises(OutOfReach, match="cannot be read as a formula"):
        FunctionOracle(untraceable(np.maximum), (4, 4), value_bits=4, method="formula")


def test_it_pickles_and_exports():
    bits = (4, 4)
    oracle = check_oracle(lambda x, y: np.maximum(x * y, 0.2), bits, 8, method="formula")
    points = all_indices(bits)
    expected = decoded(oracle, bits, points)
    assert (decoded(pickle.loads(pickle.dumps(oracle)), bits, points) == expected).all()
    circuit = QuantumCircuit(oracle.num_qubits)
    circuit.append(oracle, circuit.qubits)
    loaded = qasm2.loads(qasm2.dumps(circuit), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
    assert (decoded(oracle, bits, points, loaded) == expected).all()


def test_it_serves_as_f():
    bits = (3, 3)
    oracle = FunctionOracle(lambda x, y: 1 + x + y, bits, value_bits=8, method="formula")
    values = 1 + all_indices(bits).sum(axis=1) / 8
    prep = StatePrep(oracle, bits, infidelity=1e-3)
    assert simulate(prep).infidelity <= 1e-3
    np.testing.assert_allclose(prep.target_state(), values / np.linalg.norm(values), atol=1e-9)
    phase = FunctionPhase(oracle, bits, max_error=1e-3)
    outputs, amplitudes = map_basis_states(phase, range(64))
    assert outputs == list(range(64))
    np.testing.assert_allclose(amplitudes, np.exp(1j * values), atol=1e-3)
