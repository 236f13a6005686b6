"""Apply the multiplexed rotations of the sites by table lookups, for few T gates.

The angle is read into a register, and added into a phase gradient (Low, Kliuchnikov and Schaeffer,
arXiv:1812.00954). A site of bond D then takes about D**1.5 T gates, and not D**2 words.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit.circuit.library import SXdgGate, SXGate
from qiskit.quantum_info import Operator

from qiskit_rank1.arithmetic.phase_gradient import compute_gradient, phase_by_register
from qiskit_rank1.arithmetic.split_lookup import SplitLookupGate, extend_products
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, TCount
from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.types import Integers, Values
from qiskit_rank1.methods.mps.circuit import write_inverse
from qiskit_rank1.methods.mps.given.state import GivenState, Site
from qiskit_rank1.methods.mps.given.wide_sites import RotationSite
from qiskit_rank1.methods.mps.sequence import SequentialCircuit
from qiskit_rank1.methods.mps.sites import CosineSine
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.fault_tolerant import with_fine_words
from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler
from qiskit_rank1.synthesis.clifford_t.lowering import CliffordTBlock

_LEAST_BITS = 2
"""The coarsest table holds multiples of pi."""

_LOSS_PER_SQUARED_UNIT = 1 / 48
"""Rounding to multiples of u misses by u**2 / 12 in the mean square. A quarter is lost."""

_MAX_EXTRA_BITS = 4
"""Rounding errors that line up may take this many more bits than random ones."""


@dataclass(frozen=True, eq=False)
class LookupSequence:
    """A sequence of sites in closed form, and the size of the entries of their tables.

    Attributes:
        rotations: How many multiplexed rotations there are, for each width of a site.
        bits: An entry ``k`` stands for the angle ``4 pi k / 2**bits``.
    """

    sequence: SequentialCircuit
    rotations: Counter[int]
    bits: int

    @classmethod
    def of(cls, sequence: SequentialCircuit, budget: ErrorBudget) -> LookupSequence:
        """The tables whose rounding is likely to lose what the sites leave of ``budget``."""
        rotations: Counter[int] = Counter()
        for site, qubits in sequence.parts:
            if isinstance(site, CosineSine):
                axes = 2 if np.iscomplexobj(site.blocks[0]) else 1
                rotations[len(qubits)] += axes * len(site.angles)
        each = budget.after("the bonds", sequence.infidelity).equal_part(rotations.total())
        bits = math.ceil(math.log2(2 * math.tau * math.sqrt(_LOSS_PER_SQUARED_UNIT / each)))
        return cls(sequence, rotations, max(bits, _LEAST_BITS))

    def likely_cost(self, cost: CostModel) -> float:
        """The cost of the lookups, which is infinite if ``max_ancillas`` is too few for them."""
        return sum(
            count * _best_split(width, self.bits, cost)[0]
            for width, count in self.rotations.items()
        )

    def build(self, state: GivenState, budget: ErrorBudget, cost: CostModel) -> Candidate | None:
        """The circuit with the fewest bits that meet ``budget``, if there are ancillas for it."""
        exact = [
            (RotationSite.of(site) if isinstance(site, CosineSine) else site, qubits)
            for site, qubits in progress(self.sequence.parts, "decomposing sites")
        ]
        for bits in range(self.bits, self.bits + _MAX_EXTRA_BITS + 1):
            if math.isinf(_best_split(max(self.rotations), bits, cost)[0]):
                break
            parts = [
                (site.rounded(_unit(bits)) if isinstance(site, RotationSite) else site, qubits)
                for site, qubits in exact
            ]
            phase, infidelity = state.measure_sites(parts)
            if infidelity <= budget:
                program = _write_sites(parts, phase, bits, cost)
                # The split was chosen on a typical table, and a real one may take a qubit more.
                if program.num_qubits - len(parts) > cost.max_ancillas:
                    break
                candidate = Candidate(program, "mps", infidelity, value_bits=bits, oracle="table")
                return _with_words(candidate, parts, state)
        return None


class _LoneWords(NamedTuple):
    """A site on one qubit, as the matrix of the words that prepare it."""

    matrix: Values

    def apply(self, states: Values) -> Values:
        return self.matrix.conj().T @ states


def _with_words(
    candidate: Candidate, parts: Sequence[tuple[Site, Sequence[int]]], state: GivenState
) -> Candidate:
    """Turn the rotations of the gradient and of lone qubits into words, and predict their loss.

    The part of the gradient that is not ideal turns every site by other angles, so it counts as
    lost. As much is lost again when the gradient is undone.
    """
    program = with_fine_words(candidate).program
    words = _one_qubit_products(program)
    parts = [(_LoneWords(words[own[0]]) if len(own) == 1 else site, own) for site, own in parts]
    ideal, made = (
        _one_qubit_products(p.operations[0][0]._program) for p in (candidate.program, program)
    )
    kept = math.prod(abs(np.vdot(ideal[qubit][:, 0], made[qubit][:, 0])) ** 2 for qubit in ideal)
    finished = replace(candidate, program=program).predicting(
        state.measure_sites(parts)[1], "the words"
    )
    return finished.after_losing("the words", 1 - float(kept) ** 2)


def _one_qubit_products(program: Program) -> dict[int, Values]:
    """For each qubit, the product of the gates that act on it alone."""
    products: dict[int, Values] = defaultdict(lambda: np.eye(2))
    for gate, (qubit, *others) in program.operations:
        if not others:
            products[qubit] = Operator(gate).data @ products[qubit]
    return products


def _unit(bits: int) -> float:
    """The angle that the entry 1 stands for, in a table with entries of this many bits."""
    return math.ldexp(2 * math.tau, -bits)


def _write_sites(
    parts: Sequence[tuple[RotationSite | Disentangler, Sequence[int]]],
    phase: float,
    bits: int,
    cost: CostModel,
) -> Program:
    """The program of one rounded site for each qubit. All of them share one phase gradient."""
    program = Program()
    program.register(len(parts))
    program.global_phase = phase
    with program.scope():
        gradient = compute_gradient(program, bits)
        for site, qubits in progress(parts[::-1], "writing lookups"):
            if isinstance(site, RotationSite):
                block = _write_site(site, len(qubits), bits, cost)
                program.apply(Block("mps_site", block, f"site {qubits[0]}"), qubits, gradient)
            else:
                program.include(write_inverse(site), qubits)
    return program


def _write_site(site: RotationSite, width: int, bits: int, cost: CostModel) -> Program:
    """The program of a rounded site. Its qubits are followed by the phase gradient."""
    program = Program()
    _, gradient = program.registers(width, bits)
    low_bits = _best_split(width, bits, cost)[1]
    for axis, angles, (target, *controls), _ in reversed(site.steps):
        table = np.round(angles / _unit(bits)).astype(np.int64) % 2**bits
        if table.any():
            gate = _LookedUpRotation(axis, table, bits, low_bits)
            program.apply(gate, target, controls[::-1], gradient)
    return program


class _LookedUpRotation(CliffordTBlock):
    """Rotates its first qubit by ``4 pi table[j] / 2**bits``, where the next qubits hold ``j``.

    A phase gradient of ``bits`` qubits follows them, and then the work qubits. A long chain has too
    many gates to hold, so they are counted once and then forgotten.
    """

    _shape_fixes_wiring = False

    def __init__(self, axis: str, table: Integers, bits: int, low_bits: int) -> None:
        self._axis = axis
        self._table = table
        self._bits = bits
        self._low_bits = low_bits
        counts = count_resources(self._write())
        super().__init__("looked_up_rotation", counts.qubits, f"R{axis.upper()}(x)")
        self._shape = self.name, counts.cx, counts.toffoli
        self._t_count = counts._t_and_angles

    def _own_t_count(self) -> TCount:
        return self._t_count

    def _write(self) -> Program:
        program = Program()
        (target,), index, gradient = program.registers(
            1, len(self._table).bit_length() - 1, self._bits
        )
        with program.scope():
            products: Register = []
            for qubit in index[: self._low_bits]:
                products = extend_products(program, products, qubit)
            entry = program.borrow(self._bits)
            lookup = SplitLookupGate(self._table, self._low_bits, self._bits)
            program.compute(lookup, products, index[self._low_bits :], entry)
            # Between these two gates, a rotation about Z is one about Y.
            program.apply_each(SXGate(), [target] * (self._axis == "y"))
            phase_by_register(program, entry, gradient, target)
            program.apply_each(SXdgGate(), [target] * (self._axis == "y"))
        return program


@cache
def _best_split(width: int, bits: int, cost: CostModel) -> tuple[float, int]:
    """The least cost of a typical rotation within ``max_ancillas``, and its lookup's low bits."""
    table = np.random.default_rng(0).integers(2**bits, size=2 ** (width - 1))
    options = [(math.inf, 0)]
    for low_bits in range(width):
        gate = _LookedUpRotation("z", table, bits, low_bits)
        if gate.num_qubits - width <= cost.max_ancillas:
            options.append((cost.of(count_resources(gate)), low_bits))
    return min(options)
