"""Allow for norms that were estimated by running a user's oracle on random inputs."""

from __future__ import annotations

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.oracles.user_circuit import MAX_SAMPLED_INPUTS
from qiskit_rank1.preparation.candidate import Candidate, SampleBuilder

STANDARD_ERRORS = 3
"""A sampled norm is further off than this in 3 cases out of 1,000."""


def with_sampled_norms(
    function: GridFunction, budget: ErrorBudget, method: SampleBuilder, variance: float
) -> Candidate:
    """Apply ``method``, and add the infidelity that norms of this ``variance`` could cause."""
    most = budget.part(shares.USER_ORACLE.sampled_norms)
    allowance = STANDARD_ERRORS**2 * variance + function.analysis.check_unseen_mass(most)
    if allowance > most:
        raise OutOfReach(
            f"Running the oracle on up to {MAX_SAMPLED_INPUTS:,} inputs leaves its norms too "
            f"uncertain for infidelity {budget:g}: they alone could cost {allowance:.1e}. Give "
            "mean_square and mean to FunctionOracle.from_circuit, or allow a larger infidelity."
        )
    cause = "the oracle's sampled norms"
    candidate = method(function.sampled, budget.after(cause, allowance))
    return candidate.predicting(candidate.infidelity + allowance, cause)
