"""Applications on the samplers of Qiskit, Aer and fake backends, with and without noise."""

import io
import threading

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import InstructionProperties, generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler

from qiskit_rank1 import AdiabaticStatePrep, ExactSampler, StatePrep, estimate_norm, sample, verify
from qiskit_rank1.applications import execution
from qiskit_rank1.core import progress
from qiskit_rank1.hardware import limits
from tests.applications.cases import uniform


def on_aer(seed, **options):
    return BackendSamplerV2(backend=AerSimulator(**options), options={"seed_simulator": seed})


@pytest.mark.parametrize("make", [AerSampler, StatevectorSampler])
def test_other_samplers_need_no_pass_manager(make):
    low, high = estimate_norm([1, 2], 1, rtol=0.1, confidence=0.999, sampler=make(seed=1)).interval
    assert low <= 2.5 <= high
    assert set(sample([0, 1, 1, 0], 2, 50, sampler=make(seed=1))) == {0.25, 0.5}


def test_aer_holds_three_qubits():
    estimate = verify(uniform(3), lambda x: x, confidence=0.999, sampler=AerSampler(seed=1))
    assert estimate.interval[0] <= 0.7 <= estimate.interval[1]


@pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
@pytest.mark.parametrize("has_pass_manager", [True, False])
def test_a_backend_gets_its_own_instructions(has_pass_manager):
    backend = GenericBackendV2(4, coupling_map=[[0, 1], [1, 2], [2, 3]], noise_info=False, seed=1)
    manager = generate_preset_pass_manager(1, backend, seed_transpiler=1)

    class StrictSampler(BackendSamplerV2):
        def run(self, pubs, *, shots=None):
            assert set(pubs[0].count_ops()) <= set(backend.operation_names)
            return super().run(pubs, shots=shots)

    sampler = StrictSampler(backend=backend, options={"seed_simulator": 1})
    chosen = manager if has_pass_manager else None
    seed = None if has_pass_manager else 1
    estimate = verify(
        uniform(1), [1, 0], shots=500, sampler=sampler, pass_manager=chosen, seed=seed
    )
    assert estimate.value == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize(("ancillas", "fault"), [("reset", "resets"), ("postselect", "before its")])
def test_statevector_sampler_is_refused_what_it_would_get_wrong(ancillas, fault):
    crude = AdiabaticStatePrep(np.exp, 2, steps=3, total_time=3, ancillas=ancillas)
    with pytest.raises(ValueError, match=fault):
        verify(crude, np.exp, sampler=StatevectorSampler())


def test_shots_that_are_only_noise_give_no_estimate():
    noise = NoiseModel()
    noise.add_all_qubit_readout_error(ReadoutError([[0.5, 0.5], [0.5, 0.5]]))
    sampler = AerSampler(seed=1, options={"backend_options": {"noise_model": noise}})
    with pytest.raises(RuntimeError, match="too noisy"):
        estimate_norm([1, 2], 1, sampler=sampler)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_while_the_sampler_runs_and_only_on_a_terminal(is_terminal, monkeypatch):
    has_shown = threading.Event()

    class Terminal(io.StringIO):
        def isatty(self):
            return is_terminal

        def write(self, text):
            if "0 shots done" in text:
                has_shown.set()
            return super().write(text)

    class SlowSampler(ExactSampler):
        def run(self, pubs, *, shots=None):
            has_shown.wait(30 if is_terminal else 0.1)
            return super().run(pubs, shots=shots)

    monkeypatch.setattr("sys.stderr", stream := Terminal())
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.01)
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0.01)
    sample([1, 2], 1, 10, sampler=SlowSampler())
    assert has_shown.is_set() == stream.getvalue().endswith("\r") == is_terminal


@pytest.mark.parametrize("make", [AerSampler, StatevectorSampler, ExactSampler, on_aer])
def test_a_seeded_sampler_does_not_repeat_its_shots(make, monkeypatch):
    monkeypatch.setattr(execution, "_EXACT_JOB_SHOTS", 500)
    monkeypatch.setattr(limits, "MAX_JOB_SHOTS", 500)
    first, second = sample([1, 3], 1, 1000, sampler=make(seed=1)).reshape(2, -1)
    assert np.mean(first == second) == pytest.approx(10 / 16, abs=0.1)


@pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
def test_aers_imitation_of_a_device_gets_that_devices_instructions():
    line = [[0, 1], [1, 2], [2, 3]]
    sampler = AerSampler.from_backend(GenericBackendV2(4, coupling_map=line, seed=1), seed=1)
    assert 0.3 < verify(uniform(1), [1, 0], shots=200, sampler=sampler, seed=1).value < 0.7


class Recorder(BaseSamplerV2):
    """A sampler that records its circuits, and runs them without noise from one fixed seed."""

    def __init__(self, backend=None):
        self.backend, self.circuits, self.shots = backend, [], []

    def run(self, pubs, *, shots=None):
        self.circuits += pubs
        self.shots.append(shots)
        return ExactSampler(seed=1).run(pubs, shots=shots)


def test_shots_are_split_into_jobs_and_repeats_are_noticed(monkeypatch):
    assert limits.MAX_JOB_SHOTS == 10**7
    monkeypatch.setattr(limits, "MAX_JOB_SHOTS", 400)
    sampler = Recorder()
    with pytest.warns(UserWarning, match="same shots in two jobs"):
        assert len(sample([1, 3], 1, 1000, sampler=sampler)) == 1000
    assert sampler.shots == [400, 400, 200]


@pytest.mark.sweep
@pytest.mark.parametrize("gate", ["ecr", "cz", "cx"])
@pytest.mark.parametrize("way", ["backend_options", "run_options", "from_backend", "backend"])
def test_noise_reaches_the_circuit_whatever_gate_carries_it(gate, way):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.2, 2), gate)
    if way == "from_backend":
        sampler = AerSampler.from_backend(AerSimulator(noise_model=noise), seed=1)
    elif way == "backend":
        sampler = on_aer(1, noise_model=noise)
    else:
        sampler = AerSampler(seed=1, options={way: {"noise_model": noise}})
    # So much noise leaves the control qubit at random.
    estimate = verify(StatePrep([1, 2], 1), [1, 2], shots=200, sampler=sampler)
    assert estimate.value == pytest.approx(0.5, abs=0.12)


def test_noise_on_particular_couplers_needs_a_coupling_map():
    noise = NoiseModel()
    noise.add_quantum_error(depolarizing_error(0.2, 2), "cx", [0, 1])
    sampler = AerSampler(seed=1, options={"backend_options": {"noise_model": noise}})
    with pytest.warns(UserWarning, match="no coupling map"):
        verify(uniform(1), [1, 0], shots=10, sampler=sampler)


def test_circuits_avoid_broken_couplers():
    ring = [(q, (q + 1) % 8) for q in range(8)]
    backend = GenericBackendV2(8, coupling_map=ring + [pair[::-1] for pair in ring], seed=1)
    for pair in (0, 1), (1, 0):
        backend.target.update_instruction_properties("cx", pair, InstructionProperties(error=1))
    sampler = Recorder(backend)
    assert set(sample([0, 0, 1, 2, 0, 0, 3, 0], 3, 30, sampler=sampler, seed=1) * 8) <= {2, 3, 6}
    (isa,) = sampler.circuits
    pairs = [{isa.find_bit(qubit).index for qubit in step.qubits} for step in isa.data]
    assert {1, 2} in pairs
    assert {0, 1} not in pairs


@pytest.mark.parametrize("has_pass_manager", [True, False])
def test_too_small_a_backend_is_named(has_pass_manager):
    backend = GenericBackendV2(3, seed=1)
    manager = generate_preset_pass_manager(1, backend) if has_pass_manager else None
    with pytest.raises(ValueError, match=r"generic_backend_3q has only 3.*num_state_qubits"):
        verify(uniform(3), np.exp, sampler=Recorder(backend), pass_manager=manager)


def test_a_seed_that_has_nothing_to_seed_is_warned_of():
    with pytest.warns(UserWarning, match="seed is ignored"):
        sample([1, 2], 1, 10, sampler=ExactSampler(), seed=1)
