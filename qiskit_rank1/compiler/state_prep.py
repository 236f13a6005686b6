"""One call for the cheapest unitary circuit."""

from __future__ import annotations

from qiskit_rank1.compiler.design import design_preparation
from qiskit_rank1.compiler.table import read_methods
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import read_objective
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.progress import progress_bar
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes, Window
from qiskit_rank1.core.validation import check_infidelity
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, grid_options, read_function
from qiskit_rank1.preparation.base import Preparation


@fill_docstring
class StatePrep(Preparation, kind="StatePrep"):
    """The cheapest unitary circuit that prepares amplitudes proportional to f.

    Args:
        {f}
        {num_state_qubits}
        {grid}
        {window}
        infidelity: The most that the state may differ from the ideal one.
        method: ``"mps"``, ``"grover_rudolph"`` or ``"schmidt"``, which need no ancillas;
            ``"sparse"``; ``"amplified"`` or ``"adiabatic"``, which use an oracle; ``"lookup"``, for
            few T gates on any data; several joined by ``+`` for the cheapest of those; or
            ``"auto"`` for the cheapest of all. For a matrix product state ``"auto"`` means
            ``"mps"``, which with ``optimize="t"`` may then use ancillas. A short chain with wide
            bonds can be cheaper by ``"schmidt"`` or ``"lookup"``, as `compare` shows.
        {optimize}
        {max_ancillas}

    Attributes:
        {preparation_attributes}

    Raises:
        {raises}

    >>> from scipy import stats
    >>> prep = StatePrep(stats.lognorm(0.4), 20)
    >>> prep.num_qubits, prep.infidelity <= 1e-4
    (20, True)
    """

    def __init__(
        self,
        f: FunctionLike,
        num_state_qubits: Sizes,
        *,
        domain: Domain | None = None,
        encoding: str = "pointwise",
        endpoint: bool = DEFAULT_ENDPOINT,
        grid_map: GridMap | None = None,
        window: Window | None = None,
        pad: bool = False,
        infidelity: float = 1e-4,
        method: str = "auto",
        optimize: str = "cx",
        max_ancillas: int | None = None,
    ) -> None:
        methods, cost = read_methods(method), read_objective(optimize, max_ancillas)
        budget = ErrorBudget(check_infidelity(infidelity))
        grid = grid_options(domain, encoding, endpoint, grid_map, pad)
        function = read_function(f, num_state_qubits, infidelity=budget, window=window, **grid)
        with progress_bar("compiling"):
            candidate = design_preparation(function, budget, cost, methods)
        super().__init__("state_prep", function, candidate)
