"""A figure of a backend's calibration that is unusable counts as unknown."""

import math

import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import InstructionProperties, QubitProperties
from scipy import stats

from qiskit_rank1 import StatePrep, best_for_backend, fit_to_backend
from tests.reference import normal

UNUSABLE = [math.nan, math.inf, -1e-3]


def set_instruction(backend, name, qubits, **figures):
    old = backend.target[name][qubits]
    new = InstructionProperties(**{"duration": old.duration, "error": old.error, **figures})
    backend.target.update_instruction_properties(name, qubits, new)


def line_with(where, figure, value):
    backend = GenericBackendV2(3, coupling_map=[[0, 1], [1, 0], [1, 2], [2, 1]], seed=0)
    if where == "qubits":
        times = {"t1": 1e-5, "t2": 1e-5, figure: value}
        backend.target.qubit_properties = [QubitProperties(**times) for _ in range(3)]
    else:
        for qubits in list(backend.target[where]):
            if 1 in qubits:
                set_instruction(backend, where, qubits, **{figure: value})
    return backend


@pytest.fixture(scope="module")
def prep():
    return StatePrep([1, 5, 2, 7, 3, 1, 4, 2], 3)


@pytest.mark.parametrize(
    ("where", "figure"),
    [
        ("sx", "error"),
        ("cx", "error"),
        ("measure", "error"),
        ("cx", "duration"),
        ("qubits", "t1"),
        ("qubits", "t2"),
    ],
)
def test_the_circuit_and_the_report_are_those_for_none(prep, where, figure):
    def fitted(value):
        backend = line_with(where, figure, value)
        return fit_to_backend(prep, backend, measure=True, optimization_level=1)

    expected = fitted(None)
    assert 0.8 < expected[1].expected_fidelity < 1
    for value in UNUSABLE:
        assert fitted(value) == expected


def test_an_error_above_one_leaves_no_fidelity_and_the_backend_as_it_was(prep):
    backend = line_with("measure", "error", 1.5)
    assert fit_to_backend(prep, backend, measure=True)[1].expected_fidelity == 0
    assert backend.target["measure"][(1,)].error == 1.5


def test_a_backend_with_only_nan_gives_no_error_rates():
    backend = GenericBackendV2(2, noise_info=False)
    backend.target.update_instruction_properties("sx", (0,), InstructionProperties(error=math.nan))
    with pytest.raises(ValueError, match="no error rates"):
        best_for_backend(normal, 2, backend)


@pytest.mark.slow
def test_one_failed_calibration_does_not_spoil_the_search():
    fake_provider = pytest.importorskip("qiskit_ibm_runtime.fake_provider")

    def best(error):
        backend = fake_provider.FakeManilaV2()
        set_instruction(backend, "sx", (0,), error=error)
        prep = best_for_backend(stats.norm(), 5, backend, domain=(-3, 3))
        return prep.infidelity, fit_to_backend(prep, backend)[1]

    infidelity, report = best(math.nan)
    assert (infidelity, report) == best(None)
    assert infidelity < 0.02
