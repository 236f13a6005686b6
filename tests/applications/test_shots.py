"""Samplers that return another number of shots than asked, or that would repeat their shots."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit.primitives import (
    BackendSamplerV2,
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubResult,
    StatevectorSampler,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_rank1 import (
    ExactSampler,
    HadamardTestStatePrep,
    estimate_norm,
    expectation,
    find_maximum,
    importance_sample,
    integrate,
    sample,
    verify,
)
from qiskit_rank1.applications.execution import CircuitSeries, Executor
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.circuits.standard import H, Z
from qiskit_rank1.hardware import limits
from qiskit_rank1.simulation.job import ThreadJob
from tests.applications.cases import uniform


class Miscounting(ExactSampler):
    """Returns ``count(shots)`` shots, sorted by outcome as if they were rebuilt from counts."""

    def __init__(self, count):
        super().__init__(seed=1)
        self.count, self.shots, self.calls = count, 0, 0

    def run(self, pubs, *, shots=None):
        coerced = [SamplerPub.coerce(pub, shots) for pub in pubs]
        counts = [self.count(pub.shots) for pub in coerced]
        asked = [(pub.circuit, None, max(n, 1)) for pub, n in zip(coerced, counts, strict=True)]
        results = []
        for pub, count, result in zip(coerced, counts, super().run(asked).result(), strict=True):
            self.shots += count
            self.calls += count * count_resources(pub.circuit).oracle_calls
            data = result.data
            order = np.argsort(data.readout.array[:count, -1])
            bits = {name: BitArray(each.array[order], each.num_bits) for name, each in data.items()}
            results.append(SamplerPubResult(DataBin(**bits)))
        return ThreadJob(lambda: PrimitiveResult(results))


miscounts = pytest.mark.parametrize(
    "count",
    [lambda shots: 3 * shots, lambda shots: shots // 64 * 48 or shots // 2],
    ids=["more", "fewer"],
)

LOOSE = {"rtol": 0.2, "confidence": 0.999}
ESTIMATES = {
    "expectation": (lambda s: expectation([0, 1], [0.3, 0.7], 1, sampler=s, **LOOSE), 0.7),
    "norm_qpe": (lambda s: estimate_norm([1, 2], 1, sampler=s, **LOOSE), 2.5),
    "norm_hadamard": (
        lambda s: estimate_norm([1, 2], 1, method="hadamard", sampler=s, **LOOSE),
        2.5,
    ),
    "norm_amplitude": (
        lambda s: estimate_norm([1, 2], 1, method="amplitude", sampler=s, **LOOSE),
        2.5,
    ),
    "integral_qpe": (lambda s: integrate([1, 2], 1, sampler=s, **LOOSE), 1.5),
    "integral_amplitude": (
        lambda s: integrate([1, 2], 1, method="amplitude", sampler=s, **LOOSE),
        1.5,
    ),
    "verify": (lambda s: verify(uniform(1), [1, 2], shots=300, confidence=0.999, sampler=s), 0.9),
}


@pytest.mark.sweep
@miscounts
@pytest.mark.parametrize("name", ESTIMATES)
def test_an_estimate_rests_on_the_shots_that_came_back(name, count):
    run, truth = ESTIMATES[name]
    estimate = run(sampler := Miscounting(count))
    assert estimate.interval[0] <= truth <= estimate.interval[1]
    assert (estimate.shots, estimate.oracle_calls) == (sampler.shots, sampler.calls)


@miscounts
def test_postselected_shots_are_counted_before_they_are_dropped(count):
    prep, sampler = HadamardTestStatePrep([0, 1], 1), Miscounting(count)
    estimate = verify(prep, [1, 2], shots=300, confidence=0.999, sampler=sampler)
    assert estimate.interval[0] <= 0.8 <= estimate.interval[1]
    assert 300 <= estimate.shots == sampler.shots


@miscounts
@pytest.mark.parametrize(("draw", "chance"), [(sample, 0.75), (importance_sample, 0.9)])
def test_draws_are_as_many_as_asked_and_fair(draw, chance, count):
    draws = draw([1, 3], 1, 1000, domain=(0, 2), sampler=Miscounting(count))
    assert len(draws) == 1000
    assert draws.mean() == pytest.approx(chance, abs=0.05)


@miscounts
def test_a_search_reports_the_shots_that_came_back(count):
    found = find_maximum([1, 2, 5, 3], 2, shots=50, sampler=(sampler := Miscounting(count)))
    assert (found.value, found.shots, found.oracle_calls) == (5, sampler.shots, sampler.calls)


def test_a_sampler_that_returns_nothing_is_an_error():
    with pytest.raises(RuntimeError, match="returned none of the 100 shots"):
        sample([1, 3], 1, 100, sampler=Miscounting(lambda _: 0))


@pytest.mark.slow
def test_ibms_twirling_rounds_the_shots_up():
    runtime = pytest.importorskip("qiskit_ibm_runtime")
    options = {"twirling": {"enable_measure": True}, "simulator": {"seed_simulator": 1}}
    sampler = runtime.SamplerV2(AerSimulator(), options=options)
    assert len(sample([1, 3], 1, 100, sampler=sampler)) == 100
    low, high = ESTIMATES["expectation"][0](sampler).interval
    assert low <= 0.7 <= high
    assert sampler.options.simulator.seed_simulator == 1


def on_seeded_device():
    backend = GenericBackendV2(4, noise_info=False, seed=1)
    backend.set_options(seed_simulator=1)
    return BackendSamplerV2(backend=backend)


SEEDED = {
    "backend": lambda: BackendSamplerV2(backend=AerSimulator(seed_simulator=1)),
    "device": on_seeded_device,
    "backend_options": lambda: AerSampler(options={"backend_options": {"seed_simulator": 1}}),
    "run_options": lambda: AerSampler(options={"run_options": {"seed_simulator": 1}}),
    "from_backend": lambda: AerSampler.from_backend(AerSimulator(seed_simulator=1)),
}


def seeds_of(sampler):
    return sampler._backend.options.seed_simulator, dict(sampler.options.run_options or {})


@pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
@pytest.mark.parametrize("way", SEEDED)
def test_each_job_gets_a_new_seed_and_the_users_is_put_back(way, monkeypatch):
    monkeypatch.setattr(limits, "MAX_JOB_SHOTS", 500)
    sampler = SEEDED[way]()
    options = {"sampler": sampler, "seed": 1 if way == "device" else None}
    draws, again = (sample([1, 3], 1, 1500, **options) for _ in range(2))
    first, second, third = draws.reshape(3, -1)
    assert np.mean([first == second, second == third], 1) == pytest.approx(10 / 16, abs=0.1)
    assert np.array_equal(draws, again)
    assert seeds_of(sampler) == seeds_of(SEEDED[way]())


def test_the_seed_is_put_back_after_a_failed_job(monkeypatch):
    class Failing(BackendSamplerV2):
        def run(self, pubs, *, shots=None):
            if self.backend.options.seed_simulator != 1:
                raise ConnectionError
            return super().run(pubs, shots=shots)

    monkeypatch.setattr(limits, "MAX_JOB_SHOTS", 10)
    sampler = Failing(backend=AerSimulator(seed_simulator=1))
    with pytest.raises(ConnectionError):
        sample([1, 3], 1, 20, sampler=sampler)
    assert sampler.backend.options.seed_simulator == 1


def test_threads_may_share_a_seeded_sampler(monkeypatch):
    monkeypatch.setattr(limits, "MAX_JOB_SHOTS", 20)
    sampler = SEEDED["backend"]()
    with ThreadPoolExecutor(3) as pool:
        runs = list(pool.map(lambda _: sample([1, 3], 1, 200, sampler=sampler), range(3)))
    assert all(np.array_equal(run, runs[0]) for run in runs)
    assert sampler.backend.options.seed_simulator == 1


class Wrapper(BaseSamplerV2):
    """Hands its pubs to another sampler, and counts the jobs."""

    def __init__(self, inner):
        self.inner, self.jobs = inner, 0

    def run(self, pubs, *, shots=None):
        self.jobs += 1
        return self.inner.run(pubs, shots=shots)


@pytest.mark.parametrize(
    "make",
    [
        lambda: StatevectorSampler(seed=1),
        lambda: AerSampler(seed=1),
        lambda: BackendSamplerV2(backend=AerSimulator(seed_simulator=1)),
        lambda: BackendSamplerV2(backend=BasicSimulator(), options={"seed_simulator": 1}),
    ],
)
def test_the_pubs_of_a_seeded_job_do_not_share_their_random_numbers(make):
    program = Program()
    qubit = program.register(1)
    program.apply(H, qubit)
    program.apply(Z, qubit)
    shots = np.arange(1, 13)
    batch = CircuitSeries(program, 0, 1, [0] * len(shots), shots.tolist())
    with Executor("test", sampler := Wrapper(make()), None, None) as executor:
        returned, ones = np.transpose(executor.count_ones([batch], 0)[0])
    assert np.array_equal(returned, shots)
    assert sampler.jobs == 1
    # From one stream, each pub would have the ones of the pub before, and at most one more.
    assert not set(np.diff(ones)) <= {0, 1}
