"""What each plot draws, and the arguments that it refuses."""

import sys

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile

from qiskit_rank1 import AdiabaticStatePrep, StatePrep, simulate
from qiskit_rank1.plotting import plot_amplitudes, plot_cost, plot_error, plot_morphing

plt = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def _headless(monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show was called"))


def wave(x):
    return np.cos(4 * x) + 0.5


def curves(figure):
    return {line.get_label(): line.get_xydata().T for line in figure.axes[0].lines}


def unit(values):
    return values / np.linalg.norm(values)


def test_amplitudes_are_the_target_and_what_the_gates_give():
    preparation = AdiabaticStatePrep(wave, 2, steps=2, total_time=3, ancillas="reflect")
    figure = plot_amplitudes(preparation)
    drawn, x = curves(figure), np.arange(4) / 4
    np.testing.assert_allclose(drawn["target"], [x, unit(wave(x))])
    result = simulate(preparation)
    assert result.infidelity > 0.01
    assert (drawn["simulated"][1] @ unit(wave(x))) ** 2 == pytest.approx(1 - result.infidelity)
    assert f"{result.infidelity:.2e} simulated" in figure.axes[0].get_title()


def test_a_mixed_state_is_drawn_by_its_probabilities():
    preparation = AdiabaticStatePrep(wave, 2, steps=2, total_time=3)
    figure = plot_amplitudes(preparation)
    drawn = curves(figure)["simulated"][1]
    np.testing.assert_allclose(drawn**2, simulate(preparation).probabilities())
    assert "magnitude" in figure.axes[0].get_ylabel()


def test_a_complex_state_has_two_parts_and_may_come_from_a_transpiled_circuit():
    preparation = StatePrep(lambda x: np.exp(5j * x), 3)
    routed = transpile(preparation, basis_gates=["u", "cx"], initial_layout=[2, 0, 1])
    drawn = curves(plot_amplitudes(preparation, simulate(routed)))
    state = drawn["simulated, real"][1] + 1j * drawn["simulated, imaginary"][1]
    np.testing.assert_allclose(state, unit(np.exp(5j * np.arange(8) / 8)), atol=0.01)


def test_two_variables_make_a_map_with_x_across():
    figure = plot_amplitudes(StatePrep(lambda x, y: 1 + x + 3 * y, (2, 1), infidelity=1e-8))
    x, y = np.meshgrid(np.arange(4) / 4, np.arange(2) / 2)
    mesh = figure.axes[0].collections[0]
    np.testing.assert_allclose(mesh.get_array(), unit(1 + x + 3 * y), atol=1e-3)


@pytest.mark.parametrize("size", [3, 40])
def test_morphing_runs_from_a_constant_of_the_same_sign_to_f(size):
    drawn = curves(plot_morphing(StatePrep(lambda x: -1 - x, size), [0, 0.5, 1]))
    x, f = drawn["$s$ = 1"]
    rms = np.sqrt(np.mean((1 + x) ** 2) if size == 3 else 7 / 3)
    np.testing.assert_allclose(f, (-1 - x) / rms, rtol=1e-3)
    np.testing.assert_allclose(drawn["$s$ = 0"][1], -1)
    np.testing.assert_allclose(drawn["$s$ = 0.5"][1], (f - 1) / 2)


def test_error_keeps_the_simulated_apart_from_the_predicted():
    runs = [AdiabaticStatePrep(wave, 2, steps=steps, total_time=6) for steps in (8, 4)]
    errors = [simulate(run).infidelity for run in reversed(runs)]
    runs[0].infidelity = 0.5
    drawn = curves(plot_error(runs))
    np.testing.assert_allclose(drawn["predicted"], [[4, 8], [runs[1].infidelity, 0.5]])
    np.testing.assert_allclose(drawn["simulated"], [[4, 8], errors])
    assert list(curves(plot_error({"mine": runs}, simulated=False))) == ["mine"]


def test_cost_has_one_line_for_each_method():
    methods = ("grover_rudolph", "amplified")
    made = {method: [StatePrep(wave, n, method=method) for n in (2, 4)] for method in methods}
    drawn = curves(plot_cost([p for series in made.values() for p in series], "rotations"))
    for method, series in made.items():
        assert drawn[method].tolist() == [[2, 4], [p.resources().rotations for p in series]]


@pytest.mark.slow
@pytest.mark.parametrize("plot", [plot_amplitudes, plot_morphing, plot_error, plot_cost])
def test_each_draws_on_the_given_axes_and_refuses_other_things(plot):
    figure, (left, right) = plt.subplots(1, 2)
    assert plot(AdiabaticStatePrep(wave, 1, steps=1, total_time=1), ax=right) is figure
    figure.canvas.draw()
    assert (len(left.lines), len(plt.get_fignums())) == (0, 1)
    assert right.lines
    with pytest.raises(TypeError, match="must be a preparation"):
        plot([QuantumCircuit(1)])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot_amplitudes(StatePrep(wave, 30)), "fewer qubits"),
        (lambda: plot_morphing(StatePrep(np.add, (1, 1))), "2 variables"),
        (lambda: plot_morphing(StatePrep(wave, 2), [2]), "from 0 to 1"),
        (lambda: plot_error([StatePrep(wave, 2)]), "no steps"),
        (lambda: plot_cost([]), "empty"),
        (lambda: plot_cost([StatePrep(wave, 2)], "width"), "toffoli"),
    ],
)
def test_bad_input_is_refused_before_a_figure_opens(draw, message):
    with pytest.raises(ValueError, match=message):
        draw()
    assert not plt.get_fignums()


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "qiskit-rank1\[plot\]"'):
        plot_morphing(StatePrep(wave, 2))
