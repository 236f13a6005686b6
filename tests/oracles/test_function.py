import math

import numpy as np
import pytest
from scipy import special, stats

from qiskit_rank1 import FunctionOracle
from tests.reference import lognormal, normal, run_registers

FUNCTIONS = {
    "normal": normal,
    "lognormal": lognormal,
    "cusp": lambda x: np.exp(-10 * np.abs(x - 0.3)),
    "root": np.sqrt,
    "inner root": lambda x: np.sqrt(np.abs(x - 0.3)),
    "jump": lambda x: np.where(x < 0.3, np.cos(5 * x), -np.exp(x)),
    "wave": lambda x: 1e-120 * np.sin(20 * x),
    "constant": lambda x: 0 * x - 3,
    "zeta": lambda x: special.zeta(0.5 + 20j * x),
}


def assert_within_bound(oracle, indices, expected, value_bits):
    widths = (oracle.num_state_qubits, oracle.num_value_qubits)
    outputs = run_registers(oracle, widths, [(j,) for j in indices])
    assert [j for j, _ in outputs] == indices
    decoded = np.array([oracle.decode(value) for _, value in outputs])
    peak = np.abs(expected).max()
    assert np.abs(decoded - expected).max() <= oracle.max_error + 1e-14 * peak
    assert oracle.max_error <= 2.0 ** (1 - value_bits) * peak


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning")
@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("method", ["arithmetic", "table"])
@pytest.mark.parametrize(("n", "value_bits"), [(1, 1), (3, 20), (9, 7)])
def test_every_input_of_a_small_grid(name, method, n, value_bits):
    f = FUNCTIONS[name]
    oracle = FunctionOracle(f, n, value_bits=value_bits, method=method)
    assert_within_bound(oracle, list(range(2**n)), f(np.arange(2**n) / 2**n), value_bits)


@pytest.mark.parametrize(
    ("name", "n"), [*((name, 32) for name in FUNCTIONS), ("jump", 64), ("root", 70)]
)
@pytest.mark.slow
def test_a_large_grid_at_random_and_beside_its_singular_points(name, n):
    f, rng = FUNCTIONS[name], np.random.default_rng(0)
    indices = [int(u * 2**n) for u in rng.random(3000)]
    for centre in (0, int(0.3 * 2**n), 2 ** (n - 1), 2**n - 1):
        near = (centre + side * int(1.5**k - 1) for k in range(2 * n) for side in (-1, 1))
        indices += [j for j in near if 0 <= j < 2**n]
    oracle = FunctionOracle(f, n, value_bits=16)
    assert_within_bound(oracle, indices, f(np.array([j / 2**n for j in indices])), 16)
    if n == 32 and name != "zeta":
        assert oracle.resources().toffoli <= (1100 if name == "normal" else 1600)
        assert oracle.num_qubits <= 140


@pytest.mark.slow
def test_two_variables_are_computed_and_not_tabulated():
    density = stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]]).pdf
    oracle = FunctionOracle(
        lambda x, y: density(np.stack([x, y], -1)), (16, 14), domain=(-4, 4), value_bits=9
    )
    j, k = np.random.default_rng(1).integers(0, [2**16, 2**14], (3000, 2)).T
    j[0], k[0] = 2**15, 2**13
    expected = density(np.column_stack([j / 2**13 - 4, k / 2**11 - 4]))
    assert_within_bound(oracle, (j + k * 2**16).tolist(), expected, 9)
    assert oracle.resources().toffoli < 3000


def test_scalar_function_on_another_domain():
    oracle = FunctionOracle(math.log, 6, domain=(2, 50), value_bits=10)
    assert_within_bound(oracle, list(range(64)), np.log(2 + 0.75 * np.arange(64)), 10)


@pytest.mark.parametrize("n", [3, 12])
def test_auto_has_the_fewest_toffolis(n):
    counts = {
        method: FunctionOracle(normal, n, value_bits=10, method=method).resources().toffoli
        for method in ("auto", "table", "arithmetic")
    }
    assert counts["auto"] == min(counts["table"], counts["arithmetic"])


def test_a_table_beyond_the_limit_names_the_way_out():
    with pytest.raises(ValueError, match="arithmetic"):
        FunctionOracle(np.exp, 40, value_bits=24, method="table")


@pytest.mark.parametrize(("n", "height", "width"), [(20, 0.01, 3e-6), (32, 0.1, 1e-5)])
def test_the_error_bound_holds_at_the_tip_of_a_thin_peak(n, height, width):
    def f(x):
        return x + height * np.maximum(0, 1 - abs(x - 2**-0.5) / width)

    oracle = FunctionOracle(f, n, value_bits=8)
    inputs = np.round((2**-0.5 + width * np.linspace(-1.2, 1.2, 49)) * 2**n).astype(int).tolist()
    outputs = run_registers(oracle, (n, oracle.num_value_qubits), [(j,) for j in inputs])
    errors = [abs(oracle.decode(value) - f(j / 2**n)) for j, value in outputs]
    assert max(errors) <= oracle.max_error <= 2**-7
