"""One call for the cheapest unitary circuit."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.intake import read_function
from qiskit_rank1.methods.adiabatic.circuit import build_unitary_run
from qiskit_rank1.methods.amplified.circuit import build_amplified
from qiskit_rank1.methods.grover_rudolph.circuit import build_grover_rudolph
from qiskit_rank1.methods.mps.circuit import build_mps, build_reordered_mps
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.products import by_register
from qiskit_rank1.validation import OutOfReach, check_choice, check_infidelity

_OVERHEAD_CX = {"amplified": 40, "adiabatic": 400}
"""What the oracle methods spend on reflections and swaps. ``"auto"`` does not try them below it."""


class StatePrep(Preparation):
    """Prepare amplitudes proportional to f with the fewest CX gates. The circuit is unitary.

    f, the grid and ``window`` are as for :class:`AdiabaticStatePrep`.

    Args:
        infidelity: The most that the state may differ from the ideal one.
        method: ``"mps"`` or ``"grover_rudolph"``, which need no ancillas; ``"amplified"`` or
            ``"adiabatic"``, which use an oracle; or ``"auto"`` for the cheapest.

    >>> from scipy import stats
    >>> prep = StatePrep(stats.lognorm(0.4), 20)
    >>> prep.num_qubits, prep.infidelity <= 1e-4
    (20, True)
    """

    def __init__(
        self,
        f: Any,
        num_state_qubits: Any,
        *,
        domain: Any = None,
        encoding: str = "pointwise",
        endpoint: bool = False,
        grid_map: Any = None,
        window: Any = None,
        infidelity: float = 1e-4,
        method: str = "auto",
    ) -> None:
        check_choice("method", method, ("auto", *METHODS))
        infidelity = check_infidelity(infidelity)
        function = read_function(
            f,
            num_state_qubits,
            infidelity=infidelity,
            domain=domain,
            encoding=encoding,
            endpoint=endpoint,
            grid_map=grid_map,
            window=window,
        )
        build = _draft_cheapest if method == "auto" else _DRAFTERS[method]
        candidate = by_register(function, infidelity, build).require(infidelity)
        super().__init__("state_prep", function, candidate)


_DRAFTERS: dict[str, Callable[..., Candidate]] = {
    "mps": build_mps,
    "grover_rudolph": build_grover_rudolph,
    "amplified": build_amplified,
    "adiabatic": build_unitary_run,
}
METHODS = tuple(_DRAFTERS)


def _draft_cheapest(function: GridFunction, infidelity: float) -> Candidate:
    # A fault in f itself would stop every method alike, so let it show first.
    function.sampled  # noqa: B018
    rivals = _DRAFTERS | ({"mps": build_reordered_mps} if len(function.grid.axes) > 1 else {})
    best, reasons = None, []
    for method, build in rivals.items():
        if best is not None and best.cx <= _OVERHEAD_CX.get(method, 0):
            break
        if method == "adiabatic" and best is not None and best.method != "amplified":
            break  # It calls the same oracles more often.
        try:
            candidate = build(function, infidelity, math.inf if best is None else best.cx - 1)
            candidate.require(infidelity)
        except OutOfReach as error:
            reasons.append(f"{method}: {error}")
            continue
        if best is None or candidate.cx < best.cx:
            best = candidate
    if best is None:
        raise OutOfReach("No method can prepare f. " + " ".join(reasons))
    return best
