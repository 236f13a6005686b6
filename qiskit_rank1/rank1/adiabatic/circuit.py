"""Build the circuit of an adiabatic preparation (the paper's Appendix C 1).

A function and a request go in, and a :class:`Candidate` comes out. The circuit prepares ``|+>`` and
applies a planned run. Before that, three savings of ours narrow the task where they can: a window
around f, the removal of f's phase, and a start on only the cells where f is not negligible.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget, Share
from qiskit_rank1.core.cost_model import CX_COUNT, CostModel
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.methods.envelope import make_envelope
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.preparation.candidate import Candidate, SampleBuilder
from qiskit_rank1.preparation.envelope import Envelope
from qiskit_rank1.preparation.fault_tolerant import with_fine_words
from qiskit_rank1.preparation.formula.draft import DraftOracle, OracleNeeds, draft_oracle
from qiskit_rank1.preparation.formula.sample import joint_variance
from qiskit_rank1.preparation.formula.subject import FormulaSubject
from qiskit_rank1.preparation.phasing import with_phase
from qiskit_rank1.preparation.sampled_norms import GivenOracle, with_sampled_norms
from qiskit_rank1.preparation.windowing import in_best_window
from qiskit_rank1.rank1.adiabatic.counterdiabatic import plan_counterdiabatic
from qiskit_rank1.rank1.adiabatic.planner import plan_run
from qiskit_rank1.rank1.adiabatic.request import AdiabaticRequest
from qiskit_rank1.rank1.adiabatic.supports import find_support
from qiskit_rank1.rank1.oracle_choice import with_best_oracle
from qiskit_rank1.rank1.planning.encoded import StepOptions
from qiskit_rank1.rank1.planning.plan import Plan
from qiskit_rank1.rank1.run import Runner

_TINY_GRID = 4
"""On at most this many qubits no window is sought, as it would leave almost no run to look at."""

_FEW_STEPS = 16
"""In a run of at most this many steps, leaving cells out may fail to save a whole step."""

_NEARLY_ALL_CELLS = 0.7
"""That is likely if over this fraction of the cells is kept, so the whole grid is tried too."""


def build_adiabatic(
    function: GridFunction, budget: ErrorBudget, request: AdiabaticRequest
) -> Candidate:
    """Build the run that ``request`` describes, within ``budget``, which replaces the request's."""

    def draft() -> DraftOracle:
        subject = FormulaSubject.in_best_window(function, budget, _may_focus(function, request))
        left = budget.after("the window", subject.lost)
        # A fixed run may be far better than the budget, and f was read with that in mind.
        for_oracle = ErrorBudget(function.infidelity) if request.is_fixed else left
        phase_share = _phase_share(request)
        needs = OracleNeeds(
            for_oracle.part(shares.RUN_ORACLE[request.ancillas].oracle),
            None if phase_share is None else left.part(phase_share),
            request.step.value_bits,
        )
        return draft_oracle(subject, needs, request.step.cost)

    def build(oracle: GivenOracle | None, options: StepOptions) -> Candidate:
        own = replace(request, step=options)
        if oracle is None:
            return _run_by_fit(function, budget, own)
        return _run_through(oracle, budget, own)

    return with_best_oracle(function, budget, request.step, draft, build, lambda c: c.resources)


def _may_focus(function: GridFunction, request: AdiabaticRequest) -> bool:
    """Whether the run may leave out the parts of the grid where f is negligible.

    A user who gives the steps or the time, or asks for the paper's circuit, expects a run on the
    whole grid, or on the window that they named.
    """
    is_pinned = (
        not request.is_open or request.step.is_lemma or function.grid.num_qubits <= _TINY_GRID
    )
    return not is_pinned and function.window is None


def _phase_share(request: AdiabaticRequest) -> Share | None:
    """The share of the phase of a complex f, or None if the steps take complex values.

    Only the lemma's step under ``f_s f_s†`` does. All others need a real function.
    """
    if request.step.is_lemma and not request.is_counterdiabatic:
        return None
    split = shares.COUNTERDIABATIC_RUN if request.is_counterdiabatic else shares.RUN
    return (shares.FIXED_RUN if request.is_fixed else split).phase


def _run_by_fit(
    function: GridFunction, budget: ErrorBudget, request: AdiabaticRequest
) -> Candidate:
    """Build the run through an oracle that is fitted to the sample of f."""
    may_focus = _may_focus(function, request)

    def run(sampled: SampledFunction, left: ErrorBudget) -> Candidate:
        build = _build_on_support if may_focus else _build_run
        return build(sampled, replace(request, budget=left))

    method: SampleBuilder = run
    if (share := _phase_share(request)) is not None:
        method = partial(with_phase, method=run, share=share, cost=request.step.cost)
    if may_focus or function.window is not None:
        return in_best_window(function, budget, method)
    return method(function.sampled, budget)


def _run_through(oracle: GivenOracle, budget: ErrorBudget, request: AdiabaticRequest) -> Candidate:
    """Build the run through a ready-made oracle: the user's own, or a formula's."""

    def run(sampled: SampledFunction, left: ErrorBudget) -> Candidate:
        return _build_run(sampled, replace(request, budget=left), oracle.parts)

    method: SampleBuilder = run
    if (share := _phase_share(request)) is not None:
        cost = request.step.cost
        method = partial(with_phase, method=run, share=share, cost=cost, given=oracle.phase)
    return with_sampled_norms(oracle, budget, method, joint_variance(oracle.analysis))


def build_finished_run(
    function: GridFunction, budget: ErrorBudget, request: AdiabaticRequest
) -> Candidate:
    """Build the run in the gates of its cost model, which for ``optimize="t"`` are Clifford+T."""
    cost = request.step.cost
    for_run = cost.before_synthesis(budget, shares.CLIFFORD_T_RUN.method)
    return cost.finish(build_adiabatic(function, for_run, request), with_fine_words)


def build_unitary_run(
    function: GridFunction, budget: ErrorBudget, cost: CostModel = CX_COUNT
) -> Candidate:
    """Build our cheapest kind of run: the counterdiabatic schedule, with reflections.

    It is finished even if it passes the limit of ``cost``.
    """
    return build_adiabatic(function, budget, _unitary_request(budget, cost.within(math.inf)))


def unitary_run_by_fit(function: GridFunction, budget: ErrorBudget, cost: CostModel) -> Candidate:
    """Build that run without looking at a formula of f.

    In several variables an oracle can take minutes to fit, so its search ends at the limit.
    """
    if (oracle := GivenOracle.of_user(function)) is not None:
        return unitary_run_through(oracle, budget, cost)
    limit = cost.limit if len(function.grid.axes) > 1 else math.inf
    return _run_by_fit(function, budget, _unitary_request(budget, cost.within(limit)))


def unitary_run_through(oracle: GivenOracle, budget: ErrorBudget, cost: CostModel) -> Candidate:
    """Build that run through a ready-made oracle."""
    return _run_through(oracle, budget, _unitary_request(budget, cost.within(math.inf)))


def _unitary_request(budget: ErrorBudget, cost: CostModel) -> AdiabaticRequest:
    return AdiabaticRequest(budget, "counterdiabatic", "reflect", step=StepOptions(cost=cost))


def _build_on_support(sampled: SampledFunction, request: AdiabaticRequest) -> Candidate:
    """Build the run on only the cells where f is not negligible, if that is cheaper."""
    support = find_support(sampled, request.budget, request.step.cost)
    if support is None:
        return _build_run(sampled, request)
    part, lost = support.restrict(sampled)
    left = sampled.left_after("the cells left out", lost, request.budget)
    envelope = make_envelope(sampled.bits, support.top_bits, support.cells.astype(float))
    candidate = _build_run(part, replace(request, budget=left), envelope=envelope)
    candidate = candidate.after_losing("the cells left out", lost)
    is_short = candidate.steps and candidate.steps <= _FEW_STEPS
    if is_short and (request.is_counterdiabatic or support.cells.mean() > _NEARLY_ALL_CELLS):
        return min(
            _build_run(sampled, request),
            candidate,
            key=lambda rival: request.step.cost.of(rival.resources),
        )
    return candidate


def _build_run(
    sampled: SampledFunction,
    request: AdiabaticRequest,
    given: tuple[ValueEncoding, ...] = (),
    envelope: Envelope | None = None,
) -> Candidate:
    """Plan a run from ``envelope`` to the function, through any ``given`` oracle, and write it."""

    runner = Runner(
        sum(sampled.bits),
        request.ancillas,
        request.step.is_lemma,
        is_uniform=True,
        envelope=envelope or Envelope(),
        has_exact_rotations=request.step.cost.keeps_rotations_exact(),
    )

    def written(plan: Plan) -> Program:
        program = Program()
        index = program.register(runner.index_bits)
        runner.envelope.prepare(program.apply, dict(enumerate(index)))
        runner.write(program, plan, index)
        program.global_phase = -plan.prediction.phase
        return program

    losses: tuple[tuple[str, float], ...] = ()
    if request.is_counterdiabatic:
        # This oracle holds g and not f, so its error cannot be told from that of the steps.
        plan = plan_counterdiabatic(sampled, request, lambda p: count_resources(written(p)), *given)
    else:
        plan = plan_run(sampled, request, runner.count_step, given or None)
        losses = (("the oracle", min(plan.encoded.infidelity, plan.prediction.infidelity)),)
    return Candidate(
        written(plan),
        method="adiabatic",
        infidelity=plan.prediction.infidelity,
        success_probability=plan.prediction.success_probability,
        steps=plan.schedule.steps,
        total_time=plan.schedule.total_time,
        value_bits=plan.encoded.encoding.value_bits,
        oracle=plan.encoded.encoding.oracle,
        losses=losses,
    )
