"""An oracle that a method is handed ready-made, and the allowance for its sampled norms.

A method usually fits an oracle to its sample of f. The user's own circuit, and the circuit of a
formula, are instead fixed before the method is planned. On a large grid the norms of f then come
from random inputs, and their uncertainty counts towards the infidelity.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.analysis import Analysis
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding
from qiskit_rank1.oracles.user_circuit import MAX_SAMPLED_INPUTS
from qiskit_rank1.preparation.candidate import Candidate, SampleBuilder
from qiskit_rank1.preparation.phasing import RemovedPhase

STANDARD_ERRORS = 3
"""A sampled norm is further off than this in 3 cases out of 1,000."""


@dataclass(frozen=True, eq=False)
class GivenOracle:
    """A gate that computes f into a value register, with its outputs on a sample of the grid.

    Attributes:
        analysis: f itself on that sample, and the uncertainty of its norms.
        parts: The oracle, in the units of the sample. A complex f has a second one for its
            imaginary part, unless it has a ``phase``.
        phase: The oracle of the phase. The first part then holds the real function that is left.
        reserve: The infidelity that is kept back in case the sample is unlucky. It is a bound and
            not a likely loss, so it is left out of the prediction.
    """

    way_out: ClassVar[str] = (
        "Give mean_square and mean to FunctionOracle.from_circuit, or allow a larger infidelity."
    )

    analysis: Analysis
    parts: tuple[ValueEncoding, ...]
    phase: RemovedPhase | None = None
    reserve: float = 0.0

    @staticmethod
    def of_user(function: GridFunction) -> GivenOracle | None:
        """The user's own oracle, if that is how f was given."""
        if function.oracle is None:
            return None
        return GivenOracle(function.analysis, (function.oracle,))

    @property
    def sampled(self) -> SampledFunction:
        return self.analysis.sampled

    @property
    def encoding(self) -> ValueEncoding:
        """The oracle of the real function under which a method works."""
        return self.parts[0]

    @property
    def is_estimate(self) -> bool:
        """Whether its errors and norms were measured on less than the whole grid."""
        return not self.sampled.is_whole

    def on(self, sampled: SampledFunction) -> GivenOracle:
        """The same oracle with its outputs at the points of another sample of f."""
        if sampled is self.sampled:
            return self
        encoding = self.encoding
        words = np.round((sampled.values - encoding.lowest) / encoding.unit).astype(np.uint64)
        moved = replace(encoding, words=words, values=sampled.values)
        return GivenOracle(replace(self.analysis, sampled=sampled), (moved,))

    def finish(self, candidate: Candidate) -> Candidate:
        """Turn a preparation on the oracle's grid into one of f. For a user's they are the same."""
        return candidate


def with_sampled_norms(
    oracle: GivenOracle, budget: ErrorBudget, method: SampleBuilder, variance: float
) -> Candidate:
    """Apply ``method``, and add the infidelity that norms of this ``variance`` could cause."""
    most = budget.part(shares.USER_ORACLE.sampled_norms)
    allowance = STANDARD_ERRORS**2 * variance + oracle.analysis.check_unseen_mass(most)
    if allowance > most:
        raise OutOfReach(
            f"Running the oracle on up to {MAX_SAMPLED_INPUTS:,} inputs leaves its norms too "
            f"uncertain for infidelity {budget:g}: they alone could cost {allowance:.1e}. "
            + oracle.way_out
        )
    cause = "the oracle's sampled norms"
    candidate = method(oracle.sampled, budget.after(cause, allowance + oracle.reserve))
    return oracle.finish(candidate.predicting(candidate.infidelity + allowance, cause))
