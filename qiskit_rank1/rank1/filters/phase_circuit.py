"""The circuit of phase estimation on the rank-1 evolution (the paper's Figure 9).

Each phase qubit controls one run of steps, and an inverse Fourier transform follows. With one phase
qubit it is the Hadamard test of Figure 10. The filters use it, and so do the estimates of a norm
and of a fidelity.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

from qiskit.circuit.library import CPhaseGate

from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.resources import Resources
from qiskit_rank1.circuits.standard import H
from qiskit_rank1.rank1.filters.planner import ControlledRuns
from qiskit_rank1.rank1.planning.encoded import Encoded, StepCounter
from qiskit_rank1.rank1.planning.plan import Plan
from qiskit_rank1.rank1.planning.prediction import Prediction
from qiskit_rank1.rank1.planning.pruning import Pairs
from qiskit_rank1.rank1.run import Runner


def write_phase_estimation(
    program: Program, plan: ControlledRuns, shaped: Collection[int]
) -> tuple[Register, Register]:
    """Append phase estimation on the program's first qubits, without its measurements.

    Args:
        shaped: The index bits that may be in another state than ``|+>``. A bit that is neither
            among them nor read by the oracle needs no ancilla.

    Returns:
        The new phase register, and the new ancilla register.
    """
    swapped, encoded, runner = _narrowed(plan.encoded, shaped)
    phase, ancillas = program.registers(len(plan.runs), len(swapped))
    program.apply_each(H, phase)
    for control, run in zip(phase, plan.runs, strict=True):
        runner.write(
            program, Plan(encoded, plan.pairs, run, Prediction(0)), swapped, [control], ancillas
        )
    # The longest run is on the lowest qubit, so this inverse Fourier transform needs no swaps.
    for place, qubit in enumerate(phase):
        for lower in range(place):
            program.apply(CPhaseGate(-math.pi / 2 ** (place - lower)), phase[lower], qubit)
        program.apply(H, qubit)
    return phase, ancillas


def controlled_step_counter(shaped: Collection[int]) -> StepCounter:
    """Return the function that counts the gates of one controlled step, for comparing oracles."""

    def count(encoded: Encoded, pairs: Pairs | None) -> Resources:
        _, narrow, runner = _narrowed(encoded, shaped)
        return runner.count_step(narrow, pairs)

    return count


def _narrowed(encoded: Encoded, shaped: Collection[int]) -> tuple[Register, Encoded, Runner]:
    """Return the index bits that the steps swap, with an oracle and a runner for those alone."""
    encoding = encoded.encoding
    swapped = sorted({*shaped, *encoding.read})
    moved = replace(encoding, read=tuple(map(swapped.index, encoding.read)))
    runner = Runner(len(swapped), "reflect", is_lemma=False, is_uniform=False, num_controls=1)
    return swapped, replace(encoded, parts=(moved,)), runner
