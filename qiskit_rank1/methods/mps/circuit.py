"""Prepare a function as a matrix product state, with CX between neighbours and no ancillas."""

from __future__ import annotations

import math

import numpy as np
from qiskit.circuit.library import RYGate, UGate

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX
from qiskit_rank1.cost_model import (
    CostModel,
)
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.methods.mps.ansatz import Ansatz
from qiskit_rank1.methods.mps.planner import (
    SequentialCircuit,
    design_in_best_order,
    design_sequence,
)
from qiskit_rank1.methods.mps.shannon import ShannonWriter
from qiskit_rank1.methods.mps.sites import CosineSine
from qiskit_rank1.preparation.candidate import Candidate

_SITE_TOLERANCE = 1e-4
"""What the transpiler may add to one multiplexor of a wide site, as a part of the request."""


def build_mps(function: GridFunction, infidelity: float, cost: CostModel) -> Candidate:
    """A sequence of small blocks along an ordering of the qubits, each of which adds one qubit.

    For one variable the order is that of the qubits' numbers.

    Raises:
        OutOfReach: If the bonds pass their limit, or the cost is sure to pass its own.
    """
    design = design_sequence if len(function.grid.axes) == 1 else design_in_best_order
    return _write(design(function, function.sampled.spendable(infidelity), cost), infidelity)


def _write(plan: SequentialCircuit, infidelity: float) -> Candidate:
    program = Program()
    from_highest = program.register(len(plan.sites))[::-1]
    qubits = [from_highest[position] for position in plan.positions]
    program.global_phase = plan.phase
    for first, site in reversed(list(enumerate(plan.sites))):
        if isinstance(site, Ansatz):
            part = _write_ansatz(site)
        else:
            part = write_cosine_sine(site, _SITE_TOLERANCE * infidelity)
        if site.width == 1:
            program.include(part, [qubits[first]])
        else:
            block = Block("mps_site", part, f"site {qubits[first]}")
            program.apply(block, qubits[first : first + site.width])
    return Candidate(program, "mps", plan.infidelity)


def _write_ansatz(ansatz: Ansatz) -> Program:
    """The inverse of the ansatz. Each CZ is a CX between right-angle rotations of its target."""
    program = Program()
    program.register(ansatz.width)
    owed = np.zeros((ansatz.width, 2))

    def settle(qubit: int, quarter: float = 0.0) -> None:
        z, y = owed[qubit].tolist()
        owed[qubit] = 0
        if z:
            program.apply(UGate(y, z, 0), qubit)
            program.global_phase -= z / 2
            y = 0.0
        if y + quarter:
            program.apply(RYGate(y + quarter), qubit)

    axes = ansatz.angles.shape[1]
    owed[0, -axes:] = -ansatz.angles[-1]
    for step, lower in reversed(list(enumerate(ansatz.entanglers.tolist()))):
        settle(lower + 1)
        settle(lower, math.pi / 2)
        program.apply(CX, lower + 1, lower)
        owed[lower : lower + 2, -axes:] = -ansatz.angles[2 * step : 2 * step + 2]
        owed[lower, 1] -= math.pi / 2
    for qubit in range(ansatz.width):
        settle(qubit)
    return program


def write_cosine_sine(site: CosineSine, tolerance: float) -> Program:
    """The gates of a site in closed form."""
    program = Program()
    qubits, writer = program.register(site.width), ShannonWriter(program, tolerance)
    writer.rotate(RYGate, site.angles, qubits, from_zero=True)
    writer.either(site.blocks, qubits)
    program.global_phase %= 2 * math.pi
    return program
