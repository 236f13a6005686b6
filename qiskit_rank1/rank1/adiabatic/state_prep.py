"""The public class of the paper's method."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, read_objective
from qiskit_rank1.core.progress import progress_bar
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes, Window
from qiskit_rank1.core.validation import OutOfReach, check_infidelity
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, read_function
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.products import by_register
from qiskit_rank1.rank1.adiabatic.circuit import build_finished_run
from qiskit_rank1.rank1.adiabatic.request import Request
from qiskit_rank1.rank1.planning.encoded import StepOptions


class _Default(float):
    """Tells a default from the same number given by the user."""


_DEFAULT_INFIDELITY = _Default(1e-2)


class AdiabaticStatePrep(Preparation, kind="AdiabaticStatePrep"):
    """Prepare amplitudes proportional to f by the rank-1 method of Rattew and Koczor.

    The cost depends on the shape of f and on the accuracy, and not on the number of grid points.
    The defaults are those of the paper (arXiv:2205.00519).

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
        infidelity: The accuracy that whatever is left as None must meet.
        steps: The number of steps. With ``total_time`` too, exactly that run is built and
            ``infidelity`` is not enforced.
        total_time: The total evolution time.
        value_bits: The precision of the oracle's value register.
        schedule: ``"linear"``; ``"resonant"``, which holds s at 1/2 and needs fewer steps; or
            ``"counterdiabatic"``, which needs by far the fewest, and the cheapest.
        ancillas: ``"reset"``, ``"postselect"``, or ``"reflect"``, which makes the circuit unitary
            and needs far fewer steps than resets.
        oracle: ``"arithmetic"``, ``"table"``, ``"rotations"``, or ``"auto"`` for the cheapest.
        synthesis: ``"auto"`` for the tuned step, or ``"lemma"`` for the paper's, block for block.
        optimize: What to minimise: ``"cx"``; ``"depth"``, the layers of CX; or ``"t"``, for
            Clifford and T gates only, with the synthesis of rotations included in ``infidelity``.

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

    >>> import numpy as np
    >>> bell = lambda x: np.exp(-((x - 0.5) ** 2) / 0.02)
    >>> prep = AdiabaticStatePrep(bell, 32, schedule="counterdiabatic", ancillas="reflect")
    >>> prep.steps <= 4, prep.infidelity <= 1e-2
    (True, True)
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
        infidelity: float = _DEFAULT_INFIDELITY,
        steps: int | None = None,
        total_time: float | None = None,
        value_bits: int | None = None,
        schedule: str = "linear",
        ancillas: str = "reset",
        oracle: str = "auto",
        synthesis: str = "auto",
        optimize: str = "cx",
    ) -> None:
        objective, allowed = read_objective(optimize), check_infidelity(infidelity)
        cost = objective.at(allowed)
        options = StepOptions(oracle, synthesis, value_bits, cost)
        request = Request(allowed, schedule, ancillas, steps, total_time, options)
        function = read_function(
            f,
            num_state_qubits,
            infidelity=min(request.infidelity, 1e-6) if request.is_fixed else request.infidelity,
            domain=domain,
            encoding=encoding,
            endpoint=endpoint,
            grid_map=grid_map,
            window=window,
            pad=pad,
        )
        options.check_against(function.oracle)

        budget = ErrorBudget(request.infidelity)

        def design(cost: CostModel) -> Candidate:
            build = partial(
                build_finished_run,
                request=replace(request, step=replace(options, cost=cost)),
            )
            if request.is_open:
                candidate = by_register(function, budget, build)
            else:
                _require_one_run(function)
                candidate = build(function, budget)
            # Less depth is no reason to miss the request.
            is_optional = bool(cost.shallow_variants(candidate)) and not request.is_fixed
            return candidate.require(request.infidelity) if is_optional else candidate

        with progress_bar("compiling"):
            candidate = cost.best_design(design, lambda candidate: candidate.resources)
        if steps is None:
            candidate.require(request.infidelity)
        elif candidate.infidelity > request.infidelity and not request.is_fixed:
            shortfall = (
                f"steps={steps} reaches infidelity {candidate.infidelity:.3g} at best, not "
                f"{request.infidelity:g}. Use more steps, or leave steps out, which also lets the "
                "run skip where f is negligible. To accept this run, "
                f"also give total_time={candidate.total_time:.4g}."
            )
            if infidelity is not _DEFAULT_INFIDELITY:
                raise ValueError(shortfall)
            warn(shortfall)
        elif candidate.infidelity > request.infidelity and infidelity is not _DEFAULT_INFIDELITY:
            warn(
                f"infidelity={infidelity:g} is ignored, as steps and total_time fix the run. It "
                f"reaches {candidate.infidelity:.3g}. Leave one of the three out."
            )
        super().__init__("adiabatic_state_prep", function, candidate)


def _require_one_run(function: GridFunction) -> None:
    """Refuse a product that is within reach only with a separate run for each variable."""
    try:
        function.sampled  # noqa: B018
    except OutOfReach as error:
        if not function.factors:
            raise
        raise OutOfReach(
            f"steps and total_time describe one run over all {len(function.factors)} variables of "
            "f, which is out of reach on a grid this large. Leave both out: f is a product, so "
            "each variable then gets a run of its own."
        ) from error
