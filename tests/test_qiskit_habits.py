"""Every public circuit and gate, through everything that Qiskit users do with one."""

import copy
import importlib
import io
import pickle
import pkgutil
import re
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import qiskit.circuit
from qiskit import QuantumCircuit, generate_preset_pass_manager, qasm2, qasm3, qpy, transpile
from qiskit.circuit import Gate, library
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer import primitives as aer

import qiskit_rank1
from qiskit_rank1 import (
    AdiabaticStatePrep,
    ColumnOracle,
    EntryOracle,
    FunctionOracle,
    FunctionPhase,
    FunctionRotation,
    HadamardTestStatePrep,
    OneSparseGate,
    PhaseEstimationStatePrep,
    Rank1Evolution,
    Rank1StepGate,
    StatePrep,
    StatePrepTemplate,
    keep_successful,
    simulate,
)
from qiskit_rank1.circuits.block import Block

pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning")

CZ_BASIS = ["cz", "rz", "sx", "x"]
UNITARY = {"schedule": "resonant", "ancillas": "reflect"}
SHORT = {"steps": 2, "total_time": 2}
MATRIX = np.array([[0, 0.5j], [-0.5j, 0]])


def bowl(x):
    return 1 + x**2


def spiral(x):
    return (1 + x) * np.exp(2j * x**2)


def own_oracle():
    circuit = QuantumCircuit(4)
    circuit.ccx(0, 1, 2)
    circuit.cx(0, 3)
    return FunctionOracle.from_circuit(circuit, 2, 2, offset=1)


def bound_template():
    template = StatePrepTemplate(4)
    return template.assign_parameters(template.parameter_values(np.cos(np.arange(16))))


PREPARATIONS = {
    "reset": lambda: AdiabaticStatePrep(lambda x: 1 + x**2, 2, oracle="rotations", **SHORT),
    "postselect": lambda: AdiabaticStatePrep(bowl, 2, ancillas="postselect", **SHORT),
    "table": lambda: AdiabaticStatePrep(bowl, 2, oracle="table", value_bits=2, **SHORT),
    "arithmetic": lambda: AdiabaticStatePrep(
        bowl, 3, oracle="arithmetic", value_bits=3, steps=1, total_time=1, **UNITARY
    ),
    "lemma": lambda: AdiabaticStatePrep(
        bowl, 1, synthesis="lemma", value_bits=2, steps=1, total_time=1
    ),
    "window": lambda: AdiabaticStatePrep(
        lambda x: np.exp(-((x - 0.4) ** 2) / 0.004),
        4,
        window=(0.25, 0.5),
        infidelity=0.05,
        **UNITARY,
    ),
    "complex": lambda: AdiabaticStatePrep(spiral, 2, **UNITARY),
    "product": lambda: AdiabaticStatePrep(lambda x, y: (1 + x) * (2 - y), (1, 1), **UNITARY),
    "own oracle": lambda: StatePrep(own_oracle(), 2, method="amplified"),
    "mps": lambda: StatePrep(spiral, 4, method="mps"),
    "grover_rudolph": lambda: StatePrep(lambda x: np.sin(5 * x), 3, method="grover_rudolph"),
    "amplified": lambda: StatePrep(lambda x: -bowl(x), 3, method="amplified"),
    "hadamard test": lambda: HadamardTestStatePrep([1, 3], 1, infidelity=0.05),
    "phase estimation": lambda: PhaseEstimationStatePrep([1, 3], 1, infidelity=0.05),
}
OPERATORS = {
    "evolution": lambda: Rank1Evolution(spiral, 1, 0.5, steps=2),
    "controlled evolution": lambda: Rank1Evolution(bowl, 1, 0.5, steps=1).control(),
    "template": bound_template,
    "function oracle": lambda: FunctionOracle(lambda x: x**2, 3, value_bits=3, method="arithmetic"),
    "table oracle": lambda: FunctionOracle(spiral, 2, value_bits=2, method="table"),
    "function rotation": lambda: FunctionRotation(bowl, 2),
    "function phase": lambda: FunctionPhase(bowl, 3),
    "column oracle": lambda: ColumnOracle.from_matrix(MATRIX),
    "entry oracle": lambda: EntryOracle.from_matrix(MATRIX, value_bits=2),
    "one sparse": lambda: OneSparseGate.from_matrix(MATRIX, 0.7, value_bits=2),
    "rank-1 step": lambda: Rank1StepGate(EntryOracle.from_matrix([[1, 2], [2, 4]]), 0.3),
}
EVERYTHING = PREPARATIONS | OPERATORS
UNITARY_NAMES = ["window", "complex", "own oracle", "mps", "grover_rudolph", "amplified"]
LARGE = ["lemma", "arithmetic", "phase estimation"]

everything = pytest.mark.parametrize("name", EVERYTHING)


@cache
def built(name):
    return EVERYTHING[name]()


def in_use(subject):
    """A preparation as it is, and an operator on a state that shows its phases."""
    if hasattr(subject, "target_state"):
        return subject
    circuit = QuantumCircuit(subject.num_qubits)
    for qubit in range(getattr(subject, "num_state_qubits", 1)):
        circuit.u(1.1 + qubit, 0.4, 0, qubit)
    return circuit.compose(subject)


def state_of(circuit, name):
    """The density matrix of the first qubits, weighted by the chance of success."""
    subject = built(name)
    width = subject.num_state_qubits if name in PREPARATIONS else min(subject.num_qubits, 8)
    result = simulate(circuit)
    return result.density_matrix(range(width)).data * result.success_probability


@cache
def expected(name):
    return state_of(in_use(built(name)), name)


def through_qpy(circuit):
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer)
    return qpy.load(io.BytesIO(buffer.getvalue()))[0]


JOURNEYS = {
    "qpy": through_qpy,
    "qasm2": lambda circuit: QuantumCircuit.from_qasm_str(qasm2.dumps(circuit)),
    "qasm3": lambda circuit: qasm3.loads(qasm3.dumps(circuit)),
    "transpile": lambda circuit: transpile(circuit, basis_gates=CZ_BASIS, seed_transpiler=0),
}


def blocks_in(circuit, seen):
    for instruction in circuit.data:
        gate = instruction.operation
        if isinstance(gate, Block) and id(gate) not in seen:
            seen[id(gate)] = gate
            blocks_in(gate.definition, seen)
    return list(seen.values())


def test_openqasm_2_defines_each_block_once_and_the_same_way_every_time():
    def exported():
        return qasm2.dumps(HadamardTestStatePrep(lambda x: x - 0.3, 2))

    text = exported()
    assert text == exported()
    bodies = re.findall(r"^gate \w+ (.*)", text, re.MULTILINE)
    assert len(set(bodies)) == len(bodies) > 4
    prep = HadamardTestStatePrep(lambda x: x - 0.3, 2)
    loaded = simulate(QuantumCircuit.from_qasm_str(text))
    assert loaded.infidelity_to(prep) == pytest.approx(simulate(prep).infidelity, abs=1e-9)


def test_the_table_has_every_public_circuit_and_gate():
    public = (getattr(qiskit_rank1, name) for name in qiskit_rank1.__all__)
    kinds = {k for k in public if isinstance(k, type) and issubclass(k, QuantumCircuit | Gate)}
    assert kinds <= {type(built(name)) for name in EVERYTHING}


@everything
def test_draws_named_blocks(name):
    circuit = in_use(built(name))
    drawing = str(circuit.draw("text", fold=-1))
    for instruction in circuit.data:
        if isinstance(instruction.operation, Block):
            assert (instruction.label or instruction.name).lower() in drawing.lower()
    assert max(map(len, drawing.splitlines())) < 1000
    assert "circuit-" not in drawing.lower() + str(circuit.decompose().count_ops())


@pytest.mark.sweep
@everything
@pytest.mark.parametrize(
    "duplicate",
    [lambda subject: subject.copy(), copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))],
    ids=["copy", "deepcopy", "pickle"],
)
def test_duplicates_keep_their_state_and_members(name, duplicate):
    original = built(name)
    twin = duplicate(original)
    assert type(twin) is type(original)
    assert vars(twin).keys() >= {key for key in vars(original) if not key.startswith("_")}
    np.testing.assert_allclose(state_of(in_use(twin), name), expected(name), atol=1e-12)


@pytest.mark.slow
def test_pickles_load_in_a_fresh_process_without_deprecation_warnings():
    # The lambda is called again after loading, since a grid this large is not stored.
    large = StatePrep(lambda x: 1 + np.sin(x), 40)
    payload = pickle.dumps((large, [in_use(built(name)) for name in EVERYTHING]))
    script = (
        "import pickle, sys, numpy, qiskit_rank1 as q, qiskit_rank1.cli.job\n"
        "large, circuits = pickle.load(sys.stdin.buffer)\n"
        "f = large._function.source(numpy.array([[2**39]], numpy.uint64))\n"
        "pickle.dump((f, [q.simulate(c).probabilities([0]) for c in circuits]), sys.stdout.buffer)"
    )
    command = [sys.executable, "-W", "error::DeprecationWarning", "-c", script]
    done = subprocess.run(command, input=payload, capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode()
    f, probabilities = pickle.loads(done.stdout)
    assert f == pytest.approx(1 + np.sin(0.5))
    for name, found in zip(EVERYTHING, probabilities, strict=True):
        np.testing.assert_allclose(found, simulate(in_use(built(name))).probabilities([0]))


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("name", "journey"),
    [
        (name, journey)
        for name in EVERYTHING
        for journey in ("qpy", "qasm2", "qasm3")
        # Qiskit's OpenQASM 3 importer is slow, and smaller entries have the same kinds of block.
        if name not in LARGE or journey != "qasm3"
    ],
)
def test_export_keeps_the_state(name, journey):
    loaded = JOURNEYS[journey](in_use(built(name)))
    np.testing.assert_allclose(state_of(loaded, name), expected(name), atol=1e-9)


@everything
def test_qpy_loads_an_equal_circuit(name):
    circuit = in_use(built(name))
    assert through_qpy(circuit) == circuit


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("name", "level"),
    [(name, level) for name in EVERYTHING for level in range(4) if name not in LARGE or level == 3],
)
def test_transpiling_keeps_the_state(name, level):
    circuit = transpile(
        in_use(built(name)), basis_gates=CZ_BASIS, optimization_level=level, seed_transpiler=0
    )
    np.testing.assert_allclose(state_of(circuit, name), expected(name), atol=1e-7)


@pytest.mark.parametrize("name", ["one sparse", "evolution"])
def test_an_operator_transpiled_alone_still_acts_on_any_state(name):
    alone = QuantumCircuit(built(name).num_qubits).compose(built(name))
    circuit = in_use(transpile(alone, basis_gates=CZ_BASIS))
    np.testing.assert_allclose(state_of(circuit, name), expected(name), atol=1e-7)


@pytest.mark.slow
def test_the_transpiler_does_not_drop_small_rotations():
    with pytest.warns(UserWarning, match="infidelity=1e-11 is below"):
        preparation = AdiabaticStatePrep(lambda x: 1 + 1e-3 * x, 2, infidelity=1e-11, **UNITARY)
    assert 1 - abs(preparation.target_state().data.sum() / 2) ** 2 > 1e-8  # not uniform enough
    for level in (2, 3):
        circuit = transpile(preparation, basis_gates=CZ_BASIS, optimization_level=level)
        assert simulate(circuit).infidelity_to(preparation) <= 1e-11


@cache
def aer_names():
    return set(AerSimulator().target.operation_names)


@everything
def test_no_block_has_the_name_of_a_standard_gate(name):
    reserved = {*library.get_standard_gate_name_mapping(), *aer_names()}
    assert not reserved & {block.name for block in blocks_in(in_use(built(name)), {})}


def test_no_block_class_has_the_name_of_one_of_qiskits():
    for module in pkgutil.walk_packages(qiskit_rank1.__path__, "qiskit_rank1."):
        for name, kind in vars(importlib.import_module(module.name)).items():
            if isinstance(kind, type) and issubclass(kind, Block):
                assert not hasattr(library, name)
                assert not hasattr(qiskit.circuit, name)


@pytest.mark.sweep
@pytest.mark.parametrize("journey", JOURNEYS)
@pytest.mark.parametrize(
    "prepare",
    [
        lambda f: AdiabaticStatePrep(f, 2, oracle="table", value_bits=2, steps=1, total_time=1),
        lambda f: AdiabaticStatePrep(f, 2, ancillas="postselect", steps=1, total_time=1),
        lambda f: StatePrep(f, 2),
    ],
    ids=["reset", "postselect", "unitary"],
)
def test_two_preparations_on_scattered_qubits_are_not_mixed_up(prepare, journey):
    placed = [(prepare(bowl), [4, 1]), (prepare(lambda x: np.cos(3 * x) + 0.5), [0, 3])]
    circuit = QuantumCircuit(5)
    for preparation, qubits in placed:
        preparation.append_to(circuit, qubits)
    result = simulate(JOURNEYS[journey](circuit))
    alone = [simulate(preparation).density_matrix().data for preparation, _ in placed]
    assert np.abs(alone[0] - alone[1]).max() > 0.05
    np.testing.assert_allclose(
        result.density_matrix([4, 1, 0, 3]).data, np.kron(alone[1], alone[0]), atol=1e-7
    )


def appended(preparation):
    circuit = QuantumCircuit(preparation.num_qubits, preparation.num_clbits)
    circuit.append(preparation, circuit.qubits, circuit.clbits)
    return circuit


@pytest.mark.parametrize("journey", JOURNEYS)
def test_append_makes_a_gate_of_a_unitary_preparation(journey):
    circuit = appended(built("complex"))
    assert isinstance(circuit.data[0].operation, Gate)
    found = state_of(JOURNEYS[journey](circuit), "complex")
    np.testing.assert_allclose(found, expected("complex"), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["reset", "postselect"])
def test_append_with_resets_works_and_exports_once_decomposed(name):
    circuit = appended(built(name))
    with pytest.raises(qasm2.QASM2ExportError, match=r'decompose\("adiabatic_state_prep"\)'):
        qasm2.dumps(circuit)
    opened = circuit.decompose("adiabatic_state_prep")
    for journey, travel in JOURNEYS.items():
        found = state_of(travel(opened if journey.startswith("qasm") else circuit), name)
        np.testing.assert_allclose(found, expected(name), atol=1e-7)


@pytest.mark.parametrize("name", ["reset", "postselect", "hadamard test"])
@pytest.mark.parametrize("member", ["inverse", "control", "to_gate"])
def test_a_non_unitary_circuit_says_what_to_use_instead(name, member):
    with pytest.raises(ValueError, match="StatePrep"):
        getattr(built(name), member)()


@cache
def aer_with_transpiler():
    simulator = AerSimulator(method="statevector")
    return simulator, generate_preset_pass_manager(backend=simulator, seed_transpiler=0)


def on_aer(circuit):
    simulator, transpiler = aer_with_transpiler()
    circuit = transpiler.run(circuit)
    circuit.save_statevector()
    state = simulator.run(circuit).result().get_statevector()
    # The transpiler may turn swaps into a relabelling of the qubits.
    order = circuit.layout.final_index_layout() if circuit.layout else range(circuit.num_qubits)
    axes = [circuit.num_qubits - 1 - qubit for qubit in reversed(order)]
    return np.asarray(state).reshape([2] * circuit.num_qubits).transpose(axes).ravel()


@pytest.mark.sweep
@pytest.mark.parametrize("name", UNITARY_NAMES)
def test_gate_inverse_and_control_keep_the_global_phase_on_aer(name):
    preparation = built(name)
    width, target = preparation.num_qubits, preparation.target_state().data
    state = on_aer(QuantumCircuit(width).compose(preparation.to_gate()))
    overlap = np.vdot(target, state[: len(target)])
    assert overlap == pytest.approx(1, abs=np.sqrt(preparation.infidelity) + 1e-9)
    assert on_aer(preparation.inverse())[0] == pytest.approx(state[0].conjugate(), abs=1e-7)
    assert on_aer(preparation.compose(preparation.inverse()))[0] == pytest.approx(1, abs=1e-7)
    controlled = QuantumCircuit(1 + width)
    controlled.h(0)
    branches = on_aer(controlled.compose(preparation.control())).reshape(-1, 2).T * np.sqrt(2)
    np.testing.assert_allclose(branches, [np.eye(1, 2**width)[0], state], atol=1e-6)


@pytest.mark.sweep
@pytest.mark.parametrize(
    "name", ["complex", "mps", "amplified", "reset", "hadamard test", "evolution", "entry oracle"]
)
def test_samplers_and_estimators_agree_with_the_exact_state(name):
    runtime = pytest.importorskip("qiskit_ibm_runtime")
    circuit, shots = in_use(built(name)), 1024
    isa = transpile(circuit, basis_gates=CZ_BASIS, optimization_level=1)
    method = "density_matrix" if "reset" in isa.count_ops() else "statevector"
    backend = AerSimulator(method=method, seed_simulator=1)

    chance = simulate(circuit).probabilities([0])[0]
    measured = isa.measure_all(inplace=False)
    for sampler in (aer.SamplerV2.from_backend(backend, seed=1), runtime.SamplerV2(backend)):
        result = sampler.run([measured], shots=shots).result()
        flags = [register.name for register in isa.cregs]
        bits = keep_successful(result, registers=flags).meas.slice_bits([0])
        found = bits.get_counts().get("0", 0) / bits.num_shots
        assert found == pytest.approx(chance, abs=2.5 / np.sqrt(bits.num_shots))

    # An estimator cannot postselect, so it averages over all outcomes.
    mean = simulate(circuit, postselect=False).probabilities([0]) @ [1, -1]
    pub = isa, SparsePauliOp.from_sparse_list([("Z", [0], 1)], isa.num_qubits)
    for estimator, precision in (
        (aer.EstimatorV2.from_backend(backend), 0),
        (runtime.EstimatorV2(backend, options={"resilience_level": 0}), shots**-0.5),
    ):
        (result,) = estimator.run([pub], precision=precision).result()
        assert result.data.evs == pytest.approx(mean, abs=5 / np.sqrt(shots))
