"""Prepare a function by one multiplexed rotation a qubit, pruned to the error budget."""

from __future__ import annotations

import math

import numpy as np
from qiskit.circuit.library import RYGate, RZGate

from qiskit_rank1.circuits.multiplexor import Multiplexor, spike_rotation
from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.standard import H
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.preparation.draft import Draft
from qiskit_rank1.theory.angle_budget import choose_rotations
from qiskit_rank1.theory.walsh import WalshSeries, pack


def draft_grover_rudolph(
    function: GridFunction, infidelity: float, max_cx: float = math.inf
) -> Draft:
    """Divide the amplitude between the halves of each cell, from the highest qubit down.

    Raises:
        OutOfReach: If a qubit needs too many rotations, or it is clear that the CX pass ``max_cx``.
    """
    rotations = choose_rotations(function, infidelity, max_cx)
    program, order = Program(), rotations.qubits
    qubits = program.register(sum(function.grid.bits))
    # What the transpiler may add must fit in the budget, and hardly move the prediction.
    slack = min(infidelity - rotations.infidelity, 0.04 * rotations.infidelity + 1e-4 * infidelity)
    tolerance = slack / sum(len(series.masks) for series in (*rotations.angles, rotations.phases))
    for target, series in zip(order, rotations.angles, strict=True):
        _divide(program, series, [order[bit] for bit in series.controls], target, tolerance)
    program.apply_each(H, sorted(set(qubits) - set(order)))
    phases = rotations.phases
    _apply_phases(program, phases, [order[bit] for bit in phases.controls], tolerance)
    return Draft(program, "grover_rudolph", rotations.infidelity)


def _divide(
    program: Program, series: WalshSeries, controls: list[int], target: int, tolerance: float
) -> None:
    """Turn ``target`` from 0 by the angle of the series."""
    read = select(range(len(controls)), int(np.bitwise_or.reduce(series.masks)))
    if read:
        masks, angles = pack(series.masks, read), series.coefficients
        gate = Multiplexor(len(read), masks, angles, RYGate, tolerance, True, "RY(x)")
        program.apply(gate, [controls[bit] for bit in read], target)
    else:
        program.apply(RYGate(float(series.coefficients[0])), target)
    for value, angle in series.spikes.items():
        program.apply(spike_rotation(len(controls), value, angle), controls, target)


def _apply_phases(
    program: Program, series: WalshSeries, controls: list[int], tolerance: float
) -> None:
    """Multiply each basis state by its phase. Each term turns the last qubit of its parity."""
    program.global_phase += float(series.coefficients[0])
    for top, target in enumerate(controls):
        is_here = series.masks >> np.uint64(top) == 1
        if is_here.any():
            read = select(range(top), int(np.bitwise_or.reduce(series.masks[is_here])))
            masks, angles = pack(series.masks[is_here], read), -2 * series.coefficients[is_here]
            gate = Multiplexor(len(read), masks, angles, RZGate, tolerance, label="RZ(x)")
            program.apply(gate, [controls[bit] for bit in read], target)
