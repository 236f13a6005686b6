"""The one place that says what gates cost. Every planner minimises what this returns."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple, Protocol

from qiskit_rank1.validation import OutOfReach, check_choice


class Counts(Protocol):
    """The counted gates of a circuit, as ``Resources`` has them."""

    @property
    def qubits(self) -> int: ...

    @property
    def cx(self) -> int: ...

    @property
    def toffoli(self) -> int: ...

    @property
    def rotations(self) -> int: ...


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
    """

    unit: str
    of: Callable[[Counts], float]
    prices: Gates
    limit: float = math.inf

    def estimate(self, gates: Gates) -> float:
        """The likely cost of these gates, in the unit of :attr:`of`."""
        return sum(count * price for count, price in zip(gates, self.prices, strict=True))

    def within(self, limit: float) -> CostModel:
        """The same model with another :attr:`limit`."""
        return replace(self, limit=limit)

    def give_up_beyond_limit(self, least_cost: float, method: str) -> None:
        """Raise :class:`OutOfReach` if ``method`` cannot beat its rival."""
        if least_cost > self.limit:
            raise OutOfReach(f'method="{method}" needs more than {self.limit:,.0f} {self.unit}.')


CX_COUNT = CostModel("CX", attrgetter("cx"), Gates(cx=1, toffoli=3))

TOFFOLI_COUNT = CostModel("Toffolis", attrgetter("toffoli"), Gates(cx=0.001, toffoli=1))
"""What ``FunctionOracle`` minimises. The CX only break ties."""

OBJECTIVES = {"cx": CX_COUNT}
"""The model for each value of ``optimize``."""


def read_objective(optimize: object) -> CostModel:
    """The cost model that the argument ``optimize`` names."""
    return OBJECTIVES[check_choice("optimize", optimize, OBJECTIVES)]
