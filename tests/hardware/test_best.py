import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import state_fidelity
from qiskit_aer import AerSimulator
from scipy import stats

from qiskit_rank1 import StatePrep, best_for_backend, fit_to_backend, simulate
from tests.reference import normal, normalised, points

fake_provider = pytest.importorskip("qiskit_ibm_runtime.fake_provider")


def line(error, size=4):
    couplers = [[q + a, q + 1 - a] for q in range(size - 1) for a in (0, 1)]
    backend = GenericBackendV2(size, coupling_map=couplers, seed=0)
    for properties in backend.target["cx"].values():
        properties.error = error
    return backend


@pytest.mark.slow
def test_the_choice_is_the_best_under_simulated_noise():
    backend, target = fake_provider.FakeManilaV2(), normalised(normal(points(5)))
    noisy = AerSimulator.from_backend(backend, method="density_matrix", max_parallel_threads=1)

    def kept(prep):
        isa, report = fit_to_backend(prep, backend)
        isa.save_density_matrix(report.state_qubits)
        return state_fidelity(noisy.run(isa).result().data()["density_matrix"], target)

    by_hand = [
        kept(StatePrep(normal, 5, infidelity=infidelity, method=method))
        for method in ("mps", "grover_rudolph")
        for infidelity in (1e-4, 1e-3, 1e-2, 0.1, 0.5)
    ]
    best = kept(best_for_backend(normal, 5, backend))
    assert best > max(by_hand) - 0.005
    assert best > by_hand[0] + 0.03


@pytest.mark.slow
def test_a_quieter_device_gets_a_finer_circuit():
    rough, fine = (best_for_backend(np.sqrt, 4, line(error)) for error in (3e-2, 1e-5))
    assert rough.resources().cx < fine.resources().cx
    assert fine.infidelity < 1e-3 < rough.infidelity


@pytest.mark.parametrize(
    ("f", "sizes", "options"),
    [
        (stats.norm(1, 2), 3, {"encoding": "integral"}),
        (lambda x, y: np.exp(1j * x * y) * (x - y), (2, 1), {"domain": [(0, 1), (-1, 2)]}),
        ({0: 1, 15: -1}, 4, {}),
        ([1], 1, {"pad": True}),
    ],
)
@pytest.mark.slow
def test_it_takes_the_grid_and_the_forms_of_state_prep(f, sizes, options):
    best, usual = best_for_backend(f, sizes, line(1e-3), **options), StatePrep(f, sizes, **options)
    actual = simulate(best).infidelity_to(usual.target_state())
    assert actual == pytest.approx(best.infidelity, abs=1e-9)
    assert actual < 0.01


@pytest.mark.parametrize(
    ("backend", "size", "error", "message"),
    [
        ("FakeFez", 2, TypeError, "backend must be"),
        (GenericBackendV2(3, noise_info=False), 2, ValueError, "no error rates"),
        (line(0.01), 5, ValueError, "comes to 5.*only 4"),
    ],
)
def test_refusals(backend, size, error, message):
    with pytest.raises(error, match=message):
        best_for_backend(np.exp, size, backend)
