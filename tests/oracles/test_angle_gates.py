import pickle
import warnings
from functools import partial
from io import BytesIO

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy, transpile
from qiskit.quantum_info import Operator
from qiskit.transpiler import CouplingMap
from scipy import sparse

from qiskit_rank1 import FunctionOracle, FunctionPhase, FunctionRotation, OutOfReach, simulate
from qiskit_rank1.arithmetic import LookupGate
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.engine import map_basis_states
from qiskit_rank1.functions.grid import make_grid
from qiskit_rank1.oracles.planning.walsh import cell_search
from qiskit_rank1.oracles.values import values_on
from tests.reference import points
from tests.synthesis.clifford_t.counting import opened_t_count

BOTH = [FunctionRotation, FunctionPhase]


@pytest.fixture(autouse=True)
def light_scan(monkeypatch):
    """It is quicker, and leaves the planner less help."""
    monkeypatch.setattr("qiskit_rank1.functions.sampling.limits.SCAN_BITS", 15)


def call(x):
    return 2 * np.arcsin(np.sqrt(np.maximum(x - 0.37, 0) / 0.63))


def kinetic(x):
    return 3e4 * ((x + 0.5) % 1 - 0.5) ** 2


ANGLES = {
    "call": call,
    "jump": lambda x: np.where(x < 0.7071, -2, 1 + x),
    "wave": lambda x: 3 * np.sin(9 * x),
    "kinetic": kinetic,
    "cubic": lambda x: 1e5 * x**3,
    "wrapped": lambda x: 2 * np.angle(np.exp(20j * abs(x - 0.3))),
    "tiny": lambda x: 4e-3 * np.cos(7 * x),
    "zero": lambda x: 0 * x,
    "huge constant": lambda x: 1e17 + 0 * x,
}


def worst_error(gate, inputs, angles):
    """By simulated gates. A rotation about Y is a phase on either eigenvector of Y."""
    size, inputs = gate.num_state_qubits, [int(j) for j in inputs]
    circuit, expected, gain = QuantumCircuit(gate.num_qubits), np.exp(1j * angles), 1
    circuit.append(gate, circuit.qubits)
    if isinstance(gate, FunctionRotation):
        basis = QuantumCircuit(gate.num_qubits)
        basis.h(size)
        basis.s(size)
        circuit = basis.compose(circuit).compose(basis.inverse())
        inputs += [j + 2**size for j in inputs]
        expected, gain = np.exp(0.5j * np.append(-angles, angles)), 2
    outputs, phases = map_basis_states(circuit, inputs)
    assert outputs == inputs, "the index changed, or a work qubit is dirty"
    return gain * np.abs(np.angle(phases / expected)).max()


def worst_distance(gate, angles, transpiled=lambda circuit: circuit):
    """As ``worst_error``, from one run on all indices, for gates that are not quite diagonal."""
    size, is_rotation = gate.num_state_qubits, isinstance(gate, FunctionRotation)
    run = QuantumCircuit(gate.num_qubits)
    run.h(range(size))
    state = simulate(transpiled(run.compose(gate))).statevector(range(size + is_rotation))
    ideal = [np.cos(angles / 2), np.sin(angles / 2)] if is_rotation else [np.exp(1j * angles)]
    misses = state.data.reshape(-1, 2**size) * 2 ** (size / 2) - ideal
    return (1 + is_rotation) * np.linalg.norm(misses, axis=0).max()


def beside(places, n):
    """Indices at every distance from these places of [0, 1], and random ones."""
    rng = np.random.default_rng(1)
    offsets = [round(s * 1.3**k) for k in range(3 * n) for s in (-1, 1)] + [0]
    near = {min(max(int(x * 2**n) + step, 0), 2**n - 1) for x in places for step in offsets}
    return sorted(near | set(rng.integers(2**n, size=2000, dtype=np.uint64).tolist()))


def rotation_matrix(angles):
    cos, sin = np.diag(np.cos(angles / 2)), np.diag(np.sin(angles / 2))
    return np.block([[cos, -sin], [sin, cos]])


@pytest.mark.sweep
@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("name", ANGLES)
def test_every_point_of_a_small_grid(kind, name):
    for n, max_error in ((1, 1e-3), (5, 1e-4), (10, 1e-3)):
        gate = kind(ANGLES[name], n, max_error=max_error)
        assert worst_error(gate, range(2**n), ANGLES[name](points(n))) <= max_error


@pytest.mark.parametrize(
    ("kind", "name", "n", "cx"),
    [
        (FunctionRotation, "call", 10, 500),
        (FunctionRotation, "call", 64, 1400),
        (FunctionRotation, "jump", 40, 900),
        (FunctionPhase, "wrapped", 30, 900),
        (FunctionPhase, "kinetic", 48, 500),
    ],
)
@pytest.mark.slow
def test_beside_kinks_jumps_and_ends_of_a_large_grid(kind, name, n, cx):
    gate, inputs = kind(ANGLES[name], n), beside([0, 0.3, 0.37, 0.5, 0.7071, 1], n)
    x = np.minimum(np.array(inputs, float) / 2**n, 1 - 2**-53)
    assert worst_error(gate, inputs, ANGLES[name](x)) <= 1e-3
    assert gate.resources().cx <= cx
    assert gate.resources().oracle_calls == 1


def test_one_odd_point_of_a_grid_that_is_checked_whole():
    def angle(j):
        return np.where(j == 234_567, 2.0, 1e-5 * j)

    inputs = np.arange(234_500, 234_600)
    gate = FunctionRotation(angle, 19, domain=(0, 2**19))
    assert worst_error(gate, inputs, angle(inputs)) <= 1e-3


@pytest.mark.parametrize("factor", [3e3, 1e9])
def test_a_quadratic_phase_is_at_most_its_pairs(factor):
    momenta = np.fft.fftfreq(2**16)
    gate = FunctionPhase(np.angle(np.exp(1j * factor * momenta**2)), 16)
    inputs = beside([0, 0.5, 1], 16)
    assert worst_error(gate, inputs, factor * momenta[inputs] ** 2) <= 1e-3
    assert gate.num_qubits == 16
    assert gate.resources().cx <= 150


@pytest.mark.parametrize("kind", BOTH)
def test_arithmetic_saves_t_gates(kind):
    angles = np.random.default_rng(0).normal(size=64)
    gate = kind(angles, 6, optimize="t")
    assert gate.oracle == "table"
    assert worst_distance(gate, angles) <= 1e-3


def test_arithmetic_on_a_large_grid(monkeypatch):
    monkeypatch.setattr(cell_search, "_MAX_EVALUATIONS", 0)
    with pytest.warns(UserWarning, match="max_error=5e-05 is below"):
        gate = FunctionRotation(call, 40, max_error=5e-5)
    inputs = beside([0.37, 1], 40)
    assert gate.oracle == "arithmetic"
    assert worst_error(gate, inputs, call(np.array(inputs) / 2**40)) <= 5e-5


@pytest.mark.slow
@pytest.mark.parametrize("kind", BOTH)
def test_several_variables_and_the_grid(kind):
    def basket(x, y):
        return np.maximum(x + y - 2, 0)

    gate = kind(basket, (4, 6), domain=[(0, 1), (1, 2)], endpoint=True, grid_map=[np.sqrt, None])
    x, y = np.meshgrid(np.sqrt(np.linspace(0, 1, 16)), np.linspace(1, 2, 64))
    assert worst_error(gate, range(1024), basket(x, y).ravel()) <= 1e-3


@pytest.mark.slow
def test_registers_of_more_than_64_qubits_in_all():
    def energy(x, y, z):
        return 1e6 * (x * x + y * y) + 3 * z * x

    gate = FunctionPhase(energy, (32, 32, 70))
    j = np.random.default_rng(0).integers(2**32, size=(3, 500))
    inputs = [x + (y << 32) + (z << 102) for x, y, z in j.T.tolist()]
    assert worst_error(gate, inputs, energy(*j / 2**32)) <= 1e-3
    assert gate.num_qubits == 134


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize(("name", "n"), [("call", 5), ("jump", 7), ("huge constant", 2)])
def test_clifford_t(kind, name, n):
    gate, angles = kind(ANGLES[name], n, optimize="t", max_error=1e-2), ANGLES[name](points(n))
    assert gate.resources().t is not None
    assert worst_distance(gate, angles) <= 1e-2


@pytest.mark.parametrize("kind", BOTH)
def test_other_forms(kind):
    noise = np.random.default_rng(0).normal(size=32)
    for f, values in [
        (1e15 * noise, 1e15 * noise),
        (np.zeros(32), np.zeros(32)),
        ({3: 1.5}, 1.5 * (np.arange(32) == 3)),
        ({3: 0}, np.zeros(32)),
        (sparse.csr_array(noise[None]), noise),
        (0.4, np.full(32, 0.4)),
        (lambda x: x / x.max(), np.arange(32) / 31),
        (lambda x: max(x - 0.3, 0), np.maximum(points(5) - 0.3, 0)),
    ]:
        assert worst_error(kind(f, 5), range(32), values) <= 1e-3
    assert kind(0.0, 40).resources().cx == 0


@pytest.mark.parametrize("kind", BOTH)
def test_a_users_oracle_is_not_run(kind, monkeypatch):
    monkeypatch.setattr("qiskit_rank1.oracles.user_circuit.map_basis_states", None)
    signed = FunctionOracle.from_circuit(
        LookupGate([3, 0, 5, 7], 3), 2, 3, scale=0.7, offset=0.1, signed=True
    )
    assert worst_error(kind(signed, 2), range(4), 0.1 + 0.7 * np.array([3, 0, -3, -1])) <= 1e-9

    wide, inputs = FunctionOracle.pseudo_random(60, value_bits=20), beside([], 60)[:200]
    values = [wide.decode(out >> 60) for out in map_basis_states(wide, inputs)[0]]
    gate = kind(wide, 60)
    assert gate.oracle == "circuit"
    assert worst_error(gate, inputs, np.array(values)) <= 1e-3


@pytest.mark.sweep
@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize(("name", "n"), [("tiny", 7), ("call", 8), ("tiny", 1)])
def test_the_bound_holds_after_transpiling(kind, name, n):
    gate, angles = kind(ANGLES[name], n, max_error=2e-4), ANGLES[name](points(n))
    line = CouplingMap.from_line(gate.num_qubits) if gate.num_qubits > 1 else None
    route = partial(
        transpile, basis_gates=["cz", "rz", "sx", "x"], coupling_map=line, seed_transpiler=1
    )
    assert worst_distance(gate, angles, route) <= 2e-4


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize(("count", "state"), [(1, None), (2, "01"), (4, 5)])
def test_controls_and_inverses(kind, count, state):
    angles = np.array([0.3, -2, 7, 1.1])
    gate = kind(angles, 2)
    matrix = rotation_matrix(angles) if kind is FunctionRotation else np.diag(np.exp(1j * angles))
    np.testing.assert_allclose(Operator(gate.inverse()), matrix.conj().T, atol=1e-9)
    on = np.diag(np.arange(2**count) == {None: 1, "01": 1, 5: 5}[state])
    expected = np.kron(matrix, on) + np.kron(np.eye(len(matrix)), np.eye(2**count) - on)
    np.testing.assert_allclose(Operator(gate.control(count, ctrl_state=state)), expected, atol=1e-9)


def test_the_least_depth():
    angles = ANGLES["wave"](points(8))
    shallow = FunctionPhase(angles, 8, optimize="depth")
    assert shallow.resources().depth <= FunctionPhase(angles, 8).resources().depth
    assert worst_error(shallow, range(256), angles) <= 1e-3


def test_a_control_keeps_clifford_t():
    phases = np.array([0.3, -2, 7, 1.1])
    gate = FunctionPhase(phases, 2, optimize="t").control()
    assert count_resources(gate).t is not None
    expected = np.diag(np.exp(1j * np.outer(phases, [0, 1]).ravel()))
    assert np.linalg.norm(Operator(gate).data - expected, 2) <= 1e-3


def test_a_control_leaves_the_cells_alone():
    gate = FunctionPhase(ANGLES["jump"], 7)
    assert gate.num_qubits > 7
    phases = np.exp(1j * np.outer(ANGLES["jump"](points(7)), [0, 1]).ravel())
    outputs, found = map_basis_states(gate.control(), range(256))
    assert outputs == list(range(256))
    np.testing.assert_allclose(found, phases, atol=1e-3)


@pytest.mark.parametrize("kind", BOTH)
def test_exports(kind):
    gate = kind(lambda x: 1.0 * (x > 0.95), 6)
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.h(range(6))
    circuit.append(gate, circuit.qubits)
    qpy.dump(circuit, file := BytesIO())
    legacy = {"custom_instructions": qasm2.LEGACY_CUSTOM_INSTRUCTIONS}
    with warnings.catch_warnings(action="ignore"):
        copies = [
            qpy.load(BytesIO(file.getvalue()))[0],
            pickle.loads(pickle.dumps(circuit)),
            qasm2.loads(qasm2.dumps(circuit), **legacy),
            qasm3.loads(qasm3.dumps(circuit)),
        ]
    for copy in copies:
        assert simulate(copy).statevector().equiv(simulate(circuit).statevector())
    assert pickle.loads(pickle.dumps(gate)).resources() == gate.resources()


@pytest.mark.parametrize(
    ("f", "options", "error", "message"),
    [
        (np.sin, {"max_error": 0}, ValueError, "max_error=0 is too small"),
        (np.sin, {"max_error": "1"}, TypeError, "max_error"),
        (np.sin, {"optimize": "fast"}, ValueError, "optimize='fast'"),
        (lambda x: 1j * x, {}, ValueError, "phase must be real"),
        ([1, 2, 3], {}, ValueError, "phase has 3 samples"),
        ([1, np.nan, 3, 4], {}, ValueError, "phase is NaN"),
        ("x", {}, TypeError, "phase must be a callable"),
        (FunctionOracle.pseudo_random(3), {}, ValueError, "has 3 index qubits"),
    ],
)
def test_bad_input(f, options, error, message):
    with pytest.raises(error, match=message):
        FunctionPhase(f, 2, **options)


def test_round_off_is_refused(monkeypatch):
    monkeypatch.setattr(cell_search, "_MAX_EVALUATIONS", 2**18)
    with pytest.raises(OutOfReach, match="phase is too rough"):
        FunctionPhase(lambda x: 1e16 * np.sin(x), 40)


def ideal_matrix(kind, angles):
    return rotation_matrix(angles) if kind is FunctionRotation else np.diag(np.exp(1j * angles))


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize(
    ("n", "count", "state"), [(1, 2, 0), (1, 4, 5), pytest.param(2, 5, 30, marks=pytest.mark.slow)]
)
def test_any_controls_keep_clifford_t(kind, n, count, state):
    angles = np.array([0.3, -2, 7, 1.1])[: 2**n]
    gate = kind(angles, n, optimize="t", max_error=1e-2)
    on = np.diag(np.arange(2**count) == state)
    matrix = ideal_matrix(kind, angles)
    expected = np.kron(matrix, on) + np.kron(np.eye(len(matrix)), np.eye(2**count) - on)
    twice = gate.inverse().control(ctrl_state=state >> count - 1)
    twice = twice.control(count - 1, ctrl_state=state % 2 ** (count - 1))
    for found, wanted in (
        (gate.control(count, ctrl_state=state), expected),
        (twice, expected.conj().T),
    ):
        assert opened_t_count(QuantumCircuit(found.num_qubits).compose(found)) > 0
        matrix = Operator(
            transpile(
                found.definition,
                basis_gates=["u", "cx"],
                optimization_level=1,
                qubits_initially_zero=False,
            )
        )
        assert np.linalg.norm(matrix.data - wanted, 2) <= 1e-2 / (1 + (kind is FunctionRotation))


@pytest.mark.slow
def test_forty_controls_on_a_gate_with_work_qubits():
    gate = FunctionPhase(ANGLES["jump"], 7)
    inputs = [j << 40 | controls for j in range(128) for controls in (2**40 - 2, 2**39 - 2)]
    outputs, found = map_basis_states(gate.control(40, ctrl_state=2**40 - 2), inputs)
    assert outputs == inputs
    phases = np.exp(1j * np.outer(ANGLES["jump"](points(7)), [1, 0]).ravel())
    np.testing.assert_allclose(found, phases, atol=1e-3)


@pytest.mark.sweep
@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("exponent", [0, 2, -1, -37, 0.5, -2.25])
def test_a_power_scales_the_angle(kind, exponent):
    angles = 40 + 3 * abs(points(7) - 0.3)
    gate = kind(angles, 7)
    power = gate.power(exponent)
    assert power.max_error == max(abs(exponent), 1) * 1e-3
    assert worst_error(power, range(128), exponent * angles) <= abs(exponent) * 1e-3
    assert worst_error(power.power(0.3), range(128), 0.3 * exponent * angles) <= power.max_error
    assert (power.num_qubits, power.label) == (gate.num_qubits, f"{gate.label}^{exponent}")
    assert power.resources().cx <= 1.5 * gate.resources().cx


@pytest.mark.parametrize("kind", BOTH)
def test_a_power_keeps_clifford_t(kind):
    angles = np.array([0.3, -1, 1.4, 1.1])
    power = kind(angles, 2, optimize="t").inverse().power(5)
    assert power.resources().t is not None
    assert worst_distance(power, -5 * angles) <= power.max_error == 5e-3


@pytest.mark.parametrize("phase", [lambda x: 10 * x, kinetic, lambda x: 20 * np.exp(x)])
def test_a_fraction_of_a_phase_of_many_periods(phase):
    half = FunctionPhase(phase, 6).power(0.5)
    assert worst_error(half, range(64), phase(points(6)) / 2) <= 1e-3


def test_a_fraction_of_a_phase_that_wraps_is_refused():
    phases = np.angle(np.exp(40j * points(5)))
    gate = FunctionPhase(phases, 5)
    assert worst_error(gate.power(3), range(32), 3 * phases) <= 3e-3
    with pytest.raises(ValueError, match=r"Build FunctionPhase for 0\.5 times the phase"):
        gate.power(0.5)


@pytest.mark.parametrize("kind", BOTH)
def test_the_way_out_for_a_short_array_works(kind):
    for short, sizes, padded in [
        ([1, 2, 3], 2, [1, 2, 3, 0]),
        (sparse.csr_array([[1, 0, 3]]), 2, [1, 0, 3, 0]),
        ([[1, 2, 3], [4, 5, 6]], (1, 2), [1, 4, 2, 5, 3, 6, 0, 0]),
    ]:
        with pytest.raises(ValueError, match="Give pad=True"):
            kind(short, sizes)
        gate = kind(short, sizes, pad=True)
        assert worst_error(gate, range(len(padded)), np.array(padded)) <= 1e-3
    with pytest.raises(ValueError, match="num_state_qubits=3 with pad=True"):
        kind(np.ones(5), 2)
    assert worst_error(kind(np.ones(5), 3, pad=True), range(8), 1.0 * (np.arange(8) < 5)) <= 1e-3
    with pytest.warns(UserWarning, match="pad=True has no effect"):
        kind(np.sin, 2, pad=True)
    with pytest.raises(TypeError, match="pad must be True or False"):
        kind([1, 2], 1, pad="yes")


def test_the_way_out_for_a_short_array_works_for_an_oracle():
    with pytest.raises(ValueError, match="Give pad=True"):
        FunctionOracle([1, 2, 3], 2, value_bits=6)
    oracle = FunctionOracle([1, 2, 3], 2, value_bits=6, pad=True)
    values = [oracle.decode(output >> 2) for output in map_basis_states(oracle, range(4))[0]]
    np.testing.assert_allclose(values, [1, 2, 3, 0], atol=oracle.max_error + 1e-12)


@pytest.mark.parametrize("height", [1.2e-3, 2.5e-3])
def test_one_point_that_is_a_little_beyond_the_bound_is_followed(height):
    """The first plan does not see the point, so only the final check can insist on it."""

    def phase(j):
        return np.where(j == 98_765, height, 0.0)

    inputs = np.arange(98_760, 98_770)
    assert worst_error(FunctionPhase(phase, 17, domain=(0, 2**17)), inputs, phase(inputs)) <= 1e-3


def test_the_bound_leaves_room_for_what_the_transpiler_drops():
    """The planner could leave out ten of these terms, and the transpiler would drop the last."""
    phases = 0.98e-6 * (11 - 2.0 * np.bitwise_count(np.arange(2**11)))
    with pytest.warns(UserWarning, match="max_error=1e-05 is below"):
        gate = FunctionPhase(phases, 11, max_error=1e-5)
    route = partial(transpile, basis_gates=["cz", "rz", "sx", "x"], seed_transpiler=1)
    assert worst_distance(gate, phases) < worst_distance(gate, phases, route) <= 1e-5


def test_the_room_for_the_transpiler_saves_protecting_a_nearly_special_angle():
    gate = FunctionPhase([0, np.pi / 2 + 2e-5], 1)
    assert (gate.num_qubits, gate.resources().cx) == (1, 0)


@pytest.mark.parametrize("angle", [0.3, 0.7, 1.1, 1.9])
def test_the_bound_leaves_room_for_the_words(angle):
    """One term is nearly worth the whole bound, and the other needs an approximate word."""
    phases = np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]]) @ [0.98e-2, angle]
    gate = FunctionPhase(phases, 2, max_error=1e-2, optimize="t")
    assert worst_distance(gate, phases) <= 1e-2


@pytest.mark.sweep
@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize("most", [0, 1, 2])
def test_cells_stay_within_max_ancillas(kind, most):
    angles, main = ANGLES["jump"](points(8)), 8 + (kind is FunctionRotation)
    assert kind(angles, 8).num_qubits > main + 2
    gate = kind(angles, 8, max_ancillas=most)
    assert gate.num_qubits <= main + most
    assert worst_error(gate, range(256), angles) <= 1e-3
    assert gate.power(2).num_qubits == gate.control().num_qubits - 1 == gate.num_qubits


def test_a_table_stays_within_max_ancillas():
    angles = np.random.default_rng(0).normal(size=32)
    options = {"optimize": "t", "max_error": 0.1}
    widest = FunctionPhase(angles, 5, **options)
    assert widest.oracle == "table"
    gate = FunctionPhase(angles, 5, max_ancillas=widest.num_qubits - 6, **options)
    assert gate.num_qubits < widest.num_qubits
    assert worst_distance(gate, angles) <= 0.1


def test_too_few_ancillas_are_refused():
    with pytest.raises(OutOfReach, match="Allow more ancillas"):
        FunctionRotation(ANGLES["jump"], 40, max_ancillas=2)
    with pytest.raises(OutOfReach, match="3 value and work qubits, and max_ancillas is 2"):
        FunctionPhase(FunctionOracle.from_circuit(QuantumCircuit(5), 2, 3), 2, max_ancillas=2)
    with pytest.raises(ValueError, match="max_ancillas"):
        FunctionPhase(np.sin, 2, max_ancillas=-1)


@pytest.mark.parametrize("kind", BOTH)
def test_append_to(kind):
    angles = ANGLES["jump"](points(6))
    gate = pickle.loads(pickle.dumps(kind(angles, 6))).power(2)
    main = 6 + (kind is FunctionRotation)
    work = gate.num_qubits - main
    assert work > 0
    places = [*range(1, 7), 0][:main]
    for size, ancillas in ((7, None), (8 + work, range(7, 8 + work))):
        circuit = QuantumCircuit(size)
        circuit.h(range(1, 7))
        gate.append_to(circuit, places, ancillas)
        assert circuit.num_qubits == max(size, 7 + work)
        state = simulate(circuit).statevector(places).data * 8
        ideal = np.append(np.cos(angles), np.sin(angles)) if main == 7 else np.exp(2j * angles)
        np.testing.assert_allclose(state, ideal, atol=2e-3)
    with pytest.raises(ValueError, match=f"qubits must be {main} different"):
        gate.append_to(circuit, range(5))
    with pytest.raises(ValueError, match=f"ancillas must be at least {work}"):
        gate.append_to(circuit, places, [])


def test_a_search_for_cells_ends_at_its_forecast(monkeypatch):
    monkeypatch.setattr(cell_search, "_FORECAST_AFTER", 0)
    monkeypatch.setattr(cell_search, "_MAX_TABLE_BITS", 6)

    def search(f):
        angle = values_on(f, make_grid((8,) * 4, None, False, None)).values
        cells = cell_search.CellSearch(angle, 2 * np.pi, 1e-3, 0, CX_COUNT)
        return cells.partitions(np.zeros((0, 4), np.uint64), np.inf), cells.evaluations

    def corner(*x):
        return 1.0 * (sum(x) == 0)

    with pytest.raises(cell_search.HopelessSearch):
        search(lambda *x: np.sin(9 * sum(x)))
    (cells,), evaluations = search(corner)
    monkeypatch.setattr(cell_search, "_FORECAST_AFTER", np.inf)
    (unforecast,), plain_evaluations = search(corner)
    assert (list(cells), evaluations) == (list(unforecast), plain_evaluations)
