"""One call for the cheapest unitary circuit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from qiskit_rank1.compiler.table import build_cheapest, read_methods
from qiskit_rank1.core.cost_model import CostModel, read_objective
from qiskit_rank1.core.progress import progress_bar
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes, Window
from qiskit_rank1.core.validation import check_infidelity
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, read_function
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.distinct_qubits import on_distinct_qubits
from qiskit_rank1.preparation.products import by_register, has_many_factors


class StatePrep(Preparation, kind="StatePrep"):
    """The cheapest unitary circuit that prepares amplitudes proportional to f.

    Args:
        f: A callable with one argument for each variable, an array of ``2**n`` samples, an
            ``{index: amplitude}`` dictionary, a SciPy sparse vector, a ``scipy.stats``
            distribution, or a :class:`FunctionOracle`.
        num_state_qubits: ``n``, or one size for each variable, the first on the lowest qubits.
        domain: ``(a, b)``, or one pair for each variable. The default is ``(0, 1)``, or for a
            distribution all but a negligible tail.
        encoding: ``"pointwise"`` for amplitudes ``f(x_j)``, or ``"integral"`` for the root of the
            mass of f in each cell.
        endpoint: Whether the last grid point is ``b``.
        grid_map: A map ``x = q(u)`` from the uniform grid on ``domain`` to the real points.
        window: The interval of x outside which f is negligible. By default the compiler finds it.
        pad: Whether to fill a short array with zeros along each axis.
        infidelity: The most that the state may differ from the ideal one.
        method: ``"mps"``, ``"grover_rudolph"`` or ``"schmidt"``, which need no ancillas;
            ``"sparse"``; ``"amplified"`` or ``"adiabatic"``, which use an oracle; ``"lookup"``, for
            few T gates on any data; several joined by ``+`` for the cheapest of those; or
            ``"auto"`` for the cheapest of all.
        optimize: What to minimise: ``"cx"``; ``"depth"``, the layers of CX; or ``"t"``, for
            Clifford and T gates only, with the synthesis of rotations included in ``infidelity``.
        max_ancillas: The most qubits to use besides those of the state. By default, any number.

    Attributes:
        num_state_qubits: How many of the first qubits hold the state. Ancillas follow.
        infidelity: The predicted ``1 - <target|state|target>``, from all causes but noise.
        infidelity_is_estimate: Whether that rests on a sample of a grid too large to evaluate.
        success_probability: The chance that postselection succeeds, or 1 if there is none.
        method, oracle, steps, total_time, value_bits: What the compiler chose, or None.

    Raises:
        TypeError: If an argument has the wrong type.
        ValueError: If an argument is out of range, or f is zero or not finite on the grid.
        OutOfReach: If the circuit would pass a stated limit. It is a ``ValueError``.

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
            pad=pad,
        )

        def design(cost: CostModel) -> Candidate:
            cost = cost.for_one_of(len(function.factors))
            cost = replace(cost, is_hurried=has_many_factors(function))
            build = partial(build_cheapest, cost=cost, methods=methods)
            build = partial(on_distinct_qubits, method=build)
            return by_register(function, infidelity, build).require(infidelity)

        with progress_bar("compiling"):
            candidate = cost.best_design(design, lambda candidate: candidate.resources)
        super().__init__("state_prep", function, candidate)
