"""The gates behind a readout."""

from __future__ import annotations

import math
from collections.abc import Sequence
from weakref import WeakKeyDictionary

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.parity import ParityWalk, apply_phases
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.functions.signal import Signal
from qiskit_rank1.oracles.planning.fixed_point import FixedPointFit
from qiskit_rank1.oracles.planning.search import ORACLES, ranked_readouts
from qiskit_rank1.oracles.planning.value_encoding import Readout
from qiskit_rank1.oracles.polynomial import PolynomialGate
from qiskit_rank1.resources import count_resources

_BUILT: WeakKeyDictionary[FixedPointFit, PolynomialGate] = WeakKeyDictionary()
"""The planner counts a design's gates several times before they are used."""


class Loader:
    """Puts a readout's word where rotations can see it."""

    def __init__(self, readout: Readout) -> None:
        self.read = readout.read
        self.gate: Block | None = readout.loader
        if isinstance(readout.loader, FixedPointFit):
            if readout.loader not in _BUILT:
                _BUILT[readout.loader] = PolynomialGate(readout.loader)
            self.gate = _BUILT[readout.loader]
        self.value_qubits = 0 if self.gate is None else readout.width

    def read_qubits(self, index: Sequence[int]) -> Register:
        return [index[position] for position in self.read]

    def load(self, program: Program, index: Sequence[int]) -> Register:
        """The qubits that hold the word until the program's current scope ends."""
        if self.gate is None:
            return self.read_qubits(index)
        value = program.borrow(self.value_qubits)
        program.compute(self.gate, self.read_qubits(index), value)
        return value


class FunctionPhaseGate(Block):
    """Maps ``|j>`` to ``exp(i * value(j)) |j>``, for a readout of an angle."""

    def __init__(self, readout: Readout, index_bits: int) -> None:
        program = Program()
        index = program.register(index_bits)
        with program.scope():
            word = Loader(readout).load(program, index)
            apply_phases(program, word, readout.masks, readout.coefficients.tolist())
        program.global_phase = readout.constant
        super().__init__("function_phase", program, "arg f")


def cheapest_angle(signal: Signal, budget: float, max_cx: float = math.inf) -> Readout:
    """The readout that costs least to rotate by, within a weighted mean squared error."""

    def cost(readout: Readout) -> float:
        gate = Loader(readout).gate
        loading = 0 if gate is None else 2 * count_resources(gate).cx + readout.width
        return loading + ParityWalk(readout.masks, readout.width).cx

    return ranked_readouts(signal, budget, ORACLES, cost, most_terms=2**16, max_cx=max_cx)[0][1]
