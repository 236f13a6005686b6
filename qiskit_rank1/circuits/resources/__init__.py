"""What a circuit costs, counted from its hierarchy of blocks without flattening it.

In goes a circuit, a program or a gate, and out comes its :class:`Resources`. ``hierarchy.py`` opens
one level, and ``fold.py`` walks all levels. ``counting.py``, ``t_count.py`` and ``depth.py`` each
compute one kind of cost with that walk.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.transpiler import TranspilerError

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources.counting import count_gates
from qiskit_rank1.circuits.resources.depth import cx_depth
from qiskit_rank1.circuits.resources.hierarchy import Body, body_of, in_cx_basis
from qiskit_rank1.circuits.resources.t_count import t_and_angles, t_count
from qiskit_rank1.core.cost_model import MAX_DEPTH_CX, TCount
from qiskit_rank1.stored import Storable

__all__ = ["CountedBlock", "Resources", "count_resources", "quick_depth"]

_QUICK_CX = 10**6
"""Up to this many CX, transpiling a circuit or finding its depth takes seconds at most."""


class _OnDemand:
    """Gives :class:`Resources` a cache that is not one of its dataclass fields.

    The cache holds the circuit's operations under ``"body"``, and each cost once it is computed.
    """

    __slots__ = ("_memo",)
    _memo: dict[str, Any]


@dataclass(frozen=True)
class Resources(Storable, _OnDemand, kind="Resources"):
    """What a circuit costs, as ``resources()`` returns it.

    Control flow counts as its costliest branch, a ``for`` loop as all its iterations, and a
    ``while`` loop as one. The properties `depth` and `t` are computed when first read.

    Attributes:
        qubits: All qubits, ancillas included.
        cx: CX gates after transpiling to ``cx``, ``rz``, ``sx`` and ``x`` without optimisation.
        toffoli: CCX, relative-phase CCX and CSWAP gates, uncomputation included.
        rotations: One-qubit gates that take an angle, outside those Toffolis.
        resets: Resets of one qubit.
        oracle_calls: Uses of an oracle or its inverse, not counting oracles inside oracles.

    >>> from qiskit_rank1.arithmetic import RegisterSwapGate
    >>> cost = RegisterSwapGate(2).resources()
    >>> cost.cx, cost.toffoli, cost.t
    (16, 2, 14)
    """

    qubits: int
    cx: int
    toffoli: int
    rotations: int
    resets: int
    oracle_calls: int

    @property
    def depth(self) -> int:
        """The layers of CX gates, in the circuit whose gates ``cx`` counts.

        Raises:
            ValueError: If there are more than 50 million CX gates, since each is visited.
        """
        if self.cx > MAX_DEPTH_CX:
            raise ValueError(
                f"depth is computed for up to {MAX_DEPTH_CX:,} CX gates, and this circuit has "
                f"{self.cx:,}. Use cx, which bounds it from above."
            )
        depth: int = self._computed("depth", cx_depth)
        return depth

    @property
    def t(self) -> int | None:
        """The T and T-dagger gates after opening every definition. None if a free angle remains.

        A CCX or CSWAP has 7 and a relative-phase CCX has 4. A rotation by an odd multiple of pi/4
        has one, and by an even multiple none.
        """
        count: int | None = self._computed("t", t_count)
        return count

    @property
    def _t_and_angles(self) -> TCount:
        """The T gates and free angles, from which the cost model estimates the final T count."""
        count: TCount = self._computed("t_and_angles", t_and_angles)
        return count

    def __getstate__(self) -> dict[str, Any]:
        """Return plain numbers to pickle. The circuit is left out, so costs are computed now."""
        memo = getattr(self, "_memo", {})
        if "body" in memo:
            memo["t"] = self.t
            if self.cx <= _QUICK_CX:
                memo["depth"] = self.depth
        return vars(self) | {name: memo[name] for name in ("depth", "t") if name in memo}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        memo = {name: vars(self).pop(name) for name in ("depth", "t") if name in state}
        object.__setattr__(self, "_memo", memo)

    def _computed(self, name: str, compute: Callable[[Body], object]) -> Any:
        """Return the cost called ``name``, and compute it from the circuit if it is not cached."""
        memo = getattr(self, "_memo", {})
        if name not in memo:
            if "body" not in memo:
                raise ValueError(
                    f"{name} needs the circuit, which a Resources that was loaded or built by hand "
                    "does not have. Call resources() on the circuit."
                )
            memo[name] = compute(memo["body"])
        return memo[name]


def count_resources(circuit: QuantumCircuit | Program | Instruction) -> Resources:
    """Return the cost of a circuit, a program or a gate, opening each distinct block once."""
    body = body_of(circuit)
    counts = count_gates(body)
    cx = counts.cx
    if counts.synthesised and isinstance(circuit, QuantumCircuit) and cx <= _QUICK_CX:
        # Qiskit lends idle qubits to such gates as MCX, so their cost depends on the whole circuit.
        with suppress(TranspilerError):  # With an opaque gate, only the parts can be counted.
            flat = body_of(in_cx_basis(circuit))
            cx = count_gates(flat).cx
            body = body._replace(transpiled=flat.steps)
    resources = Resources(
        circuit.num_qubits, cx, counts.toffoli, counts.rotations, counts.resets, counts.oracle_calls
    )
    object.__setattr__(resources, "_memo", {"body": body})
    return resources


def quick_depth(resources: Resources) -> int | None:
    """Return the depth for a report, or None if it would be slow to find."""
    return resources.depth if resources.cx <= _QUICK_CX else None


class CountedBlock(Block):
    """A block with a ``resources()`` method: the base class of the public gates."""

    def resources(self) -> Resources:
        """Return the gate's `Resources`, counted from its hierarchy without flattening it."""
        return count_resources(self)
