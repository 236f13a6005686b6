"""Our oracles and arithmetic, beside Qiskit's."""

from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import (
    HGate,
    ModularAdderGate,
    MultiplierGate,
    PiecewiseChebyshevGate,
    UCRYGate,
)
from qiskit.transpiler.passes import HLSConfig

from benchmarks.functions import ALL, grid, normal
from benchmarks.measuring import count_cx, flatten, timed
from benchmarks.report import power, table
from qiskit_rank1 import FunctionOracle, simulate
from qiskit_rank1.arithmetic import AdderGate, TruncatedMultiplierGate

WIDTHS = (8, 16)
SYNTHESES = {
    "ModularAdder": ("modular_v17", "qft_d00", "ripple_c04", "ripple_v95"),
    "Multiplier": ("cumulative_h18",),
}
"""Qiskit's syntheses to try. Its QFT multiplier is left out, as it grows as the width cubed."""

POLYNOMIAL_QUBITS = 8
DEGREES_AND_PIECES = ((1, 16), (1, 32), (2, 8), (2, 16))


def circuits():
    oracle = partial(partial, FunctionOracle, method="arithmetic")
    return {
        **{("oracle", name): oracle(f, 32, value_bits=16) for name, f in ALL.items()},
        **{("adder", bits): partial(AdderGate, bits) for bits in WIDTHS},
        **{("multiplier", bits): partial(TruncatedMultiplierGate, bits, bits) for bits in WIDTHS},
        ("polynomial", POLYNOMIAL_QUBITS): oracle(normal, POLYNOMIAL_QUBITS, value_bits=8),
    }


def tables():
    return {
        "The arithmetic oracle": _oracles(),
        "Adders and multipliers": _arithmetic(),
        "A piecewise polynomial": _piecewise(),
    }


def _cheapest(gate, qubits):
    """Transpile a gate, in a circuit of this many qubits, by the synthesis with the fewest CX."""
    circuit = QuantumCircuit(qubits)
    circuit.append(gate, range(gate.num_qubits))
    configs = [None, *(HLSConfig(**{gate.name: [way]}) for way in SYNTHESES.get(gate.name, ()))]
    forms = [flatten(circuit, level, hls_config=config) for config in configs for level in (0, 3)]
    return min(forms, key=count_cx)


def _cost(flat):
    """Return the CX gates of a transpiled circuit, and the qubits that it uses."""
    return [count_cx(flat), len({qubit for step in flat.data for qubit in step.qubits})]


def _oracles():
    rows = []
    for name in ALL:
        oracle, seconds = timed(circuits()["oracle", name])
        cost = oracle.resources()
        rows.append([name, cost.toffoli, cost.cx, cost.qubits, power(oracle.max_error), seconds])
    return table(
        "`FunctionOracle(f, 32, value_bits=16)`, with its work qubits uncomputed. The error is "
        "the predicted `max_error`.",
        ["f", "Toffoli", "CX", "qubits", "error", "seconds"],
        rows,
    )


def _arithmetic():
    rows = []
    for bits in WIDTHS:
        for kind, note, theirs in (
            ("adder", "", ModularAdderGate(bits)),
            ("multiplier", ", full product", MultiplierGate(bits)),
        ):
            ours = circuits()[kind, bits]()
            forms = [_cheapest(gate, ours.num_qubits) for gate in (ours, theirs)]
            rows.append([f"{bits}-bit {kind}{note}", *_cost(forms[0]), *_cost(forms[1])])
    return table(
        "`AdderGate` and `TruncatedMultiplierGate` beside Qiskit's `ModularAdderGate` and "
        "`MultiplierGate`. Qiskit's may use as many qubits as ours, and get their cheapest "
        "synthesis. All are transpiled at level 0 or 3, whichever is cheaper.",
        ["block", "CX", "qubits", "Qiskit's CX", "Qiskit's qubits"],
        rows,
    )


def _piecewise(n=POLYNOMIAL_QUBITS):
    size, values = 2**n, normal(grid(n))
    ours = circuits()["polynomial", n]()
    flat = _cheapest(ours, ours.num_qubits)
    decoded = [ours.decode(int(v)) for v in _outputs(flat, n, ours.num_value_qubits).argmax(axis=0)]
    rows = [["`FunctionOracle`", *_cost(flat), power(np.abs(decoded - values).max())]]

    rivals = {
        f"`PiecewiseChebyshevGate`, degree {degree} on {pieces} pieces": PiecewiseChebyshevGate(
            lambda j: normal(j / size), n, degree, list(range(0, size + 1, size // pieces))
        )
        for degree, pieces in DEGREES_AND_PIECES
    }
    lookup = QuantumCircuit(n + 1)
    lookup.append(UCRYGate(list(2 * values)), [n, *range(n)])
    for name, gate in (rivals | {"`UCRYGate`, of up to 2^n CX": lookup.to_gate()}).items():
        flat = _cheapest(gate, ours.num_qubits)
        angles = np.arcsin(np.sqrt(_outputs(flat, n, 1)[1]))
        rows.append([name, *_cost(flat), power(np.abs(angles - values).max())])
    return table(
        f"The normal on {n} qubits, transpiled in the same way and with the same spare qubits. "
        "Qiskit's gates rotate a qubit by f, while ours writes f to a register. The largest error "
        "in f is simulated over all inputs.",
        ["gate", "CX", "qubits", "error"],
        rows,
    )


def _outputs(flat, n, output_qubits):
    """Return the probability of each output (a row) for each input (a column)."""
    circuit = flat.copy()
    for qubit in range(n):
        circuit.data.insert(0, CircuitInstruction(HGate(), [circuit.qubits[qubit]]))
    joint = simulate(circuit).probabilities(range(n + output_qubits))
    return joint.reshape(-1, 2**n) * 2**n
