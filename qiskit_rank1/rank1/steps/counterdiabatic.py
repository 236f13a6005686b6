"""The step of our counterdiabatic schedule, under the matrix ``A[j, k] = -i (g_j - g_k)``.

With g = f, this matrix moves the state exactly along the paper's path from ``|+>`` to f. The
planner picks a g that is close to f, and corrects for the finite steps.

``exp(i dt S_A)`` rotates each pair of states ``|j>|k>`` and ``|k>|j>`` by ``dt (g_j - g_k)``. Once
a flag in ``|+>`` has controlled a swap of the registers, that is a rotation of the flag. The angle
is linear in g, so it takes one rotation by each register and no product.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_rank1.arithmetic.comparison import ZeroReflectionGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.standard import CSWAP, CX, RCCX, H, S, X
from qiskit_rank1.numerics.snapping import riskiest, snapping_distance
from qiskit_rank1.numerics.walsh import pack
from qiskit_rank1.oracles.loader import Loader, with_indicators
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.preparation.envelope import Envelope
from qiskit_rank1.rank1.planning.schedule import Schedule
from qiskit_rank1.synthesis.parity import ParityRotationGate, ParitySequence

_MAX_ODD_FRACTION = 0.2
"""Folding pays if at most this fraction of the terms read an odd number of bits."""


class FlagRotations:
    """Writes the rotations of the flag by ``duration * (g_j - g_k)`` for the steps of one run.

    Args:
        sequence: The order in which the parities of g's terms are visited.
        encoding: The oracle of g.
        run: The schedule, whose durations show which angles are small enough to need protection.
        tolerance: The infidelity that the transpiler may add to the whole run by dropping them.
    """

    def __init__(
        self, sequence: ParitySequence, encoding: ValueEncoding, run: Schedule, tolerance: float
    ) -> None:
        self._sequence = sequence
        self._is_oracle = encoding.loader is None
        self._cells = encoding.cells
        self._rates = -2 * run.start.real * encoding.coefficients
        durations, counts = np.unique(run.durations, return_counts=True)
        # A term that is dropped in every step is missing from the state.
        shifts = counts @ snapping_distance(np.outer(durations, self._rates)) / 2
        self._is_fragile = riskiest(shifts**2, tolerance)

    def apply(
        self, program: Program, duration: float, main: Register, ancillas: Register, flag: int
    ) -> None:
        """Rotate ``flag`` by g of the ``main`` bits, and back by g of the ``ancillas``."""
        angles = duration * self._rates
        sequence = self._sequence.splitting(self._is_fragile & (snapping_distance(angles) > 0))
        gate = ParityRotationGate(sequence, angles, "g", axis="y")
        gate._is_oracle = self._is_oracle
        for rotation, bits in ((gate, main), (gate.inverse(), ancillas)):
            with program.scope():
                program.apply(rotation, with_indicators(program, bits, self._cells), flag)


class SwappingSteps:
    """Makes steps that each swap the registers and swap them back. It is a ``run.StepFactory``.

    This form suits every oracle and every treatment of the ancillas. Values, and any garbage of the
    oracle, are swapped along with their indices. So the main register's value is computed once and
    lasts for the whole run.

    Args:
        encoding, run, tolerance: As for :class:`FlagRotations`.
        envelope: The state in which each step starts its ancillas.
        is_flag_exact: Whether the flag returns to exactly 0, so that the oracle may borrow it as a
            work qubit. Clifford+T rotations leave a small error on it, which the oracle would
            spread.
    """

    def __init__(
        self,
        encoding: ValueEncoding,
        run: Schedule,
        envelope: Envelope,
        tolerance: float,
        is_flag_exact: bool,
    ) -> None:
        self._is_flag_exact = is_flag_exact
        self._loader = Loader(encoding, may_leave_garbage=True)
        self._envelope = envelope
        self._run = run
        self.swapped = envelope.with_bits(encoding.read)
        self.ancilla_value_qubits = self._loader.value_qubits
        sequence = ParitySequence(encoding.masks, encoding.width)
        self._rotations = FlagRotations(sequence, encoding, run, tolerance)

    def load(self, program: Program, index: Sequence[int]) -> Register:
        """Compute the main value register and borrow the ancillas', until the scope ends."""
        return self._loader.load_pair(program, index)

    def step(self, s: float, duration: float) -> Block:
        """Return the step of this duration. ``s`` is 0 for the first step of the run."""
        program = Program()
        bits, value_bits = len(self.swapped), self.ancilla_value_qubits
        main, ancillas, main_value, ancilla_value = program.registers(
            bits, bits, value_bits, value_bits
        )
        read = [self.swapped.index(position) for position in self._loader.read]
        main_bits = main_value[: self._loader.width] or [main[place] for place in read]
        ancilla_bits = ancilla_value[: self._loader.width] or [ancillas[place] for place in read]
        own_flag = [] if self._is_flag_exact else program.register(1)
        with program.scope():
            enter = program.apply if self._run.ancillas == "reset" else program.compute
            self._envelope.prepare(enter, dict(zip(self.swapped, ancillas, strict=True)))
            if self._loader.gate is not None:
                enter(self._loader.gate, [ancillas[place] for place in read], ancilla_value)
            (flag,) = own_flag or program.borrow(1)
            program.compute(H, flag)
            pairs = [flag] * (bits + value_bits), main + main_value, ancillas + ancilla_value
            # At s = 0 both registers are in the same state, and a swap would do nothing.
            if s > 0:
                program.apply_each(CSWAP, *pairs)
            self._rotations.apply(program, duration, main_bits, ancilla_bits, flag)
            program.apply_each(CSWAP, *pairs)
        return Block("rank1_step", program, "step")


def write_without_swaps(
    program: Program,
    index: Sequence[int],
    encoding: ValueEncoding,
    run: Schedule,
    envelope: Envelope,
    tolerance: float,
) -> None:
    """Append a run with reflections, for an oracle that has no value register.

    Swapping back, reflecting the ancillas and swapping again is the same as reflecting whichever
    register the flag points to. So the flag stays in use throughout, and one swap is left.
    """
    pivot, sequence, read = _best_basis(encoding, may_fold=not (envelope.gate or encoding.cells))
    rotations = FlagRotations(sequence, encoding, run, tolerance)
    swapped = envelope.with_bits(read)
    main = [index[position] for position in swapped]
    ancillas, (flag,) = program.registers(len(main), 1)
    main_bits = [main[swapped.index(position)] for position in read]
    ancilla_bits = [ancillas[swapped.index(position)] for position in read]
    start = _starting_state(envelope, swapped)
    reflection = _reflection_by_flag(start)
    program.apply(start, ancillas)
    program.apply(H, flag)
    for count, duration in enumerate(run.durations.tolist()):
        if count:
            program.apply(reflection, main, ancillas, flag)
        rotations.apply(program, duration, main_bits, ancilla_bits, flag)
    program.apply(_last_swap(start), main, ancillas, flag)
    if pivot is not None:
        # Return from the folded basis.
        others = [index[position] for position in read if position != pivot]
        program.apply_each(CX, [index[pivot]] * len(others), others)


def _best_basis(
    encoding: ValueEncoding, may_fold: bool
) -> tuple[int | None, ParitySequence, Sequence[int]]:
    """Choose between the plain basis and the *folded* one, in which a symmetric g is cheaper.

    If g is even about its middle, each Walsh term reads an even number of bits, so consecutive
    terms are two CX apart. Folding XORs the top bit onto all others. The terms are then one CX
    apart, and read one bit fewer. ``|+>`` is the same in both bases, so only the result need be
    unfolded.

    Returns:
        The index bit that is folded onto the others or None, the terms' parities in the chosen
            basis, and the index bits that they read.
    """
    plain = ParitySequence(encoding.masks, encoding.width)
    is_odd = (np.bitwise_count(plain.masks) & 1).astype(np.uint64)
    if not may_fold or encoding.width < 2 or is_odd.mean() > _MAX_ODD_FRACTION:
        return None, plain, encoding.read
    top = np.uint64(encoding.width - 1)
    width = encoding.width - (not is_odd.any())
    masks = pack(plain.masks & ~(np.uint64(1) << top) | is_odd << top, list(range(width)))
    return encoding.read[-1], ParitySequence(masks, width), encoding.read[:width]


def _starting_state(envelope: Envelope, swapped: Sequence[int]) -> Block:
    """Build the gate that prepares the envelope on the swapped index bits."""
    program = Program()
    envelope.prepare(program.apply, dict(zip(swapped, program.register(len(swapped)), strict=True)))
    return Block("starting_state", program, "start")


def _reflection_by_flag(start: Block) -> Block:
    """Reflect about the starting state: the ancillas if the flag is 0, else the main register."""
    program = Program()
    main, ancillas, flag = program.registers(start.num_qubits, start.num_qubits, 1)
    about_zero = ZeroReflectionGate(start.num_qubits + 1)
    for register in (ancillas, main):
        with program.scope():
            program.compute(start.inverse(), register)
            program.apply(about_zero, register, flag)
        program.apply(X, flag)
    program.global_phase = np.pi
    return Block("reflection_by_flag", program, "reflect")


def _last_swap(start: Block) -> Block:
    """Build the gate that moves the result to the main register, and clears the other qubits.

    The register that does not hold the result is in the starting state. Undoing that state empties
    it, and moving into an empty register takes half the CX of a swap. The part of the state that
    has leaked ends up elsewhere than after a full swap, but its norm is the same.
    """
    program = Program()
    main, ancillas, (flag,) = program.registers(start.num_qubits, start.num_qubits, 1)
    program.apply(start.inverse(), ancillas)
    with program.scope():
        program.compute(start.inverse(), main)
        program.apply_each(CX, ancillas, main)
        # RCCX leaves a phase of -i where it clears a 1.
        program.apply_each(S, ancillas)
        program.apply_each(RCCX, [flag] * len(main), main, ancillas)
    program.apply(H, flag)
    return Block("last_swap", program, "swap")
