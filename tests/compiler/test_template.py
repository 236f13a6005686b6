"""One parameterised circuit prepares every row of a batch, by its gates."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from qiskit import QuantumCircuit, qasm3, qpy, transpile
from qiskit.circuit import Parameter, ParameterVector
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeKingston, FakeManilaV2
from scipy import sparse

from qiskit_rank1 import ExactSampler, StatePrepTemplate

ROUND_OFF = 1e-12


def random_rows(count, length, dtype=float):
    rng = np.random.default_rng(length)
    rows = rng.normal(size=(count, length))
    return rows + 1j * rng.normal(size=rows.shape) if dtype is complex else rows


def unit(rows, n):
    rows = np.asarray(rows)
    rows = rows / np.abs(rows).max(axis=-1, keepdims=True)
    padded = np.zeros((*rows.shape[:-1], 2**n), rows.dtype)
    padded[..., : rows.shape[-1]] = rows
    return padded / np.linalg.norm(padded, axis=-1, keepdims=True)


def states(circuit, values):
    return np.array([Statevector(circuit.assign_parameters(row)).data for row in values])


def assert_prepares(template, rows):
    prepared = states(template, template.parameter_values(rows))
    np.testing.assert_allclose(prepared, unit(rows, template.num_qubits), rtol=0, atol=ROUND_OFF)


def structured_rows(n):
    index = np.arange(2**n)
    product = np.kron([1, 2], random_rows(1, 2 ** (n - 1))[0])
    return np.array(
        [
            index == 0,
            index == index[-1],
            np.ones(2**n),
            -np.ones(2**n),
            (-1.0) ** np.bitwise_count(index),
            np.bitwise_count(index) == 1,  # a W state
            np.isin(index, [0, index[-1]]),  # a GHZ state
            product,
            product + 1e-9 * index,
            10.0 ** -(index * 37 % 200),
            1e300 * (1 + index),
            1e-300 * (1 + index),
        ]
    )


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 6])
def test_amplitudes_and_global_phase(n, dtype):
    rows = np.vstack([random_rows(2, 2**n, dtype), structured_rows(n)])
    assert_prepares(StatePrepTemplate(n, dtype=dtype), rows)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_wide_template(dtype):
    assert_prepares(StatePrepTemplate(11, dtype=dtype), random_rows(2, 2000, dtype))


@pytest.mark.slow
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(arrays(complex, st.integers(1, 16), elements=st.sampled_from([0, 0, 1, -1, 1j, 2, 1e-8])))
def test_rows_with_zeros_and_ties(row):
    for vector in (row, row.real):
        if vector.any():
            n = max(len(vector) - 1, 1).bit_length()
            assert_prepares(StatePrepTemplate(n, dtype=vector.dtype), [vector])


def test_the_smallest_doubles_are_normalised():
    template = StatePrepTemplate(1, dtype=complex)
    prepared = states(template, template.parameter_values([[3 * 5e-324, 4j * 5e-324]]))
    np.testing.assert_allclose(prepared, [[0.6, 0.8j]], atol=ROUND_OFF)


@pytest.mark.parametrize(
    ("n", "real", "complex_"),
    [(1, 0, 0), (2, 1, 1), (3, 3, 3), (5, 17, 25), (6, 34, 56), (8, 132, 246)],
)
def test_cx_gates(n, real, complex_):
    for dtype, expected in ((float, real), (complex, complex_)):
        template = StatePrepTemplate(n, dtype=dtype)
        flat = transpile(template, basis_gates=["cx", "rz", "sx", "x"], optimization_level=0)
        assert flat.count_ops().get("cx", 0) == expected
        assert flat.num_qubits == n


def test_shapes():
    template = StatePrepTemplate(3)
    for shape in [(), (1,), (0,), (2, 3)]:
        values = template.parameter_values(np.ones((*shape, 5)))
        assert values.shape == (*shape, template.num_parameters)
        assert values.dtype == float


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_row_gets_the_same_values_in_any_batch(dtype):
    template = StatePrepTemplate(5, dtype=dtype)
    rows = np.vstack([random_rows(5, 32, dtype), structured_rows(5)])
    together = template.parameter_values(rows)
    many = template.parameter_values(np.broadcast_to(rows, (400, *rows.shape)))
    np.testing.assert_array_equal(many, [together] * 400)
    alone = [template.parameter_values(row) for row in rows]
    np.testing.assert_array_equal(alone, together)


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        pd.DataFrame,
        sparse.csr_array,
        sparse.csr_matrix,
        lambda rows: rows.astype(np.uint8),
        lambda rows: rows.astype(np.float32),
        lambda rows: rows.astype(complex),
    ],
)
def test_forms_of_data(form):
    rows = np.array([[200, 0, 100], [0, 3, 0]])
    template = StatePrepTemplate(2)
    given_rows = form(rows)
    prepared = states(template, template.parameter_values(given_rows))
    np.testing.assert_allclose(prepared, unit(rows, 2), atol=ROUND_OFF)


def test_the_data_is_left_alone():
    rows = random_rows(2, 4)
    StatePrepTemplate(2).parameter_values(rows)
    np.testing.assert_array_equal(rows, random_rows(2, 4))


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        ([[1, 2], [0, 0], [0, 0]], ValueError, "row 1 is zero.*first of 2"),
        ([0, 0], ValueError, "row 0 is zero"),
        ([[[1, 2], [1, 2]], [[1, np.nan], [1, 2]]], ValueError, r"row \(1, 0\) has a NaN"),
        ([[1, 2], [1, 2], [np.inf, 2]], ValueError, "row 2 has a NaN or an infinite"),
        (np.ma.masked_equal([[1, 2], [1, 9]], 9), ValueError, "row 1 has a NaN"),
        ([[1, 2], [1, 2j]], ValueError, "row 1 is complex.*dtype=complex"),
        (np.ones((2, 5)), ValueError, r"rows of 5 entries.*StatePrepTemplate\(3\)"),
        (np.ones((2, 0)), ValueError, "rows of 0 entries"),
        ([[1, 2], [1]], TypeError, "rows of equal length"),
        (["a", "b"], TypeError, "array of numbers"),
        (np.sin, TypeError, "array of numbers"),
        (3, TypeError, "must be a vector"),
    ],
)
def test_bad_data(data, error, message):
    with pytest.raises(error, match=message):
        StatePrepTemplate(2).parameter_values(data)


@pytest.mark.parametrize(
    ("n", "dtype", "error", "message"),
    [
        (0, float, ValueError, "num_state_qubits=0"),
        (21, float, ValueError, "at most 20"),
        (2.0, float, TypeError, "must be an integer"),
        (2, int, ValueError, "use float or complex"),
        (2, "real", ValueError, "use float or complex"),
    ],
)
def test_bad_arguments(n, dtype, error, message):
    with pytest.raises(error, match=message):
        StatePrepTemplate(n, dtype=dtype)


def test_renamed_parameters_keep_their_values():
    template = StatePrepTemplate(3)
    names = np.random.default_rng(0).permutation(template.num_parameters)
    assert_prepares(template.assign_parameters([Parameter(f"p{k}") for k in names]), [[1, 2, -3]])


def test_other_parameters_are_refused():
    template = StatePrepTemplate(2)
    longer = template.copy()
    longer.ry(Parameter("a"), 0)
    doubled = template.assign_parameters([2 * each for each in template.parameters])
    for changed in (longer, doubled, template.assign_parameters({template.parameters[0]: 1})):
        with pytest.raises(ValueError, match="as it was built"):
            changed.parameter_values([1, 2])


@pytest.mark.parametrize("level", [0, 1, 2, 3])
def test_it_is_transpiled_once_and_sampled_as_one_pub(level):
    template = StatePrepTemplate(4)
    rows = np.vstack([random_rows(2, 16), np.eye(16)[5]])
    measured = template.measure_all(inplace=False)
    fitted = transpile(measured, FakeManilaV2(), optimization_level=level, seed_transpiler=1)
    assert fitted.parameters == template.parameters
    pub = (fitted, template.parameter_values(rows))
    bits = SamplerV2(seed=1).run([pub], shots=4000).result()[0].data.meas
    for index, expected in enumerate(unit(rows, 4) ** 2):
        counts = np.bincount(bits.array[index, :, 0], minlength=16)
        np.testing.assert_allclose(counts / 4000, expected, atol=0.03)


@pytest.mark.parametrize("sampler", [StatevectorSampler(seed=1), ExactSampler(seed=1)])
def test_other_samplers(sampler):
    template = StatePrepTemplate(4)
    pub = (template.measure_all(inplace=False), template.parameter_values(np.eye(16)[[3, 12]]))
    bits = sampler.run([pub], shots=10).result()[0].data.meas
    assert [bits.get_int_counts(index) for index in (0, 1)] == [{3: 10}, {12: 10}]


@pytest.mark.parametrize(
    ("backend", "estimator"),
    [
        (FakeManilaV2, StatevectorEstimator),
        pytest.param(FakeKingston, EstimatorV2, marks=pytest.mark.slow),
    ],
)
def test_one_pub_on_an_estimator(backend, estimator):
    template = StatePrepTemplate(4, dtype=complex)
    rows = random_rows(3, 16, complex)
    observable = SparsePauliOp(["XYZI", "IIYX"], [1, 0.5])
    fitted = transpile(template, backend(), optimization_level=3, seed_transpiler=1)
    pub = (fitted, observable.apply_layout(fitted.layout), template.parameter_values(rows))
    expected = [(row.conj() @ observable.to_matrix() @ row).real for row in unit(rows, 4)]
    np.testing.assert_allclose(estimator().run([pub]).result()[0].data.evs, expected, atol=1e-9)


def test_a_fidelity_kernel():
    template = StatePrepTemplate(4)
    other = template.assign_parameters(ParameterVector("other", template.num_parameters))
    kernel = template.compose(other.inverse())
    kernel.measure_all()
    fitted = transpile(kernel, basis_gates=["cz", "rz", "sx", "x"], optimization_level=3)
    fitted.remove_final_measurements()
    rows = random_rows(3, 16)
    values = template.parameter_values(rows)
    pairs = [np.concatenate([first, second]) for first in values for second in values]
    overlaps = states(fitted, pairs)[:, 0].reshape(3, 3)
    expected = unit(rows, 4) @ unit(rows, 4).T
    np.testing.assert_allclose(np.abs(overlaps), np.abs(expected), atol=ROUND_OFF)


def test_under_a_control_the_global_phase_shows():
    template = StatePrepTemplate(2, dtype=complex)
    row = random_rows(1, 4, complex)[0]
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.append(template.to_gate().control(1, annotated=False), range(3))
    (state,) = states(circuit, [template.parameter_values(row)])
    np.testing.assert_allclose(state[1::2] * 2**0.5, unit(row, 2), atol=ROUND_OFF)


def through_qpy(circuit):
    file = io.BytesIO()
    qpy.dump(circuit, file)
    return qpy.load(io.BytesIO(file.getvalue()))[0]


@pytest.mark.parametrize(
    "again",
    [
        copy.deepcopy,
        QuantumCircuit.copy,
        QuantumCircuit.decompose,
        lambda circuit: pickle.loads(pickle.dumps(circuit)),
        lambda circuit: circuit.inverse().inverse(),
        lambda circuit: circuit.reverse_ops().reverse_ops(),
        lambda circuit: circuit.reverse_bits().reverse_bits(),
        lambda circuit: circuit.power(1),
        through_qpy,
    ],
)
def test_copies_take_the_same_values(again):
    template = StatePrepTemplate(4)
    rows = random_rows(1, 16)
    prepared = states(again(template), template.parameter_values(rows))
    np.testing.assert_allclose(prepared, unit(rows, 4), atol=ROUND_OFF)


def test_a_pickle_still_finds_values():
    assert_prepares(pickle.loads(pickle.dumps(StatePrepTemplate(4))), random_rows(1, 16))


def test_openqasm():
    template = StatePrepTemplate(4)
    rows = random_rows(1, 16)
    loaded = qasm3.loads(qasm3.dumps(template))
    prepared = states(loaded, template.parameter_values(rows))
    np.testing.assert_allclose(prepared, unit(rows, 4), atol=ROUND_OFF)
