import math
from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ForLoopOp, IfElseOp, Parameter, library
from qiskit.circuit.classical import expr
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Clifford, SparsePauliOp, Statevector, hellinger_fidelity
from qiskit.transpiler import InstructionProperties, QubitProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, device
from scipy import stats

from qiskit_rank1 import AdiabaticStatePrep, ExactSampler, StatePrep, fit_to_backend, simulate
from qiskit_rank1.hardware import limits

fake_provider = pytest.importorskip("qiskit_ibm_runtime.fake_provider")


@cache
def fake(name):
    return getattr(fake_provider, name)()


def ramp(x):
    return 0.2 + x


def line(coupler_errors):
    """A backend with round numbers: qubits in a line, joined by couplers with these errors."""
    size = len(coupler_errors) + 1
    target = Target(num_qubits=size, qubit_properties=[QubitProperties(1e-4, 5e-5)] * size)
    for gate, duration, error in (
        (library.RZGate(Parameter("a")), 0, 0),
        (library.SXGate(), 1e-7, 1e-3),
        (library.Measure(), 1e-6, 2e-2),
    ):
        properties = InstructionProperties(duration, error)
        target.add_instruction(gate, {(qubit,): properties for qubit in range(size)})
    couplers = {(q, q + 1): InstructionProperties(1e-6, e) for q, e in enumerate(coupler_errors)}
    target.add_instruction(library.CZGate(), couplers)
    backend = GenericBackendV2(size, seed=0)
    backend._target = target
    return backend


def used_gates(isa):
    return [(step.name, tuple(isa.find_bit(q).index for q in step.qubits)) for step in isa.data]


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["FakeKingston", "FakeFez"])
@pytest.mark.parametrize("ancillas", ["reset", "postselect", "reflect"])
def test_the_circuit_is_valid_isa_and_prepares_the_same_state(name, ancillas):
    preparation = AdiabaticStatePrep(ramp, 2, steps=2, total_time=3, ancillas=ancillas)
    isa, report = fit_to_backend(preparation, fake(name))
    gates = used_gates(isa)
    assert all(fake(name).target.instruction_supported(*gate) for gate in gates)
    assert simulate(isa).infidelity_to(preparation) == pytest.approx(
        simulate(preparation).infidelity, abs=1e-7
    )
    assert report.two_qubit_gates == isa.count_ops()["cz"]
    assert report.qubits == len({qubit for _, qubits in gates for qubit in qubits})
    assert report.depth == isa.depth()
    assert report.duration == pytest.approx(isa.estimate_duration(fake(name).target))
    assert 0 < report.expected_fidelity < 1 - preparation.infidelity
    assert report.exceeded_limits == ()


def test_the_report_multiplies_gates_readout_and_waits():
    circuit = QuantumCircuit(3)
    circuit.sx(0)
    circuit.cz(0, 1)
    circuit.cz(1, 2)
    _, report = fit_to_backend(circuit, line([0.01, 0.03]), optimization_level=0)
    # Qubit 0 waits for the second CZ. The others wait only before they are entangled.
    wait = (3 + math.exp(-1e-6 / 1e-4) + 2 * math.exp(-1e-6 / 5e-5)) / 6
    assert report.expected_fidelity == pytest.approx(0.999 * 0.99 * 0.97 * wait)
    assert (report.duration, report.depth) == (pytest.approx(2.1e-6), 3)
    _, report = fit_to_backend(circuit, line([0.01, 0.03]), optimization_level=0, measure=True)
    assert report.expected_fidelity == pytest.approx(0.999 * 0.99 * 0.97 * 0.98**3)
    assert "0.903 (predicted)" in str(report)


def test_routing_avoids_broken_couplers():
    backend = fake("FakeKingston")
    chain = QuantumCircuit(120)
    chain.h(0)
    chain.cx(range(119), range(1, 120))
    chain.cx(range(60), range(60, 120))

    def worst(isa):
        return max(backend.target["cz"][q].error for name, q in used_gates(isa) if name == "cz")

    assert worst(transpile(chain, backend, optimization_level=0, seed_transpiler=0)) == 1
    assert worst(fit_to_backend(chain, backend, optimization_level=0)[0]) < 1


def test_broken_couplers_narrow_a_backend():
    with pytest.raises(ValueError, match="only 3 that are connected"):
        fit_to_backend(StatePrep(ramp, 4), line([0.01, 1, 0.01, 0.01]))


def test_a_backend_without_calibration_reports_no_figures_for_it():
    _, report = fit_to_backend(StatePrep(ramp, 3), GenericBackendV2(3, noise_info=False, seed=0))
    assert (report.duration, report.expected_fidelity) == (None, None)
    assert str(report).count("unknown") == 2


def test_a_users_circuit_is_measured_on_all_but_its_ancillas():
    circuit = QuantumCircuit(3)
    circuit.append(Clifford(library.XGate()), [1])
    preparation = AdiabaticStatePrep(ramp, 2, steps=1, total_time=1)
    preparation.append_to(circuit, [2, 0])
    isa, _ = fit_to_backend(circuit, fake("FakeFez"), measure=True)
    assert [(register.name, register.size) for register in isa.cregs] == [("meas", 3)]
    assert not circuit.cregs
    np.testing.assert_allclose(
        simulate(isa).probabilities([2, 0, 1])[4:], simulate(preparation).probabilities(), atol=1e-7
    )


@pytest.mark.parametrize(
    ("build", "backend", "way_out"),
    [
        (lambda: StatePrep(ramp, 6), "FakeManilaV2", "num_state_qubits to 5"),
        (lambda: AdiabaticStatePrep(ramp, 3), "FakeManilaV2", 'method="mps"'),
        (lambda: AdiabaticStatePrep(ramp, 2), "FakeMiami", 'ancillas="reflect"'),
        (lambda: AdiabaticStatePrep(ramp, 2, steps=50, total_time=7), "FakeFez", "limit is 1,000"),
    ],
)
def test_what_cannot_run_is_refused_before_transpiling(build, backend, way_out, monkeypatch):
    monkeypatch.delattr("qiskit_rank1.hardware.fitting.lossless_pass_manager")
    monkeypatch.setattr(limits, "MAX_TWO_QUBIT_GATES", 1000)
    with pytest.raises(ValueError, match=way_out):
        fit_to_backend(build(), fake(backend))


def test_the_way_out_of_a_missing_reset_works():
    preparation = AdiabaticStatePrep(ramp, 2, schedule="resonant", ancillas="reflect")
    isa, _ = fit_to_backend(preparation, fake("FakeMiami"))
    assert simulate(isa).infidelity_to(preparation) <= 1e-2


def test_limits_that_routing_exceeds_are_reported(monkeypatch):
    preparation = AdiabaticStatePrep(ramp, 2, steps=2, total_time=2)
    monkeypatch.setattr(limits, "MAX_TWO_QUBIT_GATES", preparation.resources().cx)
    monkeypatch.setattr(limits, "MAX_CONTROL_INSTRUCTIONS", 100)
    _, report = fit_to_backend(preparation, fake("FakeFez"))
    gates, instructions = report.exceeded_limits
    assert gates.startswith(f"{report.two_qubit_gates} two-qubit gates")
    assert instructions.endswith("control instructions on one qubit, where the limit is 100")


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"circuit": ramp}, TypeError, "circuit"),
        ({"backend": "FakeFez"}, TypeError, "backend object"),
        ({"optimization_level": 4}, ValueError, "optimization_level"),
        ({"measure": "yes"}, TypeError, "measure"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        fit_to_backend(**{"circuit": QuantumCircuit(1), "backend": line([0]), **arguments})


def noise_on(isa, target):
    """Aer's model of the backend, for just the gates in use: all 156 qubits take it 15 s."""
    part = Target(num_qubits=target.num_qubits, qubit_properties=target.qubit_properties)
    gates = set(used_gates(isa))
    for name in {name for name, _ in gates}:
        properties = {qubits: target[name][qubits] for used, qubits in gates if used == name}
        part.add_instruction(target.operation_from_name(name), properties)
    model = NoiseModel(list(part.operation_names))
    for name, qubits, error in device.basic_device_gate_errors(target=part):
        model.add_quantum_error(error, name, qubits)
    for qubits, error in device.basic_device_readout_errors(target=part):
        model.add_readout_error(error, qubits)
    return model


def test_a_five_qubit_normal_survives_the_noise_of_kingston():
    backend = fake("FakeKingston")
    preparation = StatePrep(stats.norm(0.5, 0.1), 5, domain=(0, 1), infidelity=1e-3)
    isa, report = fit_to_backend(preparation, backend, measure=True)
    simulator = AerSimulator(noise_model=noise_on(isa, backend.target), method="density_matrix")
    counts = simulator.run(isa, shots=20_000, seed_simulator=0).result().get_counts()
    fidelity = hellinger_fidelity(counts, preparation.target_state().probabilities_dict())
    assert 0.95 <= fidelity < 0.995  # The upper bound shows that the noise was applied.
    assert report.expected_fidelity == pytest.approx(fidelity, abs=0.06)


@pytest.mark.slow
def test_an_edited_preparation_is_reported_like_any_circuit():
    prep = AdiabaticStatePrep(ramp, 1, steps=1, total_time=1)
    edited = prep.copy()
    edited.rz(0.1, 0)
    own, plain = (fit_to_backend(c, fake("FakeFez"))[1].expected_fidelity for c in (prep, edited))
    assert own == pytest.approx(plain * (1 - prep.infidelity), rel=0.02)


def test_abstract_operations_are_counted_by_their_gates():
    prep, bell = StatePrep(np.exp, 2), QuantumCircuit(2)
    bell.cx(0, 1)
    prep.append(Clifford(bell), [0, 1])
    assert prep.resources().cx == 1


@pytest.mark.slow
@pytest.mark.parametrize("inplace", [True, False])
def test_a_measured_preparation_keeps_its_own_error(inplace):
    prep = AdiabaticStatePrep(np.exp, 1, steps=1, total_time=1)
    measured = prep.measure_all(inplace=inplace) or prep
    plain = QuantumCircuit(*measured.qregs, *measured.cregs).compose(measured)
    own, other = (
        fit_to_backend(c, fake("FakeFez"))[1].expected_fidelity for c in (measured, plain)
    )
    assert prep.infidelity > 0.01
    assert own == pytest.approx(other * (1 - prep.infidelity))


@pytest.mark.slow
@pytest.mark.parametrize("second", ["FakeManilaV2", "FakeKingston"])
@pytest.mark.parametrize(("first", "layout"), [("FakeManilaV2", [4, 0, 2]), ("FakeFez", [9, 7, 5])])
def test_a_transpiled_circuit_keeps_its_qubits(first, layout, second):
    with pytest.warns(UserWarning, match="is below 1e-08"):
        prep = StatePrep([0, 3, 0, 0, 1, 0, 2, 1], 3, infidelity=1e-10)
    routed = transpile(prep, fake(first), initial_layout=layout, seed_transpiler=0)
    isa, report = fit_to_backend(routed, fake(second))
    assert simulate(isa).infidelity_to(prep) < 1e-8
    assert list(report.state_qubits) == isa.layout.final_index_layout()
    assert SparsePauliOp("ZII").apply_layout(isa.layout).num_qubits == isa.num_qubits
    isa, _ = fit_to_backend(routed, fake(second), measure=True)
    counts = ExactSampler(seed=0).run([isa]).result()[0].data.meas.get_counts()
    assert set(counts) == {"001", "100", "110", "111"}


def test_a_transpiled_circuits_ancillas_stay_unmeasured():
    prep = AdiabaticStatePrep(ramp, 1, steps=1, total_time=1)
    backend = fake("FakeManilaV2")
    routed = transpile(prep, backend, seed_transpiler=0, scheduling_method="alap")
    assert fit_to_backend(routed, backend, measure=True)[0].num_clbits == 1


def test_gates_inside_control_flow_are_counted():
    backend = line([0.01])
    backend.target.add_instruction(IfElseOp, name="if_else")
    backend.target.add_instruction(ForLoopOp, name="for_loop")
    circuit = QuantumCircuit(2, 1)
    circuit.measure(0, 0)
    flag = circuit.add_var("flag", expr.lift(circuit.clbits[0]))
    with circuit.if_test(flag) as otherwise:
        circuit.cz(0, 1)
    with otherwise, circuit.for_loop(range(50)):
        circuit.cz(0, 1)
        circuit.cz(0, 1)
    _, report = fit_to_backend(circuit, backend, optimization_level=0)
    assert (report.two_qubit_gates, report.depth) == (100, 101)
    assert report.expected_fidelity == pytest.approx(0.98 * 0.99**100)
    assert report.duration == pytest.approx(101e-6)
    with pytest.raises(ValueError, match=r"cannot run.*if_else"):
        fit_to_backend(circuit, line([0.01]))


@pytest.mark.parametrize("level", range(4))
def test_angle_bounds_survive_a_broken_coupler(level):
    validations = pytest.importorskip("qiskit_ibm_runtime.utils.validations")
    backend = fake_provider.FakeFractionalBackend()
    for name in ("cx", "rzz"):
        for pair in {(0, 1), (1, 0)} & set(backend.target[name]):
            backend.target.update_instruction_properties(name, pair, InstructionProperties(error=1))
    circuit = QuantumCircuit(3)
    circuit.h(range(3))
    circuit.rzz(-2.3, 0, 1)
    circuit.rzz(2.9, 1, 2)
    isa, _ = fit_to_backend(circuit, backend, optimization_level=level)
    validations.validate_isa_circuits([isa], backend.target)
    assert "rzz" in isa.count_ops()
    assert simulate(isa).infidelity_to(Statevector(circuit)) < 1e-14


def test_a_delay_of_unknown_length_leaves_the_duration_unknown():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    circuit.delay(Parameter("wait"), 0)
    _, report = fit_to_backend(circuit, GenericBackendV2(2, seed=0))
    assert (report.duration, report.two_qubit_gates) == (None, 1)
    with pytest.raises(ValueError, match="delay has an unbound parameter"):
        fit_to_backend(circuit, fake("FakeManilaV2"))  # It must align its delays.


def test_ibms_mid_circuit_measurement_is_a_measurement():
    circuit = QuantumCircuit(2, 1)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.append(pytest.importorskip("qiskit_ibm_runtime.circuit").MidCircuitMeasure(), [1], [0])
    isa, report = fit_to_backend(circuit, fake("FakeKingston"))
    assert 0.5 < report.expected_fidelity < 1
    assert simulate(isa, postselect=True).success_probability == pytest.approx(0.5)
    with pytest.raises(ValueError, match="measure_2"):
        fit_to_backend(circuit, fake("FakeManilaV2"))
