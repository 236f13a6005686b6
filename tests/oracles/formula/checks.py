"""Run a formula's gates on basis states, and compare them with NumPy."""

import numpy as np

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.engine import map_basis_states
from qiskit_rank1.functions.grid import all_indices
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.oracles.formula.design import design_formula
from qiskit_rank1.oracles.formula.gates import FormulaGate
from qiskit_rank1.oracles.loader import Loader


def formula_of(f, bits, domain=(0, 1), **grid):
    return read_function(f, bits, infidelity=1e-6, domain=domain, **grid).trace.require()


def inputs(bits, count=2000, seed=1):
    """Every point of a small grid. On a large one, random points, corners and their neighbours."""
    if sum(bits) <= 12:
        return all_indices(bits)
    rng = np.random.default_rng(seed)
    last = np.array([2**size - 1 for size in bits], np.uint64)
    points = rng.integers(0, last, (count, len(bits)), np.uint64, endpoint=True)
    one, half = np.uint64(1), last // np.uint64(2)
    special = np.array([0 * last, 0 * last + one, half, half + one, last - one, last])
    picked = np.take_along_axis(special, rng.integers(0, len(special), points.shape), axis=0)
    points = np.where(
        rng.random(points.shape) < np.linspace(-1, 1.5, count)[:, None], picked, points
    )
    # Points on the diagonals are ties of comparisons.
    points[: count // 16] = points[: count // 16, :1] & last
    points[count // 16 : count // 8, -1] = -points[count // 16 : count // 8, 0] & last[-1]
    return points


def joint_states(points, bits):
    places = np.array([1 << sum(bits[:k]) for k in range(len(bits))], object)
    return (points.astype(object) @ places).tolist()


def gate_codes(design, bits, points, may_leave_garbage):
    """The register that the gates fill, after checking the phases and all other qubits."""
    program = Program()
    index, copy = program.registers(sum(bits), design.width)
    with program.scope():
        loader = Loader(design.encoding(), may_leave_garbage)
        program.apply_each(CX, loader.load(program, index), copy)
    states = joint_states(points, bits)
    outputs, amplitudes = map_basis_states(Block("copied", program), states)
    np.testing.assert_allclose(amplitudes, 1, atol=1e-9)
    assert [output % 2 ** sum(bits) for output in outputs] == states
    return [output >> sum(bits) for output in outputs]


def check_clean_gate(design, bits, points):
    """The gate alone leaves its index, its work qubits and the phase as they were."""
    gate = FormulaGate(design)
    read = [
        sum((state >> position & 1) << k for k, position in enumerate(design.read))
        for state in joint_states(points, bits)
    ]
    outputs, amplitudes = map_basis_states(gate, read)
    codes = design.codes(points).tolist()
    assert outputs == [j | code << len(design.read) for j, code in zip(read, codes, strict=True)]
    assert gate.num_qubits - len(design.read) <= design.num_ancillas()
    return amplitudes


def check(f, bits, max_error, domain=(0, 1), cost=CX_COUNT, **grid):
    """Design f, and check the bound against NumPy and the design's integers against the gates."""
    formula = formula_of(f, bits, domain, **grid)
    design = design_formula(formula, max_error, cost)
    points = inputs(bits)
    expected = np.asarray(f(*formula.grid.points(points)), float)
    assert design.is_bound
    assert design.error <= max_error
    assert np.abs(design.values_at(points) - expected).max() <= design.error + 1e-14
    points = points[:: len(points) // 256 + 1] if sum(bits) > 12 else points
    amplitudes = check_clean_gate(design, bits, points)
    if not cost.may_split_lookup():
        np.testing.assert_allclose(amplitudes, 1, atol=1e-9)
    assert gate_codes(design, bits, points, True) == design.codes(points).tolist()
    garbage_gate = FormulaGate(design, leaves_garbage=True)
    assert garbage_gate.num_qubits - len(design.read) <= design.num_ancillas(leaves_garbage=True)
    assert max(design.num_ancillas(), design.num_ancillas(True)) <= cost.max_ancillas
    return design
