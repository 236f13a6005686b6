"""A payoff of many variables needs a formula, and is refused at once without one."""

import numpy as np
import pytest
from scipy import special, stats

from qiskit_rank1 import FunctionRotation, OutOfReach, expectation_circuit


@pytest.mark.parametrize("count", [17, pytest.param(40, marks=pytest.mark.slow)])
def test_a_scipy_distribution_is_refused_after_few_values_and_the_way_out_works(count):
    sizes = []

    def build(cdf):
        def payoff(*x):
            sizes.append(np.size(x[0]))
            return cdf(sum(x) - 3)

        return expectation_circuit(payoff, [stats.bernoulli(0.1)] * count, (1,) * count, atol=0.01)

    with pytest.raises(OutOfReach, match=r"scipy\.special\.ndtr for norm\.cdf"):
        build(stats.norm.cdf)
    assert sum(sizes) < 5000
    assert build(special.ndtr).resources().cx < 2000


@pytest.mark.slow
def test_a_search_with_more_nodes_in_a_segment_than_in_a_batch_ends_in_a_refusal():
    def angle(*x):
        return 2 * np.arcsin(np.sqrt(stats.norm.cdf(sum(x) / 4)))

    with pytest.raises(OutOfReach, match="12 variables"):
        FunctionRotation(angle, (3,) * 12, domain=(-3, 3), max_error=0.015)
