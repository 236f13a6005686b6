"""With many variables, a call gives a circuit or a refusal whose way out works.

The counts pass the limits of a fit on boxes (6), of a grid kept whole (20), of NumPy's
broadcasting (32) and arrays (64), and of cross interpolation (100).
"""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from qiskit.providers.fake_provider import GenericBackendV2
from scipy import stats

from qiskit_rank1 import (
    AdiabaticStatePrep,
    HadamardTestStatePrep,
    OutOfReach,
    PhaseEstimationStatePrep,
    Rank1Evolution,
    StatePrep,
    best_for_backend,
    compare,
    filling_ratio,
    simulate,
)
from qiskit_rank1.compiler.table import METHODS
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.plotting import plot_amplitudes, plot_morphing
from tests.formulas import untraceable
from tests.reference import assert_promise, normalised, points

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_rank1.CoverageWarning")

INFIDELITY = 1e-2

WITH_AN_ORACLE = [AdiabaticStatePrep, HadamardTestStatePrep, PhaseEstimationStatePrep]


def product(*x):
    return np.exp(-sum((each - 0.3) ** 2 for each in x))


def chain(*x):
    return np.exp(-0.5 * sum((a - b) ** 2 for a, b in pairwise(x)))


def listed(f, sizes):
    axes = np.meshgrid(*(points(size) for size in sizes[::-1]), indexing="ij")
    return f(*axes[::-1]).ravel()


def evolution(f, sizes, **options):
    return Rank1Evolution(f, sizes, 1.0, **options)


def line(size):
    couplers = [[q + a, q + 1 - a] for q in range(size - 1) for a in (0, 1)]
    return GenericBackendV2(size, coupling_map=couplers, seed=0)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "lookup"])
def test_every_method_takes_seven_variables_on_a_small_grid(method):
    prep = StatePrep(chain, (1,) * 7, infidelity=INFIDELITY, method=method)
    assert simulate(prep).infidelity_to(normalised(listed(chain, (1,) * 7))) <= INFIDELITY


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "count", "optimize"), [(4, 7, "cx"), (1, 22, "depth"), (1, 40, "cx"), (3, 101, "t")]
)
def test_every_method_takes_a_product(size, count, optimize):
    costs = compare(product, (size,) * count, infidelity=INFIDELITY, optimize=optimize)
    assert not costs.refused
    assert all(prep.infidelity <= INFIDELITY for prep in costs.values())
    assert all(prep.num_state_qubits == size * count for prep in costs.values())


@pytest.mark.slow
@pytest.mark.parametrize("prepare", WITH_AN_ORACLE)
def test_the_rank1_preparations_take_a_product(prepare):
    prep = prepare(product, (1,) * 101, infidelity=INFIDELITY)
    assert (prep.num_state_qubits, prep.infidelity <= INFIDELITY) == (101, True)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "count"), [(3, 7), (1, 40)])
def test_the_methods_that_refuse_coupled_variables_leave_mps(size, count):
    sizes = (size,) * count
    costs = compare(untraceable(chain), sizes, infidelity=INFIDELITY)
    assert {"mps", *costs.refused} == set(METHODS) - {"lookup"}
    assert 'method="mps"' in costs.refused["amplified"]
    assert costs["mps"].infidelity <= INFIDELITY
    if sum(sizes) <= 21:
        assert_promise(costs["mps"], listed(chain, sizes), INFIDELITY)


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [StatePrep, compare, *WITH_AN_ORACLE, evolution, partial(evolution, synthesis="projector")],
)
def test_too_many_coupled_variables_are_refused(build):
    with pytest.raises(OutOfReach, match="101 variables"):
        build(untraceable(chain), (1,) * 101, infidelity=INFIDELITY)


def test_the_filling_ratio_of_many_coupled_variables_is_refused_with_a_way_out():
    with pytest.raises(OutOfReach, match=r"40 variables.*filling ratio.*Pass an array"):
        filling_ratio(chain, [(0, 1)] * 40)
    values = listed(chain, (1,) * 8)
    assert filling_ratio(values.reshape((2,) * 8)) == pytest.approx(values.mean() / values.max())


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, pytest.param(8, marks=pytest.mark.slow)])
def test_the_filling_ratio_of_a_product_is_that_of_its_factors(count):
    ratio = filling_ratio(lambda *x: np.exp(-sum(x)), [(0, 1)] * count)
    assert ratio == pytest.approx((1 - np.exp(-1)) ** count, rel=1e-4)


@pytest.mark.parametrize("count", [7, 101])
def test_the_refusal_of_a_fit_on_boxes_names_only_ways_out_that_work(count):
    function = read_function(product, (3,) * count, infidelity=INFIDELITY)
    with pytest.raises(OutOfReach, match="16 qubits or fewer") as refusal:
        _ = function.analysis
    assert "product" not in str(refusal.value)
    assert ('method="mps"' in str(refusal.value)) == (count <= 100)
    assert read_function(chain, (1,) * 16, infidelity=INFIDELITY).sampled.is_whole


@pytest.mark.slow
@pytest.mark.filterwarnings("error::qiskit_rank1.CoverageWarning")
@pytest.mark.parametrize("count", [12, 13])
def test_the_samples_of_a_discrete_distribution_vouch_for_its_fit(count):
    distribution = stats.multinomial(3, [1 / (count + 1)] * (count + 1))
    function = read_function(distribution, (2,) * count, domain=(0, 4), infidelity=INFIDELITY)
    counts = distribution.rvs(200, random_state=1)
    fitted = function.comb(counts[:, :count].astype(np.uint64))
    np.testing.assert_allclose(abs(fitted) ** 2 / 4**count, distribution.pmf(counts), rtol=1e-2)


@pytest.mark.slow
def test_a_fixed_run_over_a_large_product_says_what_to_leave_out():
    with pytest.raises(OutOfReach, match=r"steps and total_time.*Leave both out"):
        AdiabaticStatePrep(untraceable(product), (1,) * 101, steps=8, total_time=3)


@pytest.mark.slow
def test_a_product_is_fitted_to_a_backend():
    prep = best_for_backend(product, (1,) * 40, line(40))
    assert (prep.num_qubits, prep.resources().cx) == (40, 0)


@pytest.mark.slow
def test_a_state_too_large_to_draw_is_refused():
    pytest.importorskip("matplotlib")
    prep = StatePrep(product, (1,) * 101)
    with pytest.raises(OutOfReach, match="fewer qubits"):
        plot_amplitudes(prep)
    with pytest.raises(ValueError, match=r"Prepare f along one variable\.$"):
        plot_morphing(prep)
