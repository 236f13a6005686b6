"""States through the oracle of a formula, at sizes at which the gates can be simulated."""

import pickle

import numpy as np
import pytest
from scipy.linalg import expm

from qiskit_rank1 import (
    AdiabaticStatePrep,
    HadamardTestStatePrep,
    OutOfReach,
    PhaseEstimationStatePrep,
    Rank1Evolution,
    StatePrep,
    simulate,
)
from qiskit_rank1.compiler.formula_rival import _FormulaRival
from qiskit_rank1.compiler.table import METHODS
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import read_objective
from qiskit_rank1.functions.grid import all_indices
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.preparation.formula.polar import polar_form
from tests.formulas import random_formula, untraceable
from tests.reference import assert_promise, gaussian, matrix_on_clean_ancillas, normalised

FAST = {"schedule": "counterdiabatic", "ancillas": "reflect"}
SLOW = pytest.mark.slow


def coupled(x, y):
    return 2 + np.cos(3 * x * y + x)


def disc(x, y):
    return (x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.2


def signed(x, y):
    return np.maximum(x, y) - 0.2


def wave(x, y):
    return (1 + x * y) * np.exp(1j * np.sin(3 * x + y))


def vortex(x, y):
    return x - 0.3 + 1j * (y - 0.1)


def values_of(f, sizes, low=0.0, high=1.0):
    """f at every grid point, in the order of the basis states."""
    lines = [low + (high - low) * np.arange(2**n) / 2**n for n in reversed(sizes)]
    return np.ravel(f(*np.meshgrid(*lines, indexing="ij")[::-1])) + 0j


def amplified(f, sizes, infidelity, optimize="cx", max_ancillas=None, **grid):
    """Amplification through the formula, even where a fitted oracle would be cheaper."""
    function = read_function(f, sizes, infidelity=infidelity, **grid)
    rival = _FormulaRival(function, ErrorBudget(infidelity), [METHODS["amplified"]])
    return Preparation("p", function, rival.winner(read_objective(optimize, max_ancillas)))


def check(prep, f, sizes, infidelity, **ends):
    assert prep.oracle == "formula"
    assert_promise(prep, values_of(f, sizes, **ends), infidelity)


@pytest.mark.parametrize(
    "f", [coupled, disc, signed, wave, vortex, lambda x, y: np.exp(5j * x * y), lambda x, y: 1j + x]
)
def test_amplification_prepares_the_state_with_its_phases(f):
    prep = amplified(f, (3, 3), 1e-3)
    check(prep, f, (3, 3), 1e-3)
    assert not prep.infidelity_is_estimate


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(k, marks=SLOW) for k in range(4, 24))])
def test_random_formulas(seed):
    f = random_formula(seed, 3, depth=2, is_complex=seed % 3 == 0)
    if not values_of(f, (2, 2, 2), -1, 1).any():
        pytest.skip("This formula is zero on the grid.")
    check(amplified(f, (2, 2, 2), 1e-3, domain=(-1, 1)), f, (2, 2, 2), 1e-3, low=-1)


@pytest.mark.parametrize(
    ("schedule", "ancillas", "synthesis"),
    [
        ("counterdiabatic", "reflect", "auto"),
        ("counterdiabatic", "postselect", "auto"),
        ("resonant", "reflect", "auto"),
        ("counterdiabatic", "reset", "auto"),
        ("linear", "reset", "auto"),
        ("linear", "postselect", "auto"),
        ("linear", "reflect", "lemma"),
        ("counterdiabatic", "reflect", "lemma"),
    ],
)
def test_every_kind_of_run(schedule, ancillas, synthesis):
    options = {"schedule": schedule, "ancillas": ancillas, "synthesis": synthesis}
    prep = AdiabaticStatePrep(coupled, (2, 1), infidelity=1e-2, oracle="formula", **options)
    check(prep, coupled, (2, 1), 1e-2)


@pytest.mark.parametrize("f", [disc, signed, wave, vortex])
def test_a_run_on_steps_signs_and_phases(f):
    check(AdiabaticStatePrep(f, (2, 2), oracle="formula", **FAST), f, (2, 2), 1e-2)


@SLOW
def test_the_lemma_takes_a_complex_formula_by_its_parts():
    options = {"schedule": "resonant", "ancillas": "reflect", "synthesis": "lemma"}
    prep = AdiabaticStatePrep(vortex, (1, 1), infidelity=0.05, oracle="formula", **options)
    check(prep, vortex, (1, 1), 0.05)


@SLOW
@pytest.mark.parametrize("optimize", ["depth", "t"])
def test_other_objectives(optimize):
    prep = AdiabaticStatePrep(coupled, (2, 1), oracle="formula", optimize=optimize, **FAST)
    check(prep, coupled, (2, 1), 1e-2)
    assert (prep.resources().t is not None) == (optimize == "t")


def test_value_bits_set_the_precision():
    coarse, fine = (
        AdiabaticStatePrep(
            coupled, (2, 2), oracle="formula", value_bits=bits, steps=3, total_time=1, **FAST
        )
        for bits in (3, 10)
    )
    assert (coarse.value_bits, fine.value_bits) == (3, 10)
    assert coarse.num_qubits < fine.num_qubits
    assert coarse.infidelity > 3 * fine.infidelity
    check(coarse, coupled, (2, 2), 1e-2)
    with pytest.raises(OutOfReach, match="value_bits=1"):
        AdiabaticStatePrep(coupled, (3, 3), oracle="formula", value_bits=1, infidelity=1e-4)


@pytest.mark.parametrize("window", [None, (0.65, 0.75)])
def test_a_narrow_peak_is_prepared_in_its_window(window):
    f = gaussian(0.7, 0.008)
    prep = AdiabaticStatePrep(f, 7, oracle="formula", window=window, **FAST)
    check(prep, f, (7,), 1e-2)
    assert prep.steps <= 4


@pytest.mark.parametrize("kind", [HadamardTestStatePrep, PhaseEstimationStatePrep])
@pytest.mark.parametrize("f", [coupled, pytest.param(wave, marks=SLOW)])
def test_filters(kind, f):
    check(kind(f, (2, 1), oracle="formula"), f, (2, 1), 1e-2)


def test_a_filter_after_a_starting_circuit():
    initial = StatePrep(wave, (2, 1), infidelity=0.05, method="mps")
    prep = HadamardTestStatePrep(wave, (2, 1), initial=initial, oracle="formula")
    check(prep, wave, (2, 1), 1e-2)
    assert prep.success_probability > 0.9


@pytest.mark.parametrize("f", [coupled, wave])
def test_the_evolution(f):
    evolution = Rank1Evolution(f, (1, 1), 0.2, ancillas="reflect", oracle="formula")
    values = values_of(f, (1, 1))
    exact = expm(-0.2j * np.outer(values, values.conj()) / 4)
    agreement = exact.conj().T @ matrix_on_clean_ancillas(evolution, 2)
    distance = 2 - np.linalg.eigvalsh(agreement + agreement.conj().T)[0]
    assert evolution.oracle == "formula"
    assert distance <= evolution.infidelity <= 1e-3


def test_max_ancillas_is_kept():
    free = amplified(coupled, (3, 3), 1e-3)
    narrow = amplified(coupled, (3, 3), 1e-3, max_ancillas=free.num_ancillas - 1)
    assert narrow.num_ancillas < free.num_ancillas
    check(narrow, coupled, (3, 3), 1e-3)
    with pytest.raises(OutOfReach, match="max_ancillas"):
        amplified(coupled, (3, 3), 1e-3, max_ancillas=3)


@pytest.mark.parametrize(
    "use",
    [AdiabaticStatePrep, HadamardTestStatePrep, lambda f, n, **kw: Rank1Evolution(f, n, 1, **kw)],
)
def test_by_name_it_says_what_stopped_the_trace(use):
    with pytest.raises(OutOfReach, match=r"cannot be read as a formula, because"):
        use(lambda x, y: 1 + x if x < y else y, (2, 2), oracle="formula")
    with pytest.raises(OutOfReach, match="not given as a callable"):
        use([1, 2, 3, 4], 2, oracle="formula")


def test_the_result_pickles():
    prep = pickle.loads(pickle.dumps(AdiabaticStatePrep(wave, (2, 2), oracle="formula", **FAST)))
    np.testing.assert_allclose(prep.target_state().data, normalised(values_of(wave, (2, 2))))
    assert simulate(prep).infidelity == pytest.approx(prep.infidelity, rel=0.1)


@pytest.mark.parametrize(
    "f",
    [
        wave,
        vortex,
        lambda x, y: np.exp(1j * x) * np.exp(-2j * x * y) * (y - 0.4) / (1 + x),
        lambda x, y: np.where(x < y, np.exp(1j * y), 2j).conj(),
        lambda x, y: np.exp(1j * x) + 0.5 * np.exp(7j * y),
        lambda x, y: (x - 0.3 + 1j * y) ** 2 * np.exp(-x * y),
    ],
)
def test_the_polar_form_is_the_function(f):
    real, angle = polar_form(read_function(f, (3, 3), infidelity=1e-3).formula, 1e-6)
    points = all_indices((3, 3))
    np.testing.assert_allclose(
        real(points) * np.exp(1j * angle(points)), values_of(f, (3, 3)), atol=1e-9
    )


def test_the_polar_form_of_many_conditional_phases():
    def f(x, y):
        value = 1 + x
        for k in range(40):
            value = np.where(x + y > k / 21, value * np.exp(1j * y), value)
        return value

    real, angle = polar_form(read_function(f, (3, 3), infidelity=1e-3).formula, 1e-6)
    points = all_indices((3, 3))
    np.testing.assert_allclose(real(points) * np.exp(1j * angle(points)), values_of(f, (3, 3)))


@SLOW
def test_auto_takes_whichever_oracle_is_cheaper():
    def ridge(*x):
        return 2 + np.cos(3 * np.max(x, axis=0) * np.sum(x, axis=0))

    for f, sizes, oracle in [(ridge, (3,) * 5, "formula"), (coupled, (2, 2), "rotations")]:
        auto, fitted = (AdiabaticStatePrep(g, sizes, **FAST) for g in (f, untraceable(f)))
        assert auto.oracle == oracle
        assert auto.resources().cx <= fitted.resources().cx
