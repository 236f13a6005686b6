import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap

from qiskit_rank1.engine import run
from tests.engine.circuits import random_gates, superposed_adder

SUPERPOSED = [0, 2, 6, 10, 11, 17]


def lowered(circuit, entangler, level, coupling_map=None):
    return transpile(
        circuit,
        basis_gates=[entangler, "rz", "sx", "x"],
        coupling_map=coupling_map,
        optimization_level=level,
        seed_transpiler=1,
    )


def sums():
    """The superposed bits of a and then a + b, for each input, by integer arithmetic."""
    start = sum(1 << q for q in [*range(1, 10, 2), *range(10, 20, 3)] if q not in SUPERPOSED)
    inputs = [start + sum((k >> i & 1) << q for i, q in enumerate(SUPERPOSED)) for k in range(64)]
    return [k % 8 + 8 * ((x + (x >> 10)) % 1024) for k, x in enumerate(inputs)]


@pytest.mark.sweep
@pytest.mark.parametrize("level", range(4))
@pytest.mark.parametrize(
    ("entangler", "toffoli", "routed"),
    [("cz", "ccx", False), ("cz", "rccx", True), ("cx", "ccx", True), ("ecr", "rccx", False)],
)
def test_a_transpiled_adder_is_right_and_stays_small(entangler, toffoli, routed, level):
    coupling_map = CouplingMap.from_grid(5, 6) if routed else None
    circuit = superposed_adder(10, SUPERPOSED, toffoli)
    circuit.x(range(1, 10, 2))
    circuit = lowered(circuit, entangler, level, coupling_map)
    places = circuit.layout.final_index_layout() if circuit.layout else range(30)
    state = run(circuit)
    assert state.peak_rows <= 8 * 64
    expected = np.zeros(2**13, complex)
    expected[sums()] = [(-1) ** (k >> 3 & 1) / 8 for k in range(64)]  # qubit 10 starts in |->
    qubits = [places[qubit] for qubit in [0, 2, 6, *range(10, 20)]]
    assert state.infidelity(expected, qubits, others_zero=True) < 1e-13


@pytest.mark.sweep
@pytest.mark.parametrize("seed", range(12))
def test_transpiled_circuits_match_qiskit(seed):
    names = ["h", "x", "t", "ry", "cx", "cz", "ccx", "rccx", "cswap", "swap", "cp", "cry"]
    circuit = random_gates(6, 40, seed, names=names)
    circuit = lowered(circuit, ["cz", "cx", "ecr"][seed % 3], seed % 4, CouplingMap.from_line(6))
    assert np.abs(run(circuit).amplitudes(range(6)) - Statevector(circuit).data).max() < 1e-11


def test_small_rotations_add_up():
    circuit = QuantumCircuit(3)
    circuit.h([0, 1])
    for _ in range(50):
        circuit.cry(1e-8, [0, 1], 2)
    circuit = lowered(circuit, "cz", 0)
    amplitudes = run(circuit).amplitudes(range(3))
    assert abs(amplitudes[7]) == pytest.approx(np.sin(5e-7) / 2, rel=1e-6)
    assert np.abs(amplitudes - Statevector(circuit).data).max() < 1e-12


def test_a_dense_circuit_matches_qiskit():
    circuit = random_gates(14, 200, seed=1, names=["u", "cx", "rzz", "xx_plus_yy", "swap"])
    assert np.abs(run(circuit).amplitudes(range(14)) - Statevector(circuit).data).max() < 1e-12


def test_refuses_to_postselect_on_what_may_be_round_off():
    circuit = lowered(random_gates(3, 60, seed=1, names=["h", "cx", "ry"]), "cz", 0)
    wider = QuantumCircuit(4, 1).compose(circuit)
    wider.x(3)
    wider.ry(1e-9, 3)
    wider.measure(3, 0)
    with pytest.raises(ValueError, match="round-off"):
        run(wider, postselect=[0])
