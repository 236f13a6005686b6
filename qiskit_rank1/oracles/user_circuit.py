"""Take a user's reversible circuit as the oracle, and learn its function by simulating it.

A small grid is run whole. On a large one the circuit is run on random inputs, which gives the mean
and the mean square of f with a known uncertainty, unless the user has stated them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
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
from qiskit_rank1.functions.sampling.limits import WHOLE_QUBITS
from qiskit_rank1.functions.sampling.scanning import uniform_points
from qiskit_rank1.oracles.planning.value_encoding import register_encoding
from qiskit_rank1.stored import Storable

MAX_SAMPLED_INPUTS = 2**20
"""The most random inputs on which a circuit is run, which bounds the time that learning takes."""

_BATCH = 2**16
"""The circuit is simulated on this many inputs at once. It is also the smallest sample."""

_INPUTS_PER_INFIDELITY = 100
"""A sample has this many inputs divided by the infidelity, so that its variance is a small part."""

UNSEEN_HITS = 3
"""What occurs in none of N inputs is rarer than this many in N, with 95 % confidence."""

_PLAUSIBLE_DEVIATIONS = 6
"""A stated moment is refused if it lies more standard errors than this from the sample's."""

_MOMENT_ROUND_OFF = 1e-9
"""It may differ by this much besides, which matters where the sample has no spread."""

_RANK_CUTOFF = 1e-10
"""Two moments count as one constraint if their covariance is singular to this precision."""

_LEAST_TILT = 1e-3
"""Matching the stated moments leaves each point at least this fraction of its weight."""

_BASIS = ["x", "z", "h", "s", "sdg", "t", "tdg", "cx", "cz", "ccx", "rccx", "cswap", "rz", "sx"]
"""The gates that a user's circuit is written in. Toffolis stay whole, so they can be counted."""


class ValueFormat(NamedTuple):
    """How to read a register of ``width`` bits: it stands for ``offset + unit * (code ^ flipped)``.

    ``flipped`` is the sign bit of a register in two's complement, and otherwise 0.
    """

    width: int
    offset: float
    unit: float
    flipped: int = 0


@dataclass(frozen=True)
class Moments(Storable, kind="moments"):
    """The mean square and the mean of f over the grid, each if the user has stated it."""

    mean_square: float | None = None
    mean: float | None = None

    def __post_init__(self) -> None:
        if self.mean_square is not None:
            check_positive("mean_square", self.mean_square)
        if self.mean is not None:
            check_real("mean", self.mean)


def standard_program(circuit: QuantumCircuit | Gate, least_qubits: int) -> Program:
    """Check a user's circuit, and translate it into standard gates.

    Its cost is then fixed, and does not depend on which idle qubits the transpiler finds beside it.
    """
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
class _OracleSimulation:
    """Evaluates f at any grid points, by simulating the oracle on those basis states."""

    gate: Block | QuantumCircuit
    format: ValueFormat
    bits: tuple[int, ...]

    def __call__(self, indices: Indices) -> Reals:
        batches = [self._codes(indices[at : at + _BATCH]) for at in range(0, len(indices), _BATCH)]
        codes = np.concatenate(batches) ^ self.format.flipped
        return self.format.offset + self.format.unit * codes.astype(np.float64)

    def _codes(self, indices: Indices) -> NDArray[np.int64]:
        """Run the oracle and return its value register, after checking all its other qubits."""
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


_Runner = _OracleSimulation
"""The name under which the pickles of the first release look that class up."""


def learn_function(
    gate: Block,
    as_written: QuantumCircuit | Gate | None,
    format: ValueFormat,
    moments: Moments,
    grid: Grid,
    infidelity: float,
) -> GridFunction:
    """Learn the function that an oracle computes, from all its inputs or a random sample of them.

    Args:
        gate: The oracle in standard gates. It becomes the function's ``"circuit"`` encoding.
        as_written: The user's own circuit, which is simulated in its place if there is one. In
            standard gates a Toffoli of many controls makes superpositions, which is far slower.
        format: How to read the value register.
        moments: What the user has stated about f.
        grid: The grid of the index register.
        infidelity: The accuracy requested, which sets the size of the sample.
    """
    simulation = _OracleSimulation(gate if as_written is None else as_written, format, grid.bits)
    if grid.num_qubits <= WHOLE_QUBITS:
        analysis = analyse_samples(grid.bits, simulation(all_indices(grid.bits)))
    else:
        analysis = _sample(simulation, moments, check_infidelity(infidelity))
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
        grid, simulation, infidelity, None, analysis, encoding.scaled(1 / analysis.scale)
    )


def _unsigned(gate: Block, format: ValueFormat, index_bits: int) -> Block:
    """The oracle with its sign bit flipped, so that its register counts up from the least value."""
    if not format.flipped:
        return gate
    program = Program()
    qubits = program.register(gate.num_qubits)
    program.include(gate._program, qubits)
    program.apply(X, qubits[index_bits + format.width - 1])
    unsigned = Block("unsigned_value", program, "f")
    unsigned._is_oracle = True
    return unsigned


def _sample(simulation: _OracleSimulation, moments: Moments, infidelity: float) -> Analysis:
    """Estimate the norm of f from random inputs, with the uncertainty that this leaves."""
    count = _BATCH if moments.mean_square else sample_size(infidelity)
    indices = uniform_points(simulation.bits, count, np.random.default_rng(0))
    weights = np.full(count, 1 / count)
    drawn = SampledFunction(
        simulation.bits, simulation, indices, weights, simulation(indices), is_whole=False
    )
    width, lowest, unit, _ = simulation.format
    analysis = analyse_random(drawn, (lowest, lowest + unit * (2**width - 1)), moments)
    return replace(analysis, unseen_mass=0.0) if moments.mean_square else analysis


def sample_size(infidelity: float) -> int:
    """The number of random inputs that this accuracy calls for. It is a power of two."""
    wanted = min(_INPUTS_PER_INFIDELITY / infidelity, MAX_SAMPLED_INPUTS)
    return max(1 << math.ceil(math.log2(wanted)), _BATCH)


def analyse_random(drawn: SampledFunction, ends: tuple[float, float], moments: Moments) -> Analysis:
    """Rescale a uniformly random sample to mean square 1, and say how uncertain its norms are.

    Args:
        drawn: A real function in its own units, at points of equal weight.
        ends: Bounds on all its values, which limit what the sample can have missed.
        moments: What is known of it from elsewhere. The weights are adjusted to match.
    """
    values, count = drawn.values, len(drawn.values)
    scale = root_mean_square(drawn)
    stated = [(1, moments.mean), (2, moments.mean_square)]
    known = [(power, value / scale**power) for power, value in stated if value is not None]
    weights = _calibrated(drawn.weights, values / scale, known)
    scale *= math.sqrt(weights @ (values / scale) ** 2)
    evaluate = Scaled(drawn.evaluate, scale, True)
    sampled = replace(drawn, evaluate=evaluate, weights=weights, values=values / scale)
    mean_variance, norm_variance = [
        0.0 if value is not None else float(np.var(sampled.values**power)) / count
        for power, value in stated
    ]
    # Rare values may have been missed. At worst they lie at one of the ends.
    beyond = float(max(values.min() - ends[0], ends[1] - values.max(), 0) / scale)
    unseen = UNSEEN_HITS / count * beyond * beyond
    return Analysis(sampled, scale, None, mean_variance, norm_variance, unseen)


def _calibrated(weights: Reals, values: Reals, known: list[tuple[int, float]]) -> Reals:
    """Adjust a sample's weights so that it has the stated moments, as in a regression estimator.

    ``known`` holds pairs of a power and the mean of that power of the values.

    Raises:
        ValueError: If the sample is too far from those moments for chance to explain it.
    """
    if not known:
        return weights
    powers = np.array([values**power for power, _ in known])
    centred = powers - powers.mean(axis=1, keepdims=True)
    gaps = np.array([value for _, value in known]) - powers.mean(axis=1)
    standard_errors = centred.std(axis=1) / math.sqrt(len(values))
    if (np.abs(gaps) > _PLAUSIBLE_DEVIATIONS * standard_errors + _MOMENT_ROUND_OFF).any():
        raise ValueError(
            "The stated mean or mean_square disagrees with the oracle's own outputs. Check them, "
            "with scale and offset applied. If they are right, they come from values too rare for "
            "a sample to find, and those cannot be loaded."
        )
    tilt = np.linalg.lstsq(centred @ centred.T / len(values), gaps, rcond=_RANK_CUTOFF)[0]
    tilted: Reals = weights * np.maximum(1 + tilt @ centred, _LEAST_TILT)
    return tilted / float(tilted.sum())
