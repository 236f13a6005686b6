"""Prepare a function as a matrix product state, with CX between neighbours and no ancillas."""

from __future__ import annotations

import math

import numpy as np
from qiskit.circuit.library import RYGate, UGate

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.methods.mps.ansatz import Ladder
from qiskit_rank1.methods.mps.planner import Staircase, design_on_best_line, design_staircase
from qiskit_rank1.methods.mps.shannon import LineWriter
from qiskit_rank1.methods.mps.sites import CosineSine
from qiskit_rank1.preparation.candidate import Draft


def draft_mps(function: GridFunction, infidelity: float, max_cx: float = math.inf) -> Draft:
    """A staircase of small blocks from the lowest qubit up, each of which adds one qubit.

    Raises:
        OutOfReach: If the bonds pass their limit, or it is clear that the CX pass ``max_cx``.
    """
    budget = function.signal.spendable(infidelity)
    return _write(design_staircase(function, budget, max_cx), infidelity)


def draft_rerouted_mps(
    function: GridFunction, infidelity: float, max_cx: float = math.inf
) -> Draft:
    """The same for several variables, along a line that need not follow the qubits' numbers."""
    budget = function.signal.spendable(infidelity)
    return _write(design_on_best_line(function, budget, max_cx), infidelity)


def _write(plan: Staircase, infidelity: float) -> Draft:
    program = Program()
    from_highest = program.register(len(plan.sites))[::-1]
    qubits = [from_highest[position] for position in plan.positions]
    program.global_phase = plan.phase
    for first, site in reversed(list(enumerate(plan.sites))):
        if isinstance(site, Ladder):
            part = _write_ladder(site)
        else:
            part = _write_cosine_sine(site, 1e-6 * infidelity)
        if site.width == 1:
            program.include(part, [qubits[first]])
        else:
            block = Block("mps_site", part, f"site {qubits[first]}")
            program.apply(block, qubits[first : first + site.width])
    return Draft(program, "mps", plan.infidelity)


def _write_ladder(ladder: Ladder) -> Program:
    """The inverse of the ladder. Each CZ is a CX between quarter turns of its target."""
    program = Program()
    program.register(ladder.width)
    owed = np.zeros((ladder.width, 2))

    def settle(qubit: int, quarter: float = 0.0) -> None:
        z, y = owed[qubit].tolist()
        owed[qubit] = 0
        if z:
            program.apply(UGate(y, z, 0), qubit)
            program.global_phase -= z / 2
            y = 0.0
        if y + quarter:
            program.apply(RYGate(y + quarter), qubit)

    axes = ladder.angles.shape[1]
    owed[0, -axes:] = -ladder.angles[-1]
    for step, lower in reversed(list(enumerate(ladder.rungs.tolist()))):
        settle(lower + 1)
        settle(lower, math.pi / 2)
        program.apply(CX, lower + 1, lower)
        owed[lower : lower + 2, -axes:] = -ladder.angles[2 * step : 2 * step + 2]
        owed[lower, 1] -= math.pi / 2
    for qubit in range(ladder.width):
        settle(qubit)
    return program


def _write_cosine_sine(site: CosineSine, tolerance: float) -> Program:
    program = Program()
    qubits, writer = program.register(site.width), LineWriter(program, tolerance)
    writer.rotate(RYGate, site.angles, qubits, from_zero=True)
    writer.either(site.blocks, qubits)
    program.global_phase %= 2 * math.pi
    return program
