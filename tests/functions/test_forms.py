"""Arrays of every shape, dictionaries, sparse vectors, and SciPy's less common distributions."""

import inspect
import math

import numpy as np
import pytest
from qiskit.circuit import Parameter, ParameterVector
from scipy import sparse, stats

import qiskit_rank1
from qiskit_rank1 import FunctionOracle, StatePrep, filling_ratio, sample
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, read_function
from tests.reference import assert_promise, points

pytestmark = pytest.mark.filterwarnings("error")
COARSE = pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning")

RAMP, PAIR = np.arange(1.0, 9), [0, 0.6, 0, 0.8]
BINOMIAL = np.sqrt([math.comb(7, k) * 0.3**k * 0.7 ** (7 - k) for k in range(8)])
POISSON = np.sqrt([2**k / math.factorial(k) for k in range(16)])
TRINOMIAL = np.sqrt(
    [
        math.comb(3, i) * math.comb(3 - i, j) * 0.2**i * 0.3**j * 0.5 ** (3 - i - j)
        for j in range(4)
        for i in range(4)
    ]
)
PAD = {"pad": True}

FORMS = {
    "column": (RAMP[:, None], 3, {}, RAMP),
    "row": ([list(RAMP)], 3, {}, RAMP),
    "column for two variables": (RAMP[:, None], (1, 2), {}, RAMP),
    "one channel": (RAMP.reshape(2, 4, 1), (1, 2), {}, [1, 5, 2, 6, 3, 7, 4, 8]),
    "padded": ([3, 1, 2], 2, PAD, [3, 1, 2, 0]),
    "padded column": ([[3], [1], [2]], 3, PAD, [3, 1, 2, 0, 0, 0, 0, 0]),
    "padded image": ([[1, 2, 3]], (1, 2), PAD, [1, 0, 2, 0, 3, 0, 0, 0]),
    "padded masses": ([9, 4, 1], 2, {**PAD, "encoding": "integral"}, [3, 2, 1, 0]),
    "dictionary": ({1: 0.6, np.int64(3): 0.8j}, 2, {}, [0, 0.6, 0, 0.8j]),
    "dictionary of pairs": ({(1, 0): 3, (0, 2): -4}, (1, 2), {}, [0, 3, 0, 0, -4, 0, 0, 0]),
    "sparse row": (sparse.csr_matrix(PAIR), 2, {}, PAIR),
    "sparse column": (sparse.dok_matrix([PAIR]).T, 2, {}, PAIR),
    "sparse with repeats": (sparse.coo_array(([1, 2, 4], ([1, 1, 2],))), 2, PAD, [0, 3, 4, 0]),
    "sparse table": (sparse.csr_array([[0, 1], [2, 0]]), (1, 1), {}, [0, 2, 1, 0]),
    "binomial": (stats.binom(7, 0.3), 3, {}, BINOMIAL),
    "binomial masses": (stats.binom(7, 0.3), 3, {"encoding": "integral"}, BINOMIAL),
    "binomial to the end": (stats.binom(7, 0.3), 3, {"endpoint": True}, BINOMIAL),
    "shifted binomial": (stats.binom(7, 0.3, loc=-3), 3, {"domain": (-3, 5)}, BINOMIAL),
    "Poisson": (stats.poisson(2), 4, {}, POISSON),
    "Poisson cut off": (stats.poisson(2), 2, {"domain": (0, 4)}, POISSON[:4]),
    "listed values": (stats.rv_discrete(values=([1, 3], [0.36, 0.64])), 2, {}, PAIR),
    "hypergeometric": (stats.multivariate_hypergeom([1, 3], 1), (1, 1), {}, [0, 1, 3**0.5, 0]),
    "multinomial": (stats.multinomial(3, [0.2, 0.3, 0.5]), (2, 2), {}, TRINOMIAL),
}
if hasattr(stats, "Binomial"):
    FORMS["new binomial"] = stats.Binomial(n=7, p=0.3), 3, {}, BINOMIAL


@pytest.mark.sweep
@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_its_state(name):
    f, n, options, values = FORMS[name]
    assert_promise(StatePrep(f, n, **options), values, 1e-4)


def test_a_discrete_distribution_is_measured_as_its_values():
    assert StatePrep(stats.binom(7, 0.3), 3).grid().tolist() == list(range(8))
    assert sample(stats.binom(7, 0.3), 3, 2000, seed=1).mean() == pytest.approx(2.1, abs=0.1)


def test_a_discrete_distribution_on_a_large_grid():
    function = read_function(stats.poisson(2), 40, infidelity=1e-4)
    values = function.sampled.evaluate(np.arange(16, dtype=np.uint64)[:, None]) / 2**20
    np.testing.assert_allclose(values, POISSON / np.e, atol=1e-5)


@pytest.mark.slow
@COARSE
@pytest.mark.parametrize("sizes", [(4,), (3, 3), (2, 2, 2)])
def test_a_kernel_density_estimate(sizes):
    data = np.random.default_rng(0).normal(size=(len(sizes), 20)).cumsum(axis=0)
    kde = stats.gaussian_kde(data)
    prep = StatePrep(kde, sizes)
    x = np.atleast_2d(prep.grid())
    gaps = x.T[:, None] - data.T
    exponents = np.einsum("pki,ij,pkj->pk", gaps, np.linalg.inv(kde.covariance), gaps)
    assert_promise(prep, np.sqrt(np.exp(-exponents / 2).sum(axis=1)), 1e-4)
    assert (x.min(axis=1) < data.min(axis=1)).all()


@COARSE
def test_a_dirichlet_distribution_is_zero_off_its_simplex():
    x, y = np.tile(points(3), 8), np.repeat(points(3), 8)
    density = x * y**2 * np.maximum(1 - x - y, 0) ** 3
    assert_promise(StatePrep(stats.dirichlet([2, 3, 4]), (3, 3)), np.sqrt(density), 1e-4)


def test_a_family_without_a_closed_cdf_has_the_masses_of_its_cells():
    family = stats.norminvgauss(1.25, 0.5)
    prep = StatePrep(family, 3, domain=(-2, 6), encoding="integral")
    assert_promise(prep, np.sqrt(np.diff(family.cdf(np.arange(-2, 7)))), 1e-4)


@pytest.mark.parametrize(
    ("f", "n", "options", "error", "cause"),
    [
        (np.ones((32, 32)), 10, {}, ValueError, r"Flatten.*\(5, 5\)"),
        (np.ones((28, 28)), 10, PAD, ValueError, r"Flatten.*\(5, 5\) with pad=True"),
        (np.ones((28, 28)), (5, 5), {}, ValueError, "pad=True"),
        ([3, 1, 2], 2, {}, ValueError, "pad=True"),
        ([1] * 5, 2, PAD, ValueError, "num_state_qubits=3"),
        ([1, 2], 60, PAD, ValueError, "limit.*24"),
        ([1, 2], 1, {"pad": "yes"}, TypeError, "pad"),
        ([1, 1], 25, {"pad": True}, ValueError, "limit.*24"),
        (sparse.csr_array((1, 2**40)), 40, {}, ValueError, "zero at every"),
        ({4: 1}, 2, {}, ValueError, "key 4.*0 to 3"),
        ({-1: 1}, 2, {}, ValueError, "key -1"),
        ({0.5: 1}, 2, {}, TypeError, "key 0.5"),
        ({1: 1, (1, 0): 2}, (1, 1), {}, ValueError, "twice"),
        ({}, 2, {}, ValueError, "zero at every"),
        ([Parameter("a"), 1], 1, {}, TypeError, "numeric values"),
        (ParameterVector("a", 2), 1, {}, TypeError, "numeric values.*StatePrepTemplate"),
        ({0: Parameter("a")}, 1, {}, TypeError, "numeric values"),
        (lambda x: Parameter("a") * x + 1, 1, {}, TypeError, "numeric values"),
        (stats.poisson(6), 3, {}, ValueError, r"0\.256 of its mass off the grid"),
        (stats.skellam(2, 2), 6, {}, ValueError, "mass off the grid"),
        (stats.binom(7, 0.3), 3, {"domain": (0, 1)}, ValueError, "integers"),
        (stats.dirichlet([2, 3, 4]), (2, 2, 2), {}, ValueError, "2 variable.*last component"),
    ],
)
def test_a_refusal_names_the_way_out(f, n, options, error, cause):
    with pytest.raises(error, match=cause):
        StatePrep(f, n, **options)


def test_the_filling_ratio_of_a_sparse_vector_counts_its_zeros():
    assert filling_ratio(sparse.csr_array(([2, -1], ([0, 0], [3, 9])), (1, 2**40))) == 1.5 / 2**40


@pytest.mark.parametrize("given", [{"endpoint": False}, {"domain": (0, 2)}, {"grid_map": np.sin}])
def test_a_grid_that_contradicts_an_oracle_is_warned_of(given):
    own = {"endpoint": True, "domain": (0, 1), "grid_map": np.square}
    oracle = FunctionOracle(np.exp, 2, value_bits=6, **own)
    for agreeing in ({}, own):
        assert StatePrep(oracle, 2, **agreeing).grid()[-1] == 1
    with pytest.warns(UserWarning, match=next(iter(given))):
        StatePrep(oracle, 2, **given)


def test_arguments_without_effect_are_warned_of():
    with pytest.warns(UserWarning, match="pad=True has no effect"):
        StatePrep(np.exp, 2, pad=True)
    with pytest.warns(UserWarning, match="domain has no effect"):
        filling_ratio([1, 2], (0, 3))


def test_every_entry_point_can_tell_its_default_endpoint():
    subjects = [getattr(qiskit_rank1, name) for name in qiskit_rank1.__all__]
    found = [
        inspect.signature(subject).parameters.get("endpoint")
        for subject in subjects
        if not (inspect.isclass(subject) and issubclass(subject, Exception))
    ]
    assert {id(p.default) for p in found if p} == {id(DEFAULT_ENDPOINT), id(None)}
    assert (repr(DEFAULT_ENDPOINT), bool(DEFAULT_ENDPOINT)) == ("False", False)
