"""Prepare a function by one multiplexed rotation a qubit, pruned to the error budget."""

from __future__ import annotations

import math

import numpy as np
from qiskit.circuit.library import RYGate, RZGate

from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.standard import H
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.methods.grover_rudolph.multi_controlled import (
    Axis,
    Tour,
    apply_tour,
    multi_controlled_ry,
)
from qiskit_rank1.methods.grover_rudolph.planner import Rotations, choose_rotations
from qiskit_rank1.numerics.snapping import ROTATION_REACH, snapping_loss
from qiskit_rank1.numerics.walsh import WalshSeries
from qiskit_rank1.preparation.candidate import Candidate


def build_grover_rudolph(
    function: GridFunction, infidelity: float, max_cx: float = math.inf
) -> Candidate:
    """Divide the amplitude between the halves of each cell, from the highest qubit down.

    Raises:
        OutOfReach: If a qubit needs too many rotations, or it is clear that the CX pass ``max_cx``.
    """
    rotations = choose_rotations(function, infidelity, max_cx)
    # What the transpiler may add must fit in the budget, and hardly move the prediction.
    slack = min(infidelity - rotations.infidelity, 0.04 * rotations.infidelity + 1e-4 * infidelity)
    writer = _Writer(sum(function.grid.bits), rotations, slack)
    for target, series in zip(rotations.qubits, rotations.angles, strict=True):
        writer.divide(series, target)
    writer.program.apply_each(H, writer.uniform_qubits)
    writer.apply_phases(rotations.phases)
    return Candidate(writer.program, "grover_rudolph", rotations.infidelity)


class _Writer:
    """Writes rotations so that the transpiler can add at most ``slack`` of infidelity in all."""

    def __init__(self, num_qubits: int, rotations: Rotations, slack: float) -> None:
        self.program, self._order = Program(), rotations.qubits
        self.uniform_qubits = sorted(set(self.program.register(num_qubits)) - set(self._order))
        every = [*rotations.angles, rotations.phases]
        self._tolerance = slack / sum(len(series.masks) for series in every)
        # Any qubits will do as further controls for a tour that has too few to protect itself.
        self._spare = [*self._order, *self.uniform_qubits][:3]
        self._controlling = set(self._spare)
        for series in every:
            read = -1 if series.multi_controlled else int(np.bitwise_or.reduce(series.masks))
            self._controlling.update(select(self._controls(series), read))

    def divide(self, series: WalshSeries, target: int) -> None:
        """Turn ``target`` from 0 by the angle of the series."""
        controls, constant = self._controls(series), float(series.coefficients[0])
        is_alone = (
            len(series.masks) == 1
            and not series.multi_controlled
            and target not in self._controlling
        )
        if is_alone and abs(math.sin(constant)) > ROTATION_REACH:
            self.program.apply(RYGate(constant), target)
            return
        angles = series.coefficients - np.pi / 2 * (series.masks == 0)
        self._rotate(Tour.through(series.masks, angles, True), RYGate, controls, target, "RY(x)")
        for value, angle in series.multi_controlled.items():
            is_fragile = 16 * snapping_loss(angle / 4, ROTATION_REACH) > self._tolerance
            for part in (angle + 1, -1.0) if is_fragile else (angle,):
                self.program.apply(
                    multi_controlled_ry(len(controls), value, part), controls, target
                )

    def apply_phases(self, series: WalshSeries) -> None:
        """Multiply each basis state by its phase. Each term turns the last qubit of its parity."""
        self.program.global_phase += float(series.coefficients[0])
        controls = self._controls(series)
        for top, target in enumerate(controls):
            is_here = series.masks >> np.uint64(top) == 1
            if is_here.any():
                masks = series.masks[is_here] ^ np.uint64(1 << top)
                tour = Tour.through(masks, -2 * series.coefficients[is_here], False)
                self._rotate(tour, RZGate, controls[:top], target, "RZ(x)")

    def _controls(self, series: WalshSeries) -> list[int]:
        return [self._order[level] for level in series.controls]

    def _rotate(self, tour: Tour, axis: Axis, controls: list[int], target: int, label: str) -> None:
        controls = controls + [q for q in self._spare if q != target and q not in controls]
        if len(controls) >= 2:
            tour = tour.protected(self._tolerance * len(tour.masks))
        apply_tour(self.program, tour, axis, controls, target, label)
