"""The evolution as ``P (a phase on |0>) P†``, where P is any unitary preparation of f.

``A / N`` is the projector onto the state of f times its mean square, so no steps are needed when
that is known. The cost does not depend on the time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from qiskit_rank1.arithmetic.comparison import two_halves
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import X
from qiskit_rank1.compiler.design import design_preparation
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.resampling import resampled
from qiskit_rank1.preparation.formula.polar import modulus_of
from qiskit_rank1.preparation.formula.sample import random_sample
from qiskit_rank1.preparation.formula.subject import FormulaSubject, formula_after_refusal
from qiskit_rank1.preparation.sampled_norms import STANDARD_ERRORS
from qiskit_rank1.rank1.evolution.evolution import Evolution
from qiskit_rank1.synthesis.parity import apply_phases

MAX_SENSITIVITY = 2.0
"""The largest ``|exp(-i phase) - 1|``, by which the preparation's error norm is multiplied."""

_COARSEST_PREPARATION = 0.1
"""However little the evolution does, the state is prepared at least this well."""

_SAMPLES = 3
"""The spread of this many fresh quadrature samples shows how well one gives the mean square."""


def design_projector(
    function: GridFunction, time: float, budget: ErrorBudget, cost: CostModel
) -> Evolution:
    """The evolution that gives the state of f the phase ``-time * mean|f|**2``, for any input."""
    # A product of many variables is known only by its factors, whose mean squares multiply.
    factors = (function,) if function.fits.without_fit else function.factors or (function,)
    allowed = ErrorBudget(math.sqrt(budget))
    try:
        scale = math.prod(factor.scale for factor in factors)
        uncertainty = sum(map(_norm_uncertainty, factors))
    except OutOfReach as refusal:
        sample = partial(_norm_of_formula, function, time, allowed)
        scale, uncertainty = formula_after_refusal(function, refusal, sample)
    phase = time * scale * scale
    drift = abs(phase) * uncertainty
    if not drift <= allowed.part(shares.EVOLUTION_BY_PROJECTOR.uncertain_norm):
        raise OutOfReach(
            f'synthesis="projector" needs the norm of f, whose uncertainty would shift the phase '
            f"by {drift:.1e} over this time. Shorten time, allow a larger infidelity, or for an "
            "oracle give mean_square to FunctionOracle.from_circuit."
        )
    # Two projectors whose states have the infidelity e differ by sqrt(e) in the spectral norm.
    sensitivity = MAX_SENSITIVITY * abs(math.sin(phase / 2))
    left = allowed.after("the uncertain norm", drift)
    norm = min(left / (sensitivity or 1), math.sqrt(_COARSEST_PREPARATION))
    candidate = design_preparation(function, ErrorBudget(norm**2), cost)
    distance = (sensitivity * math.sqrt(candidate.infidelity) + drift) ** 2
    preparation = Block("preparation", candidate.program, "P")
    tolerance = allowed.part(shares.TRANSPILER.rounding) ** 2 / 4

    def write(program: Program, index: Sequence[int], controls: Sequence[int]) -> None:
        qubits = [*index, *program.register(preparation.num_qubits - len(index))]
        with program.scope():
            program.compute(preparation.inverse(), qubits)
            program.compute_each(X, qubits)
            _phase_all_ones(program, [*qubits, *controls], -phase, tolerance)

    return Evolution(
        write,
        distance,
        oracle=candidate.oracle,
        value_bits=candidate.value_bits,
        is_estimate=candidate.has_estimated_words or candidate.is_estimate,
    )


def _phase_all_ones(program: Program, qubits: list[int], phase: float, tolerance: float) -> None:
    """Multiply by ``exp(i phase)`` where all of ``qubits`` are 1. It must be inside a scope."""
    last = qubits if len(qubits) <= 2 else two_halves(program, qubits)
    masks = np.arange(2 ** len(last))
    terms = math.remainder(phase, math.tau) * (-1.0) ** np.bitwise_count(masks) / len(masks)
    program.global_phase += terms[0]
    apply_phases(program, last, masks, terms, tolerance)


def _norm_of_formula(
    function: GridFunction, time: float, allowed: ErrorBudget
) -> tuple[float, float]:
    """The root mean square of an f that has no fit, and a bound on its square's relative error."""
    subject = FormulaSubject(function)
    real = subject.formula if subject.formula.is_real else modulus_of(subject.formula)
    # Half of the share leaves the preparation most of the budget.
    drift = allowed.part(shares.EVOLUTION_BY_PROJECTOR.uncertain_norm).equal_part(2)
    phase = max(abs(time) * subject.rough.scale**2, drift)
    analysis = random_sample(real, real, allowed**2, (drift / phase / STANDARD_ERRORS) ** 2)
    return analysis.scale, STANDARD_ERRORS * math.sqrt(analysis.norm_variance)


def _norm_uncertainty(function: GridFunction) -> float:
    """A bound on the relative error of the mean square."""
    round_off = 4 * float(np.finfo(float).eps)
    if function.is_known_whole:
        return round_off
    if function.oracle is not None:
        return round_off + STANDARD_ERRORS * math.sqrt(function.analysis.norm_variance)
    fresh = [resampled(function, seed) for seed in range(1, _SAMPLES + 1)]
    return round_off + max(abs(float(each.mean(np.abs(each.values) ** 2)) - 1) for each in fresh)
