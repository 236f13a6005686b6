"""One call for the cheapest unitary circuit."""

from __future__ import annotations

from functools import partial
from typing import Any

from qiskit_rank1.cost_model import (
    read_objective,
)
from qiskit_rank1.functions.intake import read_function
from qiskit_rank1.methods.table import build_cheapest, read_methods
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.preparation.products import by_register
from qiskit_rank1.validation import check_infidelity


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
        optimize: str = "cx",
    ) -> None:
        methods, cost = read_methods(method), read_objective(optimize)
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
        build = partial(build_cheapest, cost=cost, methods=methods)
        candidate = by_register(function, infidelity, build).require(infidelity)
        super().__init__("state_prep", function, candidate)
