"""The paper's method: morph the uniform state into f under a rank-1 Hamiltonian."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

from qiskit_rank1.alerts import warn
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.cost_model import (
    CX_COUNT,
    CostModel,
)
from qiskit_rank1.evolution.envelope import Envelope
from qiskit_rank1.evolution.planning.encoded import StepOptions
from qiskit_rank1.evolution.planning.plan import Plan
from qiskit_rank1.evolution.run import Runner
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.intake import read_function
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.methods.adiabatic.counterdiabatic import plan_counterdiabatic
from qiskit_rank1.methods.adiabatic.planner import plan_run
from qiskit_rank1.methods.adiabatic.request import Request
from qiskit_rank1.methods.adiabatic.supports import find_support
from qiskit_rank1.methods.envelope import make_envelope
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.phasing import with_phase
from qiskit_rank1.preparation.products import by_register
from qiskit_rank1.preparation.sampled_norms import with_sampled_norms
from qiskit_rank1.preparation.windowing import SampledMethod, in_best_window
from qiskit_rank1.resources import count_resources
from qiskit_rank1.validation import check_infidelity


class _Default(float):
    """Tells a default from the same number given by the user."""


_DEFAULT_INFIDELITY = _Default(1e-2)

_TINY_GRID = 4
"""On so few qubits a window would leave next to nothing of the run that the user came to see."""

_FEW_STEPS, _NEARLY_ALL = 16, 0.7
"""In so short a run, a support of so many of the cells may not save a whole step."""

_PHASE_SHARE = 0.002
"""The phase is paid for once, so it can be precise enough to leave the steps' error alone."""

_FIXED_RUN_PHASE_SHARE = 2e-6
"""A run that the user fixed may be far better than ``infidelity``, which is not enforced."""

_COUNTERDIABATIC_PHASE_SHARE = 0.1
"""In so short a run the phase is a fair part of the cost, so it gets more of the budget."""


class AdiabaticStatePrep(Preparation):
    """Prepare amplitudes proportional to f by the rank-1 method of Rattew and Koczor.

    The cost depends on the shape of f and on the accuracy, and not on the number of grid points.

    Args:
        f: A callable with one argument for each variable, an array of ``2**n`` samples, a frozen
            ``scipy.stats`` distribution, or a :class:`FunctionOracle`.
        num_state_qubits: ``n``, or one size for each variable, the first on the lowest qubits.
        domain: ``(a, b)``, or one pair for each variable. The default is ``(0, 1)``, or for a
            distribution all but a negligible tail.
        encoding: ``"pointwise"`` for amplitudes ``f(x_j)``, or ``"integral"`` for the root of the
            mass of f in each cell.
        endpoint: Whether the last grid point is ``b``.
        grid_map: A map ``x = q(u)`` from the uniform grid on ``domain`` to the real points.
        window: The interval of x outside which f is negligible. By default the compiler finds it.
        infidelity: The accuracy that whatever is left as None must meet.
        steps: The number of steps. With ``total_time`` too, exactly that run is built and
            ``infidelity`` is not enforced.
        total_time: The total evolution time.
        value_bits: The precision of the oracle's value register.
        schedule: ``"linear"``, or ``"resonant"``, which holds s at 1/2 and needs fewer steps.
        ancillas: ``"reset"``, ``"postselect"``, or ``"reflect"``, which makes the circuit unitary
            and needs by far the fewest steps.
        oracle: ``"arithmetic"``, ``"table"``, ``"rotations"``, or ``"auto"`` for the fewest CX.
        synthesis: ``"auto"`` for the tuned step, or ``"lemma"`` for the paper's, block for block.

    >>> import numpy as np
    >>> prep = AdiabaticStatePrep(lambda x: np.exp(-((x - 0.5) ** 2) / 0.02), 3, infidelity=1e-2)
    >>> prep.num_state_qubits, prep.infidelity <= 1e-2
    (3, True)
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
        infidelity: float = _DEFAULT_INFIDELITY,
        steps: int | None = None,
        total_time: float | None = None,
        value_bits: int | None = None,
        schedule: str = "linear",
        ancillas: str = "reset",
        oracle: str = "auto",
        synthesis: str = "auto",
    ) -> None:
        options = StepOptions(oracle, synthesis, value_bits)
        request = Request(
            check_infidelity(infidelity), schedule, ancillas, steps, total_time, options
        )
        function = read_function(
            f,
            num_state_qubits,
            infidelity=min(request.infidelity, 1e-6) if request.is_fixed else request.infidelity,
            domain=domain,
            encoding=encoding,
            endpoint=endpoint,
            grid_map=grid_map,
            window=window,
        )
        options.check_against(function.oracle)
        if request.is_open:
            candidate = by_register(
                function, request.infidelity, partial(build_adiabatic, request=request)
            )
        else:
            candidate = build_adiabatic(function, request.infidelity, request)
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
        super().__init__("adiabatic_state_prep", function, candidate)


def build_adiabatic(function: GridFunction, infidelity: float, request: Request) -> Candidate:
    """Build the run that ``request`` describes, within ``infidelity``."""
    # A run that the user pins down, or asks for block for block, is on the whole grid or window.
    is_pinned = (
        not request.is_open or request.step.is_lemma or function.grid.num_qubits <= _TINY_GRID
    )
    may_focus = not is_pinned and function.window is None and function.oracle is None

    def run(sampled: SampledFunction, allowed: float) -> Candidate:
        part = replace(request, infidelity=allowed)
        return (
            _build_on_support(sampled, part)
            if may_focus
            else _build_run(sampled, part, function.oracle)
        )

    if function.oracle is not None:
        # A wrong mean or mean square detunes the run by about this much.
        variance = 2 * function.mean_variance + function.norm_variance
        return with_sampled_norms(function, infidelity, run, variance)
    method: SampledMethod = run
    if request.is_counterdiabatic or not request.step.is_lemma:
        share = _COUNTERDIABATIC_PHASE_SHARE if request.is_counterdiabatic else _PHASE_SHARE
        share = _FIXED_RUN_PHASE_SHARE if request.is_fixed else share
        method = partial(with_phase, method=run, share=share, cost=request.step.cost)
    if may_focus or function.window is not None:
        return in_best_window(function, infidelity, method)
    return method(function.sampled, infidelity)


def build_unitary_run(
    function: GridFunction, infidelity: float, cost: CostModel = CX_COUNT
) -> Candidate:
    """Build the unitary run of fewest steps. It does not give up at the limit of ``cost``."""
    options = StepOptions(cost=cost.within(math.inf))
    return build_adiabatic(
        function, infidelity, Request(infidelity, "counterdiabatic", "reflect", step=options)
    )


def _build_on_support(sampled: SampledFunction, request: Request) -> Candidate:
    """Run on only the cells where the function lives, if that is cheaper."""
    support = find_support(sampled, request.infidelity, request.step.cost)
    if support is None:
        return _build_run(sampled, request)
    part, lost = support.restrict(sampled)
    candidate = _build_run(
        part,
        replace(request, infidelity=sampled.left_after(lost, request.infidelity)),
        envelope=make_envelope(sampled.bits, support.top_bits, support.cells.astype(float)),
    )
    candidate = candidate.after_losing(lost)
    is_short = candidate.steps and candidate.steps <= _FEW_STEPS
    if is_short and (request.is_counterdiabatic or support.cells.mean() > _NEARLY_ALL):
        return min(
            _build_run(sampled, request),
            candidate,
            key=lambda rival: request.step.cost.of(rival.resources),
        )
    return candidate


def _build_run(
    sampled: SampledFunction,
    request: Request,
    given: ValueEncoding | None = None,
    envelope: Envelope | None = None,
) -> Candidate:
    envelope = envelope or Envelope()
    runner = Runner(sum(sampled.bits), request.ancillas, request.step.is_lemma, True, 0, envelope)

    def written(plan: Plan) -> Program:
        program = Program()
        index = program.register(runner.index_bits)
        runner.envelope.prepare(program.apply, dict(enumerate(index)))
        runner.write(program, plan, index)
        program.global_phase = -plan.prediction.phase
        return program

    if request.is_counterdiabatic:
        plan = plan_counterdiabatic(sampled, request, lambda p: count_resources(written(p)), given)
    else:
        plan = plan_run(sampled, request, runner.count_step, given)
    return Candidate(
        written(plan),
        method="adiabatic",
        infidelity=plan.prediction.infidelity,
        success_probability=plan.prediction.success_probability,
        steps=plan.schedule.steps,
        total_time=plan.schedule.total_time,
        value_bits=plan.encoded.encoding.value_bits,
        oracle=plan.encoded.encoding.oracle,
    )
