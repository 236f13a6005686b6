"""Take a user's reversible circuit as the oracle, and learn its norms by running it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import transpile
from qiskit.circuit import Gate, QuantumCircuit

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import X
from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.core.validation import check_infidelity, check_positive, check_real
from qiskit_rank1.engine import map_basis_states
from qiskit_rank1.functions.grid import Grid, all_indices
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.analysis import (
    Analysis,
    Scaled,
    analyse_samples,
    root_mean_square,
)
from qiskit_rank1.functions.sampling.budget import WHOLE_QUBITS
from qiskit_rank1.functions.sampling.scanning import uniform_points
from qiskit_rank1.oracles.planning.value_encoding import register_encoding
from qiskit_rank1.stored import Storable

MAX_SAMPLED_INPUTS = 2**20
_BATCH = 2**16
_BASIS = ["x", "z", "h", "s", "sdg", "t", "tdg", "cx", "cz", "ccx", "rccx", "cswap", "rz", "sx"]


class ValueFormat(NamedTuple):
    """A register that stands for ``offset + unit * (code XOR flipped)``."""

    width: int
    offset: float
    unit: float
    flipped: int = 0


@dataclass(frozen=True)
class Moments(Storable, kind="moments"):
    """What the user knows of the mean square and the mean of f."""

    mean_square: float | None = None
    mean: float | None = None

    def __post_init__(self) -> None:
        if self.mean_square is not None:
            check_positive("mean_square", self.mean_square)
        if self.mean is not None:
            check_real("mean", self.mean)


def standard_program(circuit: QuantumCircuit | Gate, least_qubits: int) -> Program:
    """The user's circuit in standard gates, so that its cost does not depend on its neighbours."""
    if not isinstance(circuit, QuantumCircuit | Gate):
        raise TypeError(f"circuit must be a QuantumCircuit or a Gate, not {circuit!r:.60}.")
    if circuit.num_qubits < least_qubits:
        raise ValueError(
            f"circuit has {circuit.num_qubits} qubits, but its index and value need {least_qubits}."
        )
    whole = QuantumCircuit(circuit.num_qubits, circuit.num_clbits)
    whole.compose(circuit, inplace=True)
    flat = transpile(whole, basis_gates=_BASIS, optimization_level=0, qubits_initially_zero=False)
    strays = set(flat.count_ops()) - {*_BASIS, "barrier"}
    if strays or flat.parameters:
        raise ValueError(
            f"circuit must be unitary and fully bound, but has {', '.join(strays) or 'parameters'}."
        )
    program = Program.of_circuit(flat)
    program.operations = [(gate, q) for gate, q in program.operations if gate.name != "barrier"]
    return program


@dataclass(frozen=True, eq=False)
class _Runner:
    """Gives f at any indices by running the gate on them."""

    gate: Block | QuantumCircuit
    format: ValueFormat
    bits: tuple[int, ...]

    def __call__(self, indices: Indices) -> Reals:
        batches = [self._codes(indices[at : at + _BATCH]) for at in range(0, len(indices), _BATCH)]
        codes = np.concatenate(batches) ^ self.format.flipped
        return self.format.offset + self.format.unit * codes.astype(np.float64)

    def _codes(self, indices: Indices) -> NDArray[np.int64]:
        size = sum(self.bits)
        places = np.array([1 << sum(self.bits[:v]) for v in range(len(self.bits))], object)
        inputs = indices.astype(object) @ places
        try:
            outputs = np.array(map_basis_states(self.gate, inputs.tolist())[0], object)
        except ValueError as error:
            raise ValueError(
                f"The oracle must map basis states to basis states. {error}"
            ) from error
        codes = outputs >> size
        for is_wrong, fault in (
            (outputs - (codes << size) != inputs, "changes its index register"),
            (codes >> self.format.width != 0, "leaves a work qubit dirty"),
        ):
            if is_wrong.any():
                raise ValueError(
                    f"The oracle {fault} on input {inputs[np.argmax(is_wrong)]}. It must map "
                    "|j>|0>|0> to |j>|value>|0>, so uncompute everything else."
                )
        result: NDArray[np.int64] = codes.astype(np.int64)
        return result


def learn_function(
    gate: Block,
    as_written: QuantumCircuit | Gate | None,
    format: ValueFormat,
    moments: Moments,
    grid: Grid,
    infidelity: float,
) -> GridFunction:
    """The function of a gate, from all its inputs or from a random sample of them.

    The circuit ``as_written`` is run if there is one. In standard gates its Toffolis of many
    controls would branch, which is far slower.
    """
    runner = _Runner(gate if as_written is None else as_written, format, grid.bits)
    if grid.num_qubits <= WHOLE_QUBITS:
        analysis = analyse_samples(grid.bits, runner(all_indices(grid.bits)))
    else:
        analysis = _sample(runner, moments, check_infidelity(infidelity))
    values = analysis.sampled.values * analysis.scale
    encoding = register_encoding(
        "circuit",
        tuple(range(grid.num_qubits)),
        _unsigned(gate, format, grid.num_qubits),
        format.width,
        format.offset,
        format.unit,
        np.round((values - format.offset) / format.unit).astype(np.int64),
        format.width,
    )
    return GridFunction(
        grid, runner, infidelity, None, analysis, encoding.scaled(1 / analysis.scale)
    )


def _unsigned(gate: Block, format: ValueFormat, index_bits: int) -> Block:
    if not format.flipped:
        return gate
    program = Program()
    qubits = program.register(gate.num_qubits)
    program.include(gate._program, qubits)
    program.apply(X, qubits[index_bits + format.width - 1])
    unsigned = Block("unsigned_value", program, "f")
    unsigned._is_oracle = True
    return unsigned


def _sample(runner: _Runner, moments: Moments, infidelity: float) -> Analysis:
    wanted = _BATCH if moments.mean_square else min(100 / infidelity, MAX_SAMPLED_INPUTS)
    count = max(2 ** math.ceil(math.log2(wanted)), _BATCH)
    indices = uniform_points(runner.bits, count, np.random.default_rng(0))
    values, weights = runner(indices), np.full(count, 1 / count)
    scale = root_mean_square(SampledFunction(runner.bits, runner, indices, weights, values, False))
    stated = [(1, moments.mean), (2, moments.mean_square)]
    known = [(power, value / scale**power) for power, value in stated if value is not None]
    weights = _calibrated(weights, values / scale, known)
    scale *= math.sqrt(weights @ (values / scale) ** 2)
    sampled = SampledFunction(
        runner.bits, Scaled(runner, scale, True), indices, weights, values / scale, False
    )
    mean_variance, norm_variance = [
        0.0 if value is not None else float(np.var(sampled.values**power)) / count
        for power, value in stated
    ]
    lowest, width, unit = runner.format.offset, runner.format.width, runner.format.unit
    beyond = max(values.min() - lowest, lowest + unit * (2**width - 1) - values.max())
    # What turns up in none of the inputs is most likely rarer than three in their number.
    unseen = 0.0 if moments.mean_square else 3 / count * float(beyond / scale) ** 2
    return Analysis(sampled, scale, None, mean_variance, norm_variance, unseen)


def _calibrated(weights: Reals, values: Reals, known: list[tuple[int, float]]) -> Reals:
    """Tilt the weights so that the sample has the stated moments, if it can plausibly have them."""
    if not known:
        return weights
    powers = np.array([values**power for power, _ in known])
    centred = powers - powers.mean(axis=1, keepdims=True)
    gaps = np.array([value for _, value in known]) - powers.mean(axis=1)
    if (np.abs(gaps) > 6 * centred.std(axis=1) / math.sqrt(len(values)) + 1e-9).any():
        raise ValueError(
            "The stated mean or mean_square disagrees with the oracle's own outputs. Check them, "
            "with scale and offset applied. If they are right, they come from values too rare for "
            "a sample to find, and those cannot be loaded."
        )
    tilt = np.linalg.lstsq(centred @ centred.T / len(values), gaps, rcond=1e-10)[0]
    tilted: Reals = weights * np.maximum(1 + tilt @ centred, 1e-3)
    return tilted / float(tilted.sum())
