import numpy as np
import pytest
from qiskit import QuantumCircuit

from qiskit_rank1 import OutOfReach, StatePrep
from qiskit_rank1.arithmetic.split_lookup import SplitLookupGate, extend_products
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.circuits.standard import CX
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import FewestTGates
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.methods.lookup.circuit import write_lookups
from qiskit_rank1.methods.lookup.planner import plan_lookups
from qiskit_rank1.oracles.loader import Loader
from qiskit_rank1.oracles.planning.tolerances import MeanSquareError
from qiskit_rank1.oracles.polynomial import PolynomialGate
from tests.reference import assert_promise, normal, points, run_registers
from tests.synthesis.clifford_t.counting import opened_t_count

NOISE = np.random.default_rng(0).normal(size=4096)


def copying(index_bits, word_bits, load):
    """A circuit that loads a word, copies it out and undoes the loading."""
    program = Program()
    index, copy = program.registers(index_bits, word_bits)
    with program.scope():
        word = program.borrow(word_bits)
        load(program, index, word)
        program.apply_each(CX, word, copy)
    circuit = QuantumCircuit(program.num_qubits)
    program.write_to(circuit)
    return circuit


@pytest.mark.parametrize("low_bits", range(6))
def test_a_split_lookup_reads_its_table(low_bits):
    table = np.random.default_rng(low_bits).integers(-4, 4, 32)

    def load(program, index, word):
        products = []
        for qubit in index[:low_bits]:
            products = extend_products(program, products, qubit)
        program.compute(SplitLookupGate(table, low_bits, 5), products, index[low_bits:], word)

    rows = run_registers(copying(5, 5, load), [5, 5], [(j, 0) for j in range(32)])
    assert rows == list(enumerate((table % 32).tolist()))


def test_a_table_oracle_of_uneven_boxes_reads_the_same_through_products():
    function = read_function(lambda x, y: np.sqrt(x + y * y), (5, 5), infidelity=1e-4)
    (encoding,) = MeanSquareError(function.sampled, 3e-4).encodings(0, 2**16)
    design = encoding.loader.cheapest_lookup(FewestTGates())
    gate = PolynomialGate(design)
    assert design.read == tuple(range(10))
    circuit = copying(10, design.width, lambda program, *qubits: program.compute(gate, *qubits))
    rows = run_registers(circuit, [10, design.width], [(j, 0) for j in range(1024)])
    assert [word for _, word in rows] == encoding.words.tolist()
    toffoli = count_resources(gate).toffoli
    assert toffoli == pytest.approx(design.estimated_gates().toffoli, rel=0.15)
    assert toffoli < count_resources(Loader(encoding).gate).toffoli / 2


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("values", "n"),
    [
        (NOISE[:64], 6),
        (NOISE[:32] + 1j * NOISE[32:64], 5),
        (NOISE[:32] * (NOISE[32:64] > 0), 5),
        (NOISE[:32], (2, 3)),
        (normal(points(10)), 10),
        (-np.ones(4), 2),
        ([0, 0, 1j, 0], 2),
    ],
    ids=["signed", "complex", "zeros", "two variables", "smooth", "constant", "one point"],
)
def test_the_state_and_its_phase(values, n):
    f = values if isinstance(n, int) else values.reshape(8, 4).T
    prep = StatePrep(f, n, infidelity=1e-3, method="lookup", optimize="t")
    assert prep.resources().t == opened_t_count(prep)
    assert_promise(prep, values, 1e-3)


@pytest.mark.parametrize("low_bits", [0, 1, 2, 4, 7])
def test_the_estimates_of_gates_and_width(low_bits):
    plan = plan_lookups(read_function(NOISE[:256], 8, infidelity=1e-4), ErrorBudget(1e-4))
    counted = count_resources(write_lookups(plan, 8, low_bits))
    assert plan.gates(low_bits).toffoli == pytest.approx(counted.toffoli, rel=0.1)
    assert 0 <= plan.ancillas(low_bits) - (counted.qubits - 8) <= 2


@pytest.mark.slow
def test_it_wins_on_noise_and_trades_t_gates_for_width():
    wide = StatePrep(NOISE, 12, optimize="t")
    narrow = StatePrep(NOISE, 12, optimize="t", method="lookup", max_ancillas=60)
    assert wide.method == "lookup"
    assert narrow.num_ancillas <= 60 < wide.num_ancillas
    assert wide.resources().t < 5000 < narrow.resources().t < 13_800


def test_refusals():
    with pytest.raises(OutOfReach, match='Give optimize="t"'):
        StatePrep([1, 2], 1, method="lookup")
    with pytest.raises(OutOfReach, match="max_ancillas"):
        StatePrep(NOISE[:16], 4, method="lookup", optimize="t", max_ancillas=5)
