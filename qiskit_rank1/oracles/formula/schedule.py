"""Decide when each register of an integer program is computed and uncomputed.

Keeping every register until the end takes the fewest gates. A *tidy* part of a stage instead
uncomputes the registers that only it reads as soon as it is done, which frees their qubits and
doubles their gates. This is Bennett's trade of time for space. A few policies are tried, from the
widest to the narrowest, and the cheapest that fits the ancillas is taken.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.oracles.formula.stages import (
    IndexStage,
    LookupStage,
    RegisterStage,
    StagePart,
    SumStage,
    needed_stages,
    total_gates,
)

_EQUAL_COST = 1.03
"""Among schedules that cost at most this factor more than the cheapest, the narrowest is taken."""

_QUBIT_EXPONENT = 1 / 2
"""Where qubits are spared, the gates times this power of the qubits is minimised. So twice the
gates must leave a quarter of the qubits."""

_FEW_QUBITS = 256
"""No gates are spent to go below this many qubits."""

_MAX_TOFFOLIS = 2_000_000
"""Gates are traded for qubits only up to this many Toffolis, as nested tidying is exponential."""

_TREE_STRIDES = (2, 3, 4)
"""The links between checkpoints that suit a tree. A chain takes the root of its length."""

_MAX_MOVES = 50_000
"""A policy that computes shared registers anew for each reader is dropped past this many moves."""


class Move(NamedTuple):
    """Apply one part of a stage to its register, which is borrowed at the first move.

    Attributes:
        is_tidy: Whether the part leaves no garbage, and undoes ``private`` when it is done.
        private: The moves that fill the registers which only this part reads.
        inherits: If given, the register starts as that of this stage, which nothing reads later.
            The part's first addition, a copy of it, is then left out.
    """

    stage: RegisterStage
    part: StagePart
    is_tidy: bool
    private: tuple[Move, ...] = ()
    inherits: RegisterStage | None = None


class RegisterSchedule(NamedTuple):
    """The moves that fill an output register, with their gates and a bound on their qubits.

    ``qubits`` counts the output and the work qubits, but not the index.
    """

    moves: tuple[Move, ...]
    gates: Gates
    qubits: int


class _TidyPolicy(NamedTuple):
    """Which stages are tidy, and whether a register with several readers is kept for them all.

    The ``checkpoints`` are kept in any case, so that a long chain is not redone from its start.
    """

    is_tidy: Callable[[RegisterStage], bool]
    keeps_shared: bool = True
    checkpoints: frozenset[RegisterStage] = frozenset()


def best_schedule(
    output: RegisterStage, cost: CostModel, leaves_garbage: bool, spares_qubits: bool = False
) -> RegisterSchedule:
    """The cheapest schedule within ``cost.max_ancillas``, or the narrowest if none fits.

    Unless it ``leaves_garbage``, every register but the output is uncomputed in the end. If it
    ``spares_qubits``, it takes somewhat more gates where that saves most of the qubits.
    """
    index_bits = sum(
        stage.width for stage in needed_stages(output) if isinstance(stage, IndexStage)
    )

    def price(schedule: RegisterSchedule) -> float:
        qubits = max(index_bits + schedule.qubits, _FEW_QUBITS)
        weight: float = qubits**_QUBIT_EXPONENT if spares_qubits else 1.0
        return weight * cost.estimate(schedule.gates)

    found: list[RegisterSchedule] = []
    fitting: list[RegisterSchedule] = []
    for schedule in _schedules(output, leaves_garbage):
        found.append(schedule)
        if schedule.qubits <= cost.max_ancillas:
            fitting.append(schedule)
        if len(found) == (4 if spares_qubits else 2) and fitting:
            break  # The narrower policies only cost more.
    if not fitting:
        return min(found, key=lambda schedule: schedule.qubits)
    bar = _EQUAL_COST * min(map(price, fitting))
    cheap = [schedule for schedule in fitting if price(schedule) <= bar]
    return min(cheap, key=lambda schedule: schedule.qubits)


def _schedules(output: RegisterStage, leaves_garbage: bool) -> Iterator[RegisterSchedule]:
    """The schedule of each policy, the four widest first."""

    def is_long_sum(stage: RegisterStage) -> bool:
        return isinstance(stage, SumStage) and len(stage.terms) > 1

    def is_polynomial(stage: RegisterStage) -> bool:
        return isinstance(stage, LookupStage) and bool(stage.design.products)

    def adds_lookups(stage: RegisterStage, only_of_index: bool = False) -> bool:
        lookups = [bits.stage for bits in stage.operands if isinstance(bits.stage, LookupStage)]
        return is_long_sum(stage) and any(
            not only_of_index or all(isinstance(bits.stage, IndexStage) for bits in each.operands)
            for each in lookups
        )

    stages = needed_stages(output)
    sums = [stage for stage in stages if is_long_sum(stage)]
    choices = _checkpoints(stages)
    widest = _TidyPolicy(lambda stage: False)
    for policy in (
        widest,
        _TidyPolicy(lambda stage: stage in sums[-1:]),
        _TidyPolicy(lambda stage: adds_lookups(stage, only_of_index=True)),
        _TidyPolicy(adds_lookups),
        _TidyPolicy(is_long_sum),
        _TidyPolicy(lambda stage: is_long_sum(stage) or is_polynomial(stage)),
        *(_TidyPolicy(kept.__contains__, checkpoints=kept) for kept in choices),
        *(_TidyPolicy(lambda stage: True, checkpoints=kept) for kept in choices),
        _TidyPolicy(lambda stage: True),
        _TidyPolicy(lambda stage: True, keeps_shared=False),
    ):
        planner = _MovePlanner(stages, policy, leaves_garbage)
        moves = planner.fill(output, set())
        if planner.num_moves <= _MAX_MOVES or policy.keeps_shared:
            gates = _gates(moves)
            if policy is not widest and gates.toffoli > _MAX_TOFFOLIS:
                continue
            if not leaves_garbage:
                gates = total_gates([gates, _gates([m for m in moves if m.stage is not output])])
            yield RegisterSchedule(tuple(moves), gates, _peak_qubits(moves))


def _checkpoints(stages: list[RegisterStage]) -> list[frozenset[RegisterStage]]:
    """The stages at every k-th link of the chains, for a few k that suit trees and chains."""
    # Flags and constants take too few qubits to count.
    links = {stage for stage in stages if stage.width > 1 and stage.operands}
    heights = dict.fromkeys(stages, 0)
    for stage in stages:
        below = max((heights[bits.stage] for bits in stage.operands), default=0)
        heights[stage] = below + (stage in links)
    strides = sorted({*_TREE_STRIDES, max(math.isqrt(heights[stages[-1]]), 2)})
    return [frozenset(stage for stage in links if heights[stage] % k == 0) for k in strides]


class _MovePlanner:
    """Lists the moves of one policy."""

    def __init__(
        self, stages: list[RegisterStage], policy: _TidyPolicy, leaves_garbage: bool
    ) -> None:
        self._output = stages[-1]
        self._policy = policy
        self._leaves_garbage = leaves_garbage
        self._position = {stage: position for position, stage in enumerate(stages)}
        self._parts = {stage: stage.parts(by_term=policy.is_tidy(stage)) for stage in stages}
        self._readers = Counter(
            operand for parts in self._parts.values() for part in parts for operand in _read(part)
        )
        self._times_read: Counter[RegisterStage] = Counter()
        self.num_moves = 0

    def fill(self, stage: RegisterStage, present: set[RegisterStage]) -> list[Move]:
        """The moves that fill a stage, given those that are ``present``, which gain what stays."""
        if stage in present or (self.num_moves > _MAX_MOVES and not self._policy.keeps_shared):
            return []
        is_output = stage is self._output
        is_tidy = self._policy.is_tidy(stage) or (is_output and not self._leaves_garbage)
        moves: list[Move] = []
        for number, part in enumerate(self._parts[stage]):
            # A register that is taken over stays, so it cannot be one of the private ones.
            heir = None if number or is_output else self._inheritable(part)
            kept = self._shared(part, present) if is_tidy else _read(part)
            for operand in kept if heir is None else [*kept, heir]:
                moves += self.fill(operand, present)
            if heir is not None and self._times_read[heir] + 1 < self._readers[heir]:
                heir = None
            within = set(present)
            private = [move for operand in _read(part) for move in self.fill(operand, within)]
            self._times_read.update(_read(part))
            moves.append(Move(stage, part, is_tidy, tuple(private), heir))
            self.num_moves += 1
        present.add(stage)
        return moves

    def _inheritable(self, part: StagePart) -> RegisterStage | None:
        """The register that a sum starts as a plain copy of, if the part reads it only once."""
        if not part.additions or not self._policy.keeps_shared:
            return None
        first, *others = (addition.row for addition in part.additions)
        stage = first.operand.stage
        is_plain = first.operand == stage.bits and not first.is_negated and first.sign is None
        is_read_again = any(
            bits is not None and bits.stage is stage
            for row in others
            for bits in (row.operand, row.sign)
        )
        if not is_plain or is_read_again or isinstance(stage, IndexStage):
            return None
        # Keeping a term's register would keep all that it was computed from as well.
        is_term = self._readers[stage] == 1 and not others and stage.operands
        return None if is_term and not isinstance(stage, SumStage) else stage

    def _shared(self, part: StagePart, present: set[RegisterStage]) -> list[RegisterStage]:
        """The absent registers that this part needs, directly or not, and others read as well."""
        if not self._policy.keeps_shared:
            return []
        reads = Counter(_read(part))
        pending = set(reads) - present
        shared = []
        while pending:
            stage = max(pending, key=self._position.__getitem__)
            pending.remove(stage)
            if reads[stage] < self._readers[stage] or stage in self._policy.checkpoints:
                shared.append(stage)
                continue
            for own in self._parts[stage]:
                reads.update(_read(own))
                pending.update(set(_read(own)) - present)
        return shared[::-1]


def _read(part: StagePart) -> list[RegisterStage]:
    """The registers that a part reads, other than the index."""
    stages = dict.fromkeys(bits.stage for bits in part.operands)
    return [stage for stage in stages if not isinstance(stage, IndexStage)]


def _gates(moves: Sequence[Move]) -> Gates:
    """The estimated gates of making these moves once."""
    gates = [Gates()]
    for move in moves:
        private = _gates(move.private)
        gates += [move.part.gates if move.is_tidy else move.part.gates_with_garbage]
        gates += [private, private]
    return total_gates(gates)


def _peak_qubits(moves: Sequence[Move]) -> int:
    """The most qubits that these moves hold at once. The last one's register is held throughout."""
    if not moves:
        return 0
    return _usage(moves, {moves[-1].stage}, moves[-1].stage.width)


def _usage(moves: Sequence[Move], started: set[RegisterStage], held: int) -> int:
    """The most qubits in use, if ``held`` are taken already, some by the ``started`` stages."""
    peak = held
    for move in moves:
        if move.stage not in started:
            started.add(move.stage)
            held += move.stage.width - (move.inherits.width if move.inherits else 0)
        if move.is_tidy:
            inside = held + _kept_qubits(move.private)
            peak = max(peak, inside + move.part.scratch, _usage(move.private, set(), held))
        else:
            peak = max(peak, held + move.part.scratch)
            held += move.part.garbage
    return peak


def _kept_qubits(moves: Sequence[Move]) -> int:
    """The qubits that stay taken after these moves."""
    registers = sum(stage.width for stage in {move.stage for move in moves})
    inherited = sum(move.inherits.width for move in moves if move.inherits)
    return registers - inherited + sum(move.part.garbage for move in moves if not move.is_tidy)
