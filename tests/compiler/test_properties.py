"""Random functions, domains and options: each meets the promise or is refused clearly."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from qiskit_rank1 import AdiabaticStatePrep, StatePrep
from tests.reference import assert_promise

SHAPES = [
    lambda u, c, k: np.exp(-((k * (u - c)) ** 2)),
    lambda u, c, k: np.exp(-k * np.abs(u - c)),
    lambda u, c, k: np.sin(k * u + 6 * c),
    lambda u, c, k: np.sqrt(np.abs(u - c)),
    lambda u, c, k: (u > c) * 1.0,
    lambda u, c, k: np.exp(1j * k * u) * (u - c),
    lambda u, c, k: np.maximum(0, 1 - k * np.abs(u - c)),
]
TERMS = st.tuples(
    st.sampled_from(SHAPES), st.floats(0, 1), st.floats(0.5, 20), st.sampled_from([1, -0.5, 0.1])
)
ADIABATIC = st.fixed_dictionaries(
    {
        "schedule": st.sampled_from(["linear", "resonant"]),
        "ancillas": st.sampled_from(["reset", "postselect", "reflect"]),
        "oracle": st.sampled_from(["auto", "table", "arithmetic", "rotations"]),
        "infidelity": st.floats(0.05, 0.3),
    }
)
UNITARY = st.fixed_dictionaries(
    {
        "method": st.sampled_from(
            ["auto", "adiabatic", "amplified", "mps", "grover_rudolph", "schmidt", "sparse"]
        ),
        "infidelity": st.sampled_from([1e-2, 1e-4, 1e-6]),
    }
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qiskit_rank1.CoarseGridWarning")
@settings(
    max_examples=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(
    terms=st.lists(TERMS, min_size=1, max_size=3),
    n=st.integers(1, 5),
    low=st.integers(-1000, 1000),
    width=st.sampled_from([2.0**-10, 1, 2.0**20]),
    scale=st.sampled_from([1e-200, 1, -3, 1e200]),
    endpoint=st.booleans(),
    options=ADIABATIC | UNITARY,
)
def test_the_promise_holds_or_the_input_is_refused(terms, n, low, width, scale, endpoint, options):
    def f(x):
        return scale * sum(weight * shape((x - low) / width, c, k) for shape, c, k, weight in terms)

    values = f(np.linspace(low, low + width, 2**n, endpoint=endpoint))
    kind = StatePrep if "method" in options else AdiabaticStatePrep
    arguments = {"domain": (low, low + width), "endpoint": endpoint, **options}
    if values.any():
        assert_promise(kind(f, n, **arguments), values, options["infidelity"])
    else:
        with pytest.raises(ValueError, match="zero at every"):
            kind(f, n, **arguments)
