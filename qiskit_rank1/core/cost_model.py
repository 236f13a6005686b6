"""The one place that says what gates cost. Every planner minimises what this returns."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple, Protocol, TypeVar

from qiskit_rank1.core.validation import OutOfReach, check_choice, check_integer

_Design = TypeVar("_Design")


class TCount(NamedTuple):
    """The T gates of a circuit, and the free angles that are yet to become more."""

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
class CostModel:
    """Turns gates into the number to minimise.

    Attributes:
        unit: What the number counts, for messages.
        of: The cost of a circuit that was built and counted.
        prices: The cost of one gate of each kind, for estimates before anything is built.
        limit: The cost of the best rival so far. A planner that is sure to pass it gives up.
        is_clifford_t: Whether rotations are to be synthesised, so that no free angle remains.
        max_ancillas: The most qubits that a preparation may use besides those of the state.
        shunned: The wide constructions that are ruled out, so as to keep that bound.
        is_depth: Whether gates that run side by side count as one.
        is_hurried: Whether the circuit is one of many, so that searches are cut short.
    """

    unit: str
    of: Callable[[Counts], float]
    prices: Gates
    limit: float = math.inf
    is_clifford_t: bool = False
    max_ancillas: float = math.inf
    shunned: tuple[str, ...] = ()
    is_depth: bool = False
    is_hurried: bool = False

    def estimate(self, gates: Gates) -> float:
        """The likely cost of these gates, in the unit of :attr:`of`."""
        return sum(count * price for count, price in zip(gates, self.prices, strict=True))

    def within(self, limit: float) -> CostModel:
        """The same model with another :attr:`limit`."""
        return replace(self, limit=limit)

    @property
    def uncertainty(self) -> float:
        """The factor by which the costs of two circuits may yet change against each other."""
        return _WORD_UNCERTAINTY if self.is_clifford_t else 1

    @property
    def may_hold_products(self) -> bool:
        """Whether a table may be read in the root of its Toffolis, on as many more qubits."""
        return self.is_clifford_t and "products" not in self.shunned

    def at(self, infidelity: float) -> CostModel:
        """The same model for a circuit of this accuracy, on which a rotation's T count depends."""
        if not self.is_clifford_t:
            return self
        model = t_model(infidelity)
        return replace(self, of=model.of, prices=model.prices)

    def narrower(self) -> Iterator[CostModel]:
        """Models that rule out more and more of the oracles that take many qubits."""
        first = 1 if self.is_clifford_t else 2
        return (replace(self, shunned=_WIDE[:count]) for count in range(first, len(_WIDE) + 1))

    def for_one_of(self, registers: int) -> CostModel:
        """The model for one factor of a product, which gets ancillas of its own."""
        if registers < 2 or math.isinf(self.max_ancillas):
            return self
        return replace(self, max_ancillas=self.max_ancillas // registers)

    def before_synthesis(self, infidelity: float) -> float:
        """The part of ``infidelity`` that a method may spend. Its rotations' words get the rest."""
        return _METHOD_SHARE * infidelity if self.is_clifford_t else infidelity

    def best_design(
        self, design: Callable[[CostModel], _Design], count: Callable[[_Design], Counts]
    ) -> _Design:
        """What ``design`` makes for this model, or for the CX count if that has less depth.

        Planners add up the costs of their parts, which depth does not do, so they can be misled.
        """
        if not self.is_depth:
            return design(self)
        rivals = [design(replace(CX_COUNT, max_ancillas=self.max_ancillas))]
        with contextlib.suppress(OutOfReach):
            rivals.append(design(self))
        return min(rivals, key=lambda rival: (self.of(counts := count(rival)), counts.cx))

    def give_up_beyond_limit(self, least_cost: float, method: str) -> None:
        """Raise :class:`OutOfReach` if ``method`` cannot beat its rival."""
        if least_cost > self.limit:
            raise OutOfReach(f'method="{method}" needs more than {self.limit:,.0f} {self.unit}.')


CX_COUNT = CostModel("CX", attrgetter("cx"), Gates(cx=1, toffoli=3))

TOFFOLI_COUNT = CostModel("Toffolis", attrgetter("toffoli"), Gates(cx=0.001, toffoli=1))
"""What ``FunctionOracle`` minimises. The CX only break ties."""

MAX_DEPTH_CX = 50_000_000
"""The most CX for which the depth is computed. Each is visited, at some millions a second."""

CX_DEPTH = CostModel(
    "layers of CX",
    lambda counts: counts.depth if counts.cx <= MAX_DEPTH_CX else counts.cx,
    Gates(cx=1 / 3, toffoli=1),
    is_depth=True,
)
"""Its estimates take three CX to a layer, which few circuits pass, so none gives up too soon."""

_WIDE = "products", "arithmetic", "table", "cells"
"""What oracles spend qubits on, the widest first."""

_METHOD_SHARE = 0.7
"""Halving the words' share costs 1.5 T gates each, and halving the method's a tenth more words."""

_WORD_UNCERTAINTY = 1.5
"""Refitting can round a third of a circuit's rotations away."""

_WORD_SHARE = 0.003
"""About the part of the infidelity that one word may add."""


def t_model(infidelity: float) -> CostModel:
    """T gates, with each free rotation at the length of its likely word. The CX only break ties."""
    word = 1.5 * math.log2(1 / (_WORD_SHARE * infidelity))

    def of(counts: Counts) -> float:
        t, angles = counts._t_and_angles
        return t + word * angles

    return CostModel("T gates", of, Gates(cx=0.001, toffoli=4, rotations=word), is_clifford_t=True)


OBJECTIVES = {"cx": CX_COUNT, "depth": CX_DEPTH, "t": t_model(1e-4)}
"""The model for each value of ``optimize``."""


def read_objective(optimize: object, max_ancillas: int | None = None) -> CostModel:
    """The cost model that the argument ``optimize`` names."""
    cost = OBJECTIVES[check_choice("optimize", optimize, OBJECTIVES)]
    if max_ancillas is None:
        return cost
    return replace(cost, max_ancillas=check_integer("max_ancillas", max_ancillas, least=0))
