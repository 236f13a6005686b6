from dataclasses import replace

import numpy as np
import pytest
from qiskit import transpile

from qiskit_rank1 import AdiabaticStatePrep, simulate
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.rank1.adiabatic import state_prep
from tests.reference import (
    FAST,
    assert_promise,
    gaussian,
    lognormal,
    normal,
    points,
    slater,
    transpiled_cx,
)

OTHERS = [
    lambda x: 1 / (1 + 30 * (x - 0.7) ** 2),
    np.sqrt,
    lambda x: np.sin(2 * np.pi * x),
    lambda x: -np.exp(3 * x),
    lambda x: np.where(x < 0.3, 2.0, x),
]


@pytest.mark.sweep
@pytest.mark.parametrize("schedule", ["linear", "resonant"])
@pytest.mark.parametrize(
    ("ancillas", "infidelity"), [("reset", 0.04), ("postselect", 0.01), ("reflect", 1e-3)]
)
@pytest.mark.parametrize(
    ("f", "n", "options"),
    [
        (OTHERS[0], 4, {"oracle": "rotations"}),
        (OTHERS[1], 5, {"oracle": "table"}),
        (OTHERS[2], 3, {"oracle": "arithmetic"}),
        (OTHERS[3], 2, {"synthesis": "lemma", "oracle": "table"}),
        (OTHERS[4], 2, {"synthesis": "lemma", "oracle": "arithmetic"}),
    ],
)
def test_the_promise_in_every_mode(f, n, options, ancillas, infidelity, schedule):
    prep = AdiabaticStatePrep(
        f, n, infidelity=infidelity, schedule=schedule, ancillas=ancillas, **options
    )
    assert_promise(prep, f(points(n)), infidelity)


@pytest.mark.parametrize(
    ("f", "n", "infidelity", "options"),
    [
        (normal, 3, 1e-2, {}),
        (lognormal, 14, 1e-2, {}),
        (lognormal, 18, 1e-3, FAST),
        (normal, 6, 1e-3, {"oracle": "arithmetic", **FAST}),
        (slater, 5, 1e-7, FAST),
        (OTHERS[1], 2, 1e-3, {"schedule": "resonant"}),
        (lambda x: 1 + 0.3 * x, 2, 2e-6, {"ancillas": "postselect"}),
    ],
)
@pytest.mark.slow
def test_the_promise_at_other_sizes_and_accuracies(f, n, infidelity, options):
    prep = AdiabaticStatePrep(f, n, infidelity=infidelity, **options)
    assert_promise(prep, f(points(n)), infidelity)
    assert prep.infidelity_is_estimate == (n > 16)


@pytest.mark.parametrize(
    ("f", "n", "infidelity", "options"),
    [
        (OTHERS[0], 3, 0.02, {}),
        (lambda x: 1 + 0.2 * np.sin(7 * x), 3, 1e-4, {"ancillas": "postselect"}),
        (OTHERS[3], 3, 1e-3, {"oracle": "table", **FAST}),
        (OTHERS[2], 4, 1e-6, FAST),
    ],
)
@pytest.mark.slow
def test_the_promise_after_transpiling_to_cz(f, n, infidelity, options):
    prep = AdiabaticStatePrep(f, n, infidelity=infidelity, **options)
    flat = transpile(prep, basis_gates=["cz", "rz", "sx", "x"], seed_transpiler=0)
    assert_promise(prep, f(points(n)), infidelity, flat)


@pytest.mark.parametrize(
    ("options", "n"), [({"steps": 60}, 3), ({"total_time": 6.8}, 3), ({"value_bits": 5}, 4)]
)
def test_the_planner_fills_in_what_is_left_open(options, n):
    prep = AdiabaticStatePrep(lognormal, n, infidelity=0.02, **options)
    assert_promise(prep, lognormal(points(n)), 0.02)
    assert all(getattr(prep, name) == value for name, value in options.items())


@pytest.mark.slow
def test_a_fixed_run_on_a_large_grid_has_a_precise_enough_oracle():
    coarse, fine = (AdiabaticStatePrep(lognormal, n, steps=128, total_time=8.0) for n in (16, 40))
    assert coarse.infidelity == pytest.approx(fine.infidelity, rel=0.01)
    assert coarse.resources().cx == pytest.approx(fine.resources().cx, rel=0.1)


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("f", "infidelity", "least"),
    [
        (lognormal, 1e-3, 6),
        (slater, 1e-3, 13),
        (normal, 1e-3, 11),
        (lognormal, 1e-6, 20),
        (slater, 1e-6, 62),
        (normal, 1e-6, 52),
    ],
)
def test_steps_are_near_the_least_for_exact_values_on_the_whole_grid(f, infidelity, least):
    assert (
        AdiabaticStatePrep(f, 14, window=(0, 1), infidelity=infidelity, **FAST).steps
        <= 1.25 * least
    )


@pytest.mark.slow
def test_cost_is_flat_in_n_and_far_below_the_papers():
    small, large = (
        AdiabaticStatePrep(normal, n, infidelity=1e-3, **FAST).resources() for n in (16, 64)
    )
    paper = AdiabaticStatePrep(normal, 16, infidelity=1e-3, synthesis="lemma", oracle="arithmetic")
    assert small.cx <= 3500
    assert large.cx <= 1.1 * small.cx
    assert paper.resources().cx >= 500 * small.cx


@pytest.mark.slow
@pytest.mark.parametrize(("n", "infidelity"), [(3, 1e-3), (12, 1e-3), (12, 1e-5)])
def test_auto_picks_the_oracle_of_fewest_cx(n, infidelity):
    cx = {
        oracle: AdiabaticStatePrep(slater, n, infidelity=infidelity, oracle=oracle, **FAST)
        .resources()
        .cx
        for oracle in ("auto", "rotations", "table", "arithmetic")
    }
    assert cx["auto"] == min(cx.values())


@pytest.mark.parametrize(
    ("ancillas", "calls"), [("reset", 6 + 2), ("postselect", 12 + 2), ("reflect", 12 + 2)]
)
def test_a_tuned_step_calls_the_oracle_once_with_resets_and_else_twice(ancillas, calls):
    prep = AdiabaticStatePrep(normal, 4, steps=6, total_time=4, ancillas=ancillas, oracle="table")
    assert prep.resources().oracle_calls == calls


@pytest.mark.parametrize(
    "options",
    [
        {"oracle": "rotations", "steps": 9, "total_time": 7},
        {"oracle": "table", "ancillas": "postselect", "infidelity": 0.2},
        {"oracle": "arithmetic", "infidelity": 0.05, **FAST},
        {"synthesis": "lemma", "steps": 5, "total_time": 3, "value_bits": 4},
    ],
)
def test_resources_equal_the_counts_after_transpiling(options):
    prep = AdiabaticStatePrep(lambda x: gaussian(0.4, 0.1)(x) - 0.02, 4, **options)
    cost = prep.resources()
    kept = ["ccx", "rccx", "cswap", "cx", "cz", "x", "z", "h", "s", "sdg", "rz", "ry", "p"]
    counts = transpile(prep, basis_gates=kept, optimization_level=0).count_ops()
    assert (cost.qubits, cost.cx, cost.resets) == (
        prep.num_qubits,
        transpiled_cx(prep),
        counts.get("reset", 0),
    )
    assert cost.toffoli == sum(counts.get(name, 0) for name in kept[:3])
    assert cost.rotations == sum(counts.get(name, 0) for name in kept[-3:])


def test_the_lemmas_structure_is_drawn():
    prep = AdiabaticStatePrep(normal, 1, steps=1, total_time=1, synthesis="lemma", value_bits=2)
    drawing = str(prep.decompose().draw(fold=-1))
    assert all(label in drawing for label in ("O_f", "CMP", "CSWAP", "O_H", "EQ", "CRx", "CRz"))


def test_a_wrong_gate_in_a_definition_changes_the_simulated_state():
    prep = AdiabaticStatePrep(normal, 3, infidelity=1e-3, **FAST)
    step = next(item.operation for item in prep.data if item.name == "rank1_step")
    step.definition.z(0)
    step.definition.h(0)
    assert simulate(prep).infidelity > 0.05


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"schedule": "cubic"}, "schedule='cubic'.*'resonant'"),
        ({"ancillas": None}, "ancillas"),
        ({"oracle": "qram"}, "oracle"),
        ({"synthesis": "paper"}, "synthesis"),
        ({"synthesis": "lemma", "oracle": "rotations"}, "value register"),
        ({"infidelity": 0}, "infidelity"),
        ({"infidelity": np.nan}, "infidelity"),
        ({"infidelity": 1e-8}, "limit of 250,000 steps.*reflect"),
        ({"steps": 0}, "steps"),
        ({"steps": 3, "infidelity": 1e-3}, "steps=3"),
        ({"total_time": -1}, "total_time"),
        ({"total_time": 2}, "total_time=2"),
        ({"value_bits": 1, "infidelity": 1e-3}, "value_bits=1"),
    ],
)
def test_bad_options_name_the_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        AdiabaticStatePrep(normal, 4, **options)


def test_few_steps_alone_build_a_crude_run_with_a_warning():
    with pytest.warns(UserWarning, match="steps=4"):
        prep = AdiabaticStatePrep(normal, 3, steps=4)
    assert_promise(prep, normal(points(3)), 0.9)


@pytest.mark.slow
@pytest.mark.parametrize("operation", ["inverse", "to_gate", "control"])
def test_a_circuit_with_resets_says_what_to_use_instead(operation):
    with pytest.raises(ValueError, match='ancillas="reflect"'):
        getattr(AdiabaticStatePrep(normal, 3), operation)()


def test_a_shallower_design_that_misses_the_request_gives_way(monkeypatch):
    build = state_prep.build_finished_run

    def with_an_empty_design_for_depth(function, budget, request):
        candidate = build(function, budget, request)
        if request.step.cost.unit == "CX":
            return candidate
        empty = Program()
        empty.register(2)
        return replace(candidate, program=empty, infidelity=0.9)

    monkeypatch.setattr(state_prep, "build_finished_run", with_an_empty_design_for_depth)
    prep = AdiabaticStatePrep([1, 2, 3, 4], 2, ancillas="reflect", optimize="depth")
    assert simulate(prep).infidelity <= 1e-2
