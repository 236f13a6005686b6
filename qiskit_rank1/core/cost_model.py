"""What gates cost: one model for each value of ``optimize``. Every planner minimises its number.

A planner never asks which model it was given. It asks the model what a circuit costs, which of two
circuits is better, and what must be kept back for the transpiler or for synthesis.
"""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Protocol, Self, TypeVar

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget, Share
from qiskit_rank1.core.validation import OutOfReach, check_choice, check_integer

_Design = TypeVar("_Design")

MAX_DEPTH_CX = 50_000_000
"""The most CX for which the depth is computed. Each is visited, at some millions a second."""

_TIE_BREAKER = 0.001
"""The price of a CX where other gates are minimised. It only decides between equals."""

T_GATES_PER_HALVING = 1.5
"""A rotation's word grows by this many T gates each time that its squared error is halved."""


class TCount(NamedTuple):
    """The T gates of a circuit, and the free angles that synthesis would turn into more."""

    t: int
    angles: int


class Counts(Protocol):
    """The counted gates of a circuit, as ``Resources`` has them."""

    @property
    def qubits(self) -> int: ...

    @property
    def cx(self) -> int: ...

    @property
    def depth(self) -> int: ...

    @property
    def toffoli(self) -> int: ...

    @property
    def rotations(self) -> int: ...

    @property
    def _t_and_angles(self) -> TCount: ...


class Gates(NamedTuple):
    """The gates that a planner expects of something that it has not built.

    Attributes:
        cx: CX gates outside the Toffolis.
        toffoli: Relative-phase Toffolis.
        rotations: Rotations about one axis by a free angle.
    """

    cx: float = 0
    toffoli: float = 0
    rotations: float = 0


@dataclass(frozen=True)
class CostModel(ABC):
    """Turns gates into the number to minimise, and holds the bounds of the search.

    Attributes:
        limit: The cost of the best rival so far. A planner that is sure to pass it gives up.
        max_ancillas: The most qubits that a circuit may use besides those of the state.
        effort: The part of its usual work that a search may do. It is 0 for a circuit that is one
            of many, such as a register of a large product.
    """

    unit: ClassVar[str]
    """What the number counts, for messages."""

    uncertainty: ClassVar[float] = 1
    """The factor by which the costs of two candidates may change until they are finished."""

    _WIDE_CONSTRUCTIONS: ClassVar[tuple[str, ...]] = ("arithmetic", "table", "cells")
    """The constructions on which an oracle may spend qubits, the widest first."""

    limit: float = math.inf
    max_ancillas: float = math.inf
    effort: float = 1
    _num_ruled_out: int = 0

    # What a circuit costs

    @abstractmethod
    def of(self, counts: Counts) -> float:
        """The cost of a circuit that was built and counted."""

    @property
    @abstractmethod
    def prices(self) -> Gates:
        """The cost of one gate of each kind, for estimates before anything is built."""

    def estimate(self, gates: Gates) -> float:
        """The likely cost of these gates, in the unit of :meth:`of`."""
        return sum(count * price for count, price in zip(gates, self.prices, strict=True))

    def rank(self, cx: int, depth: int) -> tuple[int, int]:
        """The key by which two layouts of the same rotations are compared. The least is best."""
        return cx, depth

    def at(self, infidelity: float) -> Self:
        """The same model for a circuit of this accuracy, on which a rotation's cost may depend."""
        return self

    # The bounds of the search

    def within(self, limit: float) -> Self:
        """The same model with another :attr:`limit`."""
        return replace(self, limit=limit)

    def give_up_beyond_limit(self, least_cost: float, method: str) -> None:
        """Raise :class:`OutOfReach` if ``method`` cannot beat its rival."""
        if least_cost > self.limit:
            raise OutOfReach(f'method="{method}" needs more than {self.limit:,.0f} {self.unit}.')

    def allows(self, construction: str) -> bool:
        """Whether an oracle may be built in this way, or :meth:`narrower` has ruled it out."""
        return construction not in self._WIDE_CONSTRUCTIONS[: self._num_ruled_out]

    def may_split_lookup(self) -> bool:
        """Whether a table may be read in the root of its Toffolis, on as many more qubits."""
        return False

    def narrower(self) -> Iterator[Self]:
        """Models that rule out more and more of the constructions that take many qubits."""
        for count in range(1, len(self._WIDE_CONSTRUCTIONS) + 1):
            yield replace(self, _num_ruled_out=count)

    def for_one_of(self, registers: int) -> Self:
        """The model for one factor of a product, which gets ancillas of its own."""
        if registers < 2 or math.isinf(self.max_ancillas):
            return self
        return replace(self, max_ancillas=self.max_ancillas // registers)

    def counts_depth(self) -> bool:
        """Whether it pays to try layouts that can save layers but never gates."""
        return False

    def best_design(
        self, design: Callable[[CostModel], _Design], count: Callable[[_Design], Counts]
    ) -> _Design:
        """The cheapest that ``design`` makes, by the gates that ``count`` finds in it."""
        return design(self)

    # What becomes of free angles

    def keeps_rotations_exact(self) -> bool:
        """Whether each rotation ends as itself, and not as a Clifford+T word that is only close."""
        return True

    def transpiler_tolerance(self, allowed: float) -> float:
        """How much error from the transpiler's rounding of small angles a circuit may risk."""
        return allowed

    def before_synthesis(self, budget: ErrorBudget, share: Share) -> ErrorBudget:
        """What a design may spend: only its ``share``, if its rotations are to become words."""
        return budget

    def finish(self, design: _Design, synthesise: Callable[[_Design], _Design]) -> _Design:
        """The design in this model's gates. ``synthesise`` turns its rotations into Clifford+T."""
        return design


class FewestCx(CostModel):
    """``optimize="cx"``. One-qubit gates are free."""

    unit = "CX"

    @property
    def prices(self) -> Gates:
        return Gates(cx=1, toffoli=3)

    def of(self, counts: Counts) -> float:
        return counts.cx


class FewestToffolis(CostModel):
    """What ``FunctionOracle`` minimises."""

    unit = "Toffolis"

    @property
    def prices(self) -> Gates:
        return Gates(cx=_TIE_BREAKER, toffoli=1)

    def of(self, counts: Counts) -> float:
        return counts.toffoli


class LeastDepth(CostModel):
    """``optimize="depth"``: the layers of CX."""

    unit = "layers of CX"

    @property
    def prices(self) -> Gates:
        # Few circuits fit more than three CX into a layer, so no planner gives up too soon.
        return Gates(cx=1 / 3, toffoli=1)

    def of(self, counts: Counts) -> float:
        return counts.depth if counts.cx <= MAX_DEPTH_CX else counts.cx

    def rank(self, cx: int, depth: int) -> tuple[int, int]:
        return depth, cx

    def counts_depth(self) -> bool:
        return True

    def best_design(
        self, design: Callable[[CostModel], _Design], count: Callable[[_Design], Counts]
    ) -> _Design:
        """The design for this model, or the one with the fewest CX if that is shallower.

        Planners add up the costs of their parts. Depth does not add up, so they can be misled.
        """
        rivals = [design(FewestCx(max_ancillas=self.max_ancillas))]
        with contextlib.suppress(OutOfReach):
            rivals.append(design(self))
        return min(rivals, key=lambda rival: (self.of(counts := count(rival)), counts.cx))


@dataclass(frozen=True)
class FewestTGates(CostModel):
    """``optimize="t"``. Each free rotation counts as the T gates of the word that it will become.

    Attributes:
        infidelity: The accuracy of the whole circuit, which sets the length of a word.
    """

    unit = "T gates"

    # Refitting can round a third of a circuit's rotations away.
    uncertainty = 1.5

    _WIDE_CONSTRUCTIONS = ("split lookup", *CostModel._WIDE_CONSTRUCTIONS)

    infidelity: float = 1e-4

    @property
    def prices(self) -> Gates:
        word_error = ErrorBudget(self.infidelity).part(shares.WORDS.typical_word)
        word_length = T_GATES_PER_HALVING * math.log2(1 / word_error)
        return Gates(cx=_TIE_BREAKER, toffoli=4, rotations=word_length)

    def of(self, counts: Counts) -> float:
        t, angles = counts._t_and_angles
        return t + self.prices.rotations * angles

    def at(self, infidelity: float) -> Self:
        return replace(self, infidelity=infidelity)

    def may_split_lookup(self) -> bool:
        return self.allows("split lookup")

    def keeps_rotations_exact(self) -> bool:
        return False

    def transpiler_tolerance(self, allowed: float) -> float:
        """Any amount, as no free angle is left for the transpiler to round."""
        return math.inf

    def before_synthesis(self, budget: ErrorBudget, share: Share) -> ErrorBudget:
        return budget.part(share)

    def finish(self, design: _Design, synthesise: Callable[[_Design], _Design]) -> _Design:
        return synthesise(design)


CX_COUNT = FewestCx()
TOFFOLI_COUNT = FewestToffolis()

OBJECTIVES: dict[str, CostModel] = {"cx": CX_COUNT, "depth": LeastDepth(), "t": FewestTGates()}
"""The model for each value of ``optimize``."""


def read_objective(optimize: object, max_ancillas: int | None = None) -> CostModel:
    """The cost model that the argument ``optimize`` names."""
    cost = OBJECTIVES[check_choice("optimize", optimize, OBJECTIVES)]
    if max_ancillas is None:
        return cost
    return replace(cost, max_ancillas=check_integer("max_ancillas", max_ancillas, least=0))
