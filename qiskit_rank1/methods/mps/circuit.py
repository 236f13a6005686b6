"""Prepare a function as a matrix product state, with CX between neighbours and no ancillas."""

from __future__ import annotations

import math

import numpy as np
from qiskit.circuit.library import RYGate, UGate

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX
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


def build_mps(function: GridFunction, infidelity: float, max_cx: float = math.inf) -> Candidate:
    """A sequential circuit of small blocks from the lowest qubit up, each of which adds one qubit.

    Raises:
        OutOfReach: If the bonds pass their limit, or it is clear that the CX pass ``max_cx``.
    """
    budget = function.sampled.spendable(infidelity)
    return _write(design_sequence(function, budget, max_cx), infidelity)


def build_reordered_mps(
    function: GridFunction, infidelity: float, max_cx: float = math.inf
) -> Candidate:
    """The same for several variables, along a line that need not follow the qubits' numbers."""
    budget = function.sampled.spendable(infidelity)
    return _write(design_in_best_order(function, budget, max_cx), infidelity)


def _write(plan: SequentialCircuit, infidelity: float) -> Candidate:
    program = Program()
    from_highest = program.register(len(plan.sites))[::-1]
    qubits = [from_highest[position] for position in plan.positions]
    program.global_phase = plan.phase
    for first, site in reversed(list(enumerate(plan.sites))):
        if isinstance(site, Ansatz):
            part = _write_ansatz(site)
        else:
            part = _write_cosine_sine(site, 1e-6 * infidelity)
        if site.width == 1:
            program.include(part, [qubits[first]])
        else:
            block = Block("mps_site", part, f"site {qubits[first]}")
            program.apply(block, qubits[first : first + site.width])
    return Candidate(program, "mps", plan.infidelity)


def _write_ansatz(ansatz: Ansatz) -> Program:
    """The inverse of the ansatz. Each CZ is a CX between quarter turns of its target."""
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


def _write_cosine_sine(site: CosineSine, tolerance: float) -> Program:
    program = Program()
    qubits, writer = program.register(site.width), ShannonWriter(program, tolerance)
    writer.rotate(RYGate, site.angles, qubits, from_zero=True)
    writer.either(site.blocks, qubits)
    program.global_phase %= 2 * math.pi
    return program
