"""``AdiabaticStatePrep``, the public class of the paper's main method (Theorems 1 and 2)."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, read_objective
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.progress import progress_bar
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes, Window
from qiskit_rank1.core.validation import OutOfReach, check_infidelity
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, grid_options, read_function
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.preparation.candidate import Builder, Candidate
from qiskit_rank1.preparation.products import by_register
from qiskit_rank1.rank1.adiabatic.circuit import build_finished_run
from qiskit_rank1.rank1.adiabatic.request import AdiabaticRequest
from qiskit_rank1.rank1.planning.encoded import StepOptions


class _UnstatedInfidelity(float):
    """Marks the default ``infidelity``, to tell it from the same number given by the user."""


_DEFAULT_INFIDELITY = _UnstatedInfidelity(1e-2)

_FIXED_RUN_FIT = 1e-6
"""The most infidelity in the fit of f for a fixed run, which may far outdo ``infidelity``."""


@fill_docstring
class AdiabaticStatePrep(Preparation, kind="AdiabaticStatePrep"):
    """Prepare amplitudes proportional to f by the rank-1 method of Rattew and Koczor.

    The cost depends on the shape of f and on the accuracy, and not on the number of grid points.
    The defaults are those of the paper (arXiv:2205.00519).

    Args:
        {f}
        {num_state_qubits}
        {grid}
        {window}
        infidelity: The accuracy to reach. The compiler chooses every option that is None to meet
            it.
        steps: The number of steps. With ``total_time`` too, exactly that run is built and
            ``infidelity`` is not enforced.
        total_time: The total evolution time.
        value_bits: The precision of the oracle's value register.
        schedule: ``"linear"``, the paper's; ``"resonant"``, which holds s at 1/2 and needs fewer
            steps; or ``"counterdiabatic"``, whose steps are by far the fewest and the cheapest.
        ancillas: What follows each step: ``"reset"``, ``"postselect"``, or ``"reflect"``, which
            makes the circuit unitary and needs far fewer steps than resets.
        oracle: ``"arithmetic"``, ``"table"``, ``"rotations"``, ``"formula"`` for f's own
            operations in reversible arithmetic, or ``"auto"`` for the cheapest.
        synthesis: ``"auto"`` for the tuned step, or ``"lemma"`` for the paper's, block for block.
        {optimize}

    Attributes:
        {preparation_attributes}

    Raises:
        {raises}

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
        objective = read_objective(optimize)
        budget = ErrorBudget(check_infidelity(infidelity))
        options = StepOptions(oracle, synthesis, value_bits, objective.at(budget))
        request = AdiabaticRequest(budget, schedule, ancillas, steps, total_time, options)
        function = read_function(
            f,
            num_state_qubits,
            infidelity=min(budget, _FIXED_RUN_FIT) if request.is_fixed else budget,
            window=window,
            **grid_options(domain, encoding, endpoint, grid_map, pad),
        )
        options.check_against(function.oracle)
        with progress_bar("compiling"):
            candidate = _best_design(function, request)
        if steps is None:
            candidate.require(budget)
        elif candidate.infidelity > budget and not request.is_fixed:
            shortfall = (
                f"steps={steps} reaches infidelity {candidate.infidelity:.3g} at best, not "
                f"{budget:g}. Use more steps, or leave steps out, which also lets the "
                "run skip where f is negligible. To accept this run, "
                f"also give total_time={candidate.total_time:.4g}."
            )
            if infidelity is not _DEFAULT_INFIDELITY:
                raise ValueError(shortfall)
            warn(shortfall)
        elif candidate.infidelity > budget and infidelity is not _DEFAULT_INFIDELITY:
            warn(
                f"infidelity={infidelity:g} is ignored, as steps and total_time fix the run. It "
                f"reaches {candidate.infidelity:.3g}. Leave one of the three out."
            )
        super().__init__("adiabatic_state_prep", function, candidate)


def _best_design(function: GridFunction, request: AdiabaticRequest) -> Candidate:
    """Return the cheapest design that meets the request, or else the most accurate.

    A cost model may try several designs, as that for depth also tries the one for fewest CX. A
    lower cost is no reason to miss a request that another of them meets.
    """
    designs = []

    def design(cost: CostModel) -> Candidate:
        own_request = replace(request, step=replace(request.step, cost=cost))
        build = partial(build_finished_run, request=own_request)
        if request.is_open and request.step.may_split(function):
            candidate = by_register(function, request.budget, build)
        else:
            candidate = _one_run(function, request.budget, build, request)
        designs.append(candidate)
        return candidate

    cheapest = request.step.cost.best_design(design, lambda candidate: candidate.resources)
    if request.is_fixed or cheapest.infidelity <= request.budget:
        return cheapest
    return min(designs, key=lambda candidate: candidate.infidelity)


def _one_run(
    function: GridFunction, budget: ErrorBudget, build: Builder, request: AdiabaticRequest
) -> Candidate:
    """Build one run on all the variables. If that fails for a product, say what would not."""
    try:
        return build(function, budget)
    except OutOfReach as error:
        if request.step.oracle == "formula" or not function.factors or _has_sample(function):
            raise
        raise OutOfReach(
            f"steps and total_time describe one run over all {len(function.factors)} variables of "
            "f, which is out of reach on a grid this large. Leave both out: f is a product, so "
            "each variable then gets a run of its own."
        ) from error


def _has_sample(function: GridFunction) -> bool:
    try:
        return function.sampled is not None
    except OutOfReach:
        return False
