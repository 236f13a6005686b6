"""Measure a formula's oracle against f itself, and hand it to a method like the user's own.

A draft goes in, and a :class:`FormulaOracle` comes out. Its sample holds the true values of f, and
its encodings hold the exact integers of the registers at the same points. So every planner sees the
rounding and any wrong comparison, and counts them in its prediction.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.types import Indices, Reals
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.analysis import Analysis, Scaled
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.oracles.user_circuit import UNSEEN_HITS
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.formula.draft import DraftOracle, DraftRegister, tightened
from qiskit_rank1.preparation.formula.polar import modulus_of
from qiskit_rank1.preparation.formula.rare_peaks import weight_above_sample
from qiskit_rank1.preparation.formula.sample import random_sample
from qiskit_rank1.preparation.formula.subject import FormulaSubject
from qiskit_rank1.preparation.phasing import RemovedPhase
from qiskit_rank1.preparation.sampled_norms import STANDARD_ERRORS, GivenOracle
from qiskit_rank1.preparation.windowing import placed_in_window


@dataclass(frozen=True, eq=False, kw_only=True)
class FormulaOracle(GivenOracle):
    """The oracle of a formula.

    Attributes:
        draft: The designs of its registers.
        may_miss_weight: Whether the range of the formula leaves room for weight outside the sample.
        is_doubtful: Whether a search of its bounds has shown signs of such weight.
    """

    way_out: ClassVar[str] = "Allow a larger infidelity, or narrow the domain."

    draft: DraftOracle
    may_miss_weight: bool = False
    is_doubtful: bool = False

    @property
    def is_estimate(self) -> bool:
        """Whether its errors, or the weight outside its window, were measured on a sample."""
        subject = self.draft.subject
        is_window_exact = subject.window is None or subject.whole.fits.has_all_values
        return not (self.sampled.is_whole and is_window_exact)

    @property
    def num_ancillas(self) -> int:
        """The most qubits that one of its registers takes, with its work qubits."""
        registers = filter(None, [*self.draft.parts, self.draft.phase])
        return max(each.design.num_ancillas(leaves_garbage=True) for each in registers)

    def on(self, sampled: SampledFunction) -> GivenOracle:
        """The same oracle with its outputs at the points of another sample of f."""
        if sampled is self.sampled:
            return self
        return _measured(self.draft, replace(self.analysis, sampled=sampled))

    def finish(self, candidate: Candidate) -> Candidate:
        """Move a preparation from the oracle's window into place."""
        subject = self.draft.subject
        if subject.window is not None:
            bits = subject.whole.grid.bits
            candidate = placed_in_window(candidate, subject.window, bits, subject.lost)
        return replace(candidate, is_estimate=self.is_estimate)

    def warn_if_not_covered(self) -> None:
        """Give a ``CoverageWarning`` unless the formula's bounds rule out more weight."""
        function = self.draft.subject.function
        if self.is_doubtful:
            function.limit.warn(
                "The bounds on the formula of f show narrow peaks that its random sample lacks, so "
                "their weight is missing from the result and from its reported error. Narrow the "
                'domain, or use StatePrep with method="mps".'
            )
        elif self.may_miss_weight:
            function.warn_if_not_covered()


def measure_oracle(draft: DraftOracle, budget: ErrorBudget) -> FormulaOracle:
    """Sample f as closely as ``budget`` needs, and make the registers accurate on that sample.

    Raises:
        OutOfReach: If f has more weight than the budget in peaks that are too narrow to sample.
    """
    subject = draft.subject
    analysis = subject.known or _sample(subject, draft, budget)
    unseen, most = analysis.unseen_mass, budget.part(shares.FORMULA_SAMPLE.rare_values)
    may_miss_weight = not unseen <= most
    is_doubtful = False
    if may_miss_weight:
        unseen = _weight_of_rare_peaks(subject.function, analysis.sampled, budget)
        is_doubtful = unseen > budget.part(shares.FORMULA_SAMPLE.rare_peaks)
        is_doubtful |= subject.function.cover.shows_hidden_weight
    oracle = _measured(draft, replace(analysis, unseen_mass=0.0))
    reserve = (
        min(oracle.reserve, budget.part(shares.FORMULA_SAMPLE.rare_errors))
        + min(unseen, budget.part(shares.FORMULA_SAMPLE.rare_peaks))
        + subject.lost / analysis.sampled.margin.fraction
    )
    return replace(
        oracle, reserve=reserve, may_miss_weight=may_miss_weight, is_doubtful=is_doubtful
    )


def _weight_of_rare_peaks(
    function: GridFunction, sampled: SampledFunction, budget: ErrorBudget
) -> float:
    """The weight that the sample lacks at the peaks to which bounds, or else climbs, have led."""
    cover = function.cover
    climbed = () if cover.is_complete else (function.fits.peaks,)
    weight = weight_above_sample(sampled, np.vstack([sampled.indices[:1], *cover.peaks, *climbed]))
    if weight > budget:
        raise OutOfReach(
            f"f is too peaked for an oracle of its formula: about {weight / (1 + weight):.1g} of "
            "its probability lies in peaks that are too narrow for a random sample. Narrow the "
            'domain, or use StatePrep with method="mps".'
        )
    return weight


def _sample(subject: FormulaSubject, draft: DraftOracle, budget: ErrorBudget) -> Analysis:
    """Draw a random sample. Its norms are those of the real function that a method will see."""
    formula = subject.formula
    max_variance = budget.part(shares.FORMULA_SAMPLE.norms) / STANDARD_ERRORS**2
    if formula.is_real:
        return random_sample(subject.values, formula, budget, max_variance)
    real = draft.parts[0].goal.formula if draft.phase else modulus_of(formula)
    analysis = random_sample(real, real, budget, max_variance)
    evaluate = Scaled(subject.values, analysis.scale, is_real=False)
    sampled = analysis.sampled
    sampled = replace(sampled, evaluate=evaluate, values=evaluate(sampled.indices))
    if draft.phase is None and not sampled.is_whole:
        analysis = replace(
            analysis, mean_variance=float(np.var(sampled.values)) / len(sampled.values)
        )
    return replace(analysis, sampled=sampled)


def _measured(draft: DraftOracle, analysis: Analysis) -> FormulaOracle:
    """Run the registers on the sample. Any that is less accurate than it seemed is refined."""
    sampled = analysis.sampled
    registers, encodings = [], []
    doubt = 0.0
    for rough in (*draft.parts, *filter(None, [draft.phase])):
        scale = 1.0 if rough.goal.is_phase else analysis.scale
        register, encoding = tightened(
            rough._replace(goal=replace(rough.goal, scale=scale)), sampled, draft.cost
        )
        doubt += _uncounted_errors(register, encoding, sampled)
        registers.append(register)
        bits = encoding.value_bits if rough.goal.is_phase else draft.needs.value_bits
        encodings.append(
            replace(encoding.scaled(1 / scale), value_bits=bits or encoding.value_bits)
        )
    count = len(draft.parts)
    phase = None
    if draft.phase is not None:
        phase = _removed_phase(analysis, registers[0], registers[-1], encodings[-1])
        draft = replace(draft, phase=registers[-1])
    return FormulaOracle(
        analysis,
        tuple(encodings[:count]),
        phase,
        doubt,
        draft=replace(draft, parts=tuple(registers[:count])),
    )


def _uncounted_errors(
    register: DraftRegister, encoding: ValueEncoding, sampled: SampledFunction
) -> float:
    """By how much wrong comparisons could raise the mean squared error above the sample's."""
    if register.design.is_bound or sampled.is_whole:
        return 0.0
    standard_error = float(np.linalg.norm(register.goal.losses(encoding.values, sampled)))
    largest = (2 * sampled.peak) ** 2 if sampled.values.real.min() < 0 else sampled.peak**2
    return max(STANDARD_ERRORS * standard_error, UNSEEN_HITS * largest / len(sampled.values))


def _removed_phase(
    analysis: Analysis, real: DraftRegister, angle: DraftRegister, encoding: ValueEncoding
) -> RemovedPhase:
    """The sample split as the registers split f, with the oracle of its phase."""
    sampled = analysis.sampled

    def importance(indices: Indices) -> Reals:
        values = sampled.values if indices is sampled.indices else sampled.evaluate(indices)
        weights: Reals = np.abs(values) ** 2
        return weights

    modulus = sampled.derived(lambda _, at: real.goal.formula(at) / analysis.scale)
    angles = sampled.derived(lambda values, at: np.angle(values * np.sign(modulus.evaluate(at))))
    # The true angle is taken on the branch that is nearest to the register's.
    errors = (encoding.values - angles.values + math.pi) % math.tau - math.pi
    angles = replace(angles, values=encoding.values - errors, importance=importance)
    return RemovedPhase(modulus, angles, encoding, angle.goal.allowed)
