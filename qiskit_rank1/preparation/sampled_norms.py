"""Allow for norms that were estimated by running a user's oracle on random inputs."""

from __future__ import annotations

from dataclasses import replace

from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.oracles.user_circuit import MAX_SAMPLED_INPUTS
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.windowing import SampledMethod

STANDARD_ERRORS = 3
"""A sampled norm is further off than this in 3 cases out of 1,000."""

_MOST_SHARE = 0.8
"""The part of the budget that the norms may take. The method needs the rest."""


def with_sampled_norms(
    function: GridFunction, infidelity: float, method: SampledMethod, variance: float
) -> Candidate:
    """Apply ``method``, and add the infidelity that norms of this ``variance`` could cause."""
    most = _MOST_SHARE * infidelity
    allowance = STANDARD_ERRORS**2 * variance + function.check_unseen_mass(most)
    if allowance > most:
        raise OutOfReach(
            f"Running the oracle on up to {MAX_SAMPLED_INPUTS:,} inputs leaves its norms too "
            f"uncertain for infidelity {infidelity:g}: they alone could cost {allowance:.1e}. Give "
            "mean_square and mean to FunctionOracle.from_circuit, or allow a larger infidelity."
        )
    candidate = method(function.sampled, infidelity - allowance)
    return replace(candidate, infidelity=candidate.infidelity + allowance)
