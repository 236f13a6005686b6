"""The paper's method: morph the uniform state into f under a rank-1 Hamiltonian."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT, CostModel
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.methods.envelope import make_envelope
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.preparation.candidate import Candidate, SampleBuilder
from qiskit_rank1.preparation.envelope import Envelope
from qiskit_rank1.preparation.fault_tolerant import with_fine_words
from qiskit_rank1.preparation.phasing import with_phase
from qiskit_rank1.preparation.sampled_norms import with_sampled_norms
from qiskit_rank1.preparation.windowing import in_best_window
from qiskit_rank1.rank1.adiabatic.counterdiabatic import plan_counterdiabatic
from qiskit_rank1.rank1.adiabatic.planner import plan_run
from qiskit_rank1.rank1.adiabatic.request import Request
from qiskit_rank1.rank1.adiabatic.supports import find_support
from qiskit_rank1.rank1.planning.encoded import StepOptions
from qiskit_rank1.rank1.planning.plan import Plan
from qiskit_rank1.rank1.run import Runner

_TINY_GRID = 4
"""On so few qubits a window would leave next to nothing of the run that the user came to see."""

_FEW_STEPS, _NEARLY_ALL = 16, 0.7
"""In so short a run, a support of so many of the cells may not save a whole step."""


def build_adiabatic(function: GridFunction, infidelity: ErrorBudget, request: Request) -> Candidate:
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
        variance = 2 * function.analysis.mean_variance + function.analysis.norm_variance
        return with_sampled_norms(function, infidelity, run, variance)
    method: SampleBuilder = run
    if request.is_counterdiabatic or not request.step.is_lemma:
        split = shares.COUNTERDIABATIC_RUN if request.is_counterdiabatic else shares.RUN
        share = (shares.FIXED_RUN if request.is_fixed else split).phase
        method = partial(with_phase, method=run, share=share, cost=request.step.cost)
    if may_focus or function.window is not None:
        return in_best_window(function, infidelity, method)
    return method(function.sampled, infidelity)


def build_finished_run(function: GridFunction, budget: ErrorBudget, request: Request) -> Candidate:
    """The same run in the gates of its cost model, which may call for words for its rotations."""
    cost = request.step.cost
    for_run = cost.before_synthesis(budget, shares.CLIFFORD_T_RUN.method)
    return cost.finish(build_adiabatic(function, for_run, request), with_fine_words)


def build_unitary_run(
    function: GridFunction, infidelity: ErrorBudget, cost: CostModel = CX_COUNT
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
        replace(
            request,
            infidelity=sampled.left_after(
                "the cells left out", lost, ErrorBudget(request.infidelity)
            ),
        ),
        envelope=make_envelope(sampled.bits, support.top_bits, support.cells.astype(float)),
    )
    candidate = candidate.after_losing("the cells left out", lost)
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
    runner = Runner(
        sum(sampled.bits),
        request.ancillas,
        request.step.is_lemma,
        True,
        0,
        envelope,
        request.step.cost.keeps_rotations_exact(),
    )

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
