"""Our oracles and arithmetic, beside Qiskit's."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import ModularAdderGate, MultiplierGate, PiecewiseChebyshevGate

from benchmarks.functions import ALL, grid, normal
from benchmarks.measuring import count_cx, flatten, timed
from benchmarks.report import power, table
from qiskit_rank1 import FunctionOracle, simulate
from qiskit_rank1.arithmetic import AdderGate, TruncatedMultiplierGate


def tables():
    return {
        "The arithmetic oracle": _oracles(),
        "Adders and multipliers": _arithmetic(),
        "A piecewise polynomial": _piecewise(),
    }


def _cost(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return [count_cx(flatten(circuit)), gate.num_qubits]


def _oracles():
    rows = []
    for name, f in ALL.items():
        oracle, seconds = timed(FunctionOracle, f, 32, value_bits=16, method="arithmetic")
        cost = oracle.resources()
        rows.append([name, cost.toffoli, cost.cx, cost.qubits, power(oracle.max_error), seconds])
    return table(
        "`FunctionOracle(f, 32, value_bits=16)`, with its work qubits uncomputed. The error is "
        "the predicted `max_error`.",
        ["f", "Toffoli", "CX", "qubits", "error", "s"],
        rows,
    )


def _arithmetic():
    rows = []
    for bits in (8, 16):
        rows.append([f"{bits}-bit adder", *_cost(AdderGate(bits)), *_cost(ModularAdderGate(bits))])
        ours, theirs = TruncatedMultiplierGate(bits, bits), MultiplierGate(bits)
        rows.append([f"{bits}-bit multiplier, full product", *_cost(ours), *_cost(theirs)])
    return table(
        "`AdderGate` and `TruncatedMultiplierGate` beside Qiskit's `ModularAdderGate` and "
        "`MultiplierGate`, all transpiled.",
        ["block", "CX", "qubits", "Qiskit's CX", "Qiskit's qubits"],
        rows,
    )


def _piecewise(n=8):
    size = 2**n
    values = normal(grid(n))
    theirs = PiecewiseChebyshevGate(lambda j: normal(j / size), n, 2, list(range(0, size + 1, 32)))
    ours = FunctionOracle(normal, n, value_bits=8, method="arithmetic")
    angles = np.arcsin(np.sqrt(_outputs(theirs, n, 1)[1]))
    decoded = [ours.decode(int(v)) for v in _outputs(ours, n, ours.num_value_qubits).argmax(axis=0)]
    return table(
        f"The normal on {n} qubits. Qiskit's gate, of degree 2 on 8 pieces, turns a qubit by f, "
        "while ours writes f to a register. The largest error in f is simulated over all inputs.",
        ["gate", "CX", "qubits", "error"],
        [
            ["`FunctionOracle`", *_cost(ours), power(np.abs(decoded - values).max())],
            ["`PiecewiseChebyshevGate`", *_cost(theirs), power(np.abs(angles - values).max())],
        ],
    )


def _outputs(gate, n, output_qubits):
    """The chance of each output, by row, for each input, by column."""
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.h(range(n))
    circuit.append(gate, circuit.qubits)
    joint = simulate(circuit).probabilities(range(n + output_qubits))
    return joint.reshape(-1, 2**n) * 2**n
