"""``optimize="depth"``, by Qiskit's own count of layers and by the simulated gates."""

from functools import partial

import numpy as np
import pytest
from qiskit import transpile

from qiskit_rank1 import AdiabaticStatePrep, Rank1Evolution, StatePrep, compare, simulate
from tests.compiler.test_routing import routed
from tests.methods.ancilla_free import FUNCTIONS, correlated_normal, noise
from tests.reference import FAST, normal, normalised, points


def depth(circuit):
    flat = transpile(circuit, basis_gates=["cx", "rz", "sx", "x"], optimization_level=0)
    return flat.depth(lambda step: step.name == "cx")


@pytest.mark.slow
def test_the_normal_grows_from_the_middle_along_a_line():
    prep = StatePrep(normal, 12, infidelity=1e-6, optimize="depth")
    assert depth(prep) == prep.resources().depth <= 20
    for level in (2, 3):
        isa = routed(prep, level)
        assert isa.count_ops()["cz"] <= prep.resources().cx
        actual = simulate(isa).infidelity_to(normalised(normal(points(12))), range(12))
        assert actual == pytest.approx(prep.infidelity, rel=0.1)
        assert actual <= 1e-6


@pytest.mark.parametrize(
    ("build", "infidelity"),
    [
        (partial(StatePrep, np.sqrt, 64), 1e-4),
        (partial(StatePrep, FUNCTIONS["zeta"], 4), 1e-2),
        (partial(StatePrep, correlated_normal, (3, 3)), 1e-2),
        (partial(StatePrep, lambda x, y: np.sqrt(x) * normal(y), (4, 4)), 1e-3),
        (partial(StatePrep, noise(4), 4), 1e-6),
        (partial(StatePrep, normal, 5, method="amplified"), 1e-3),
        (partial(AdiabaticStatePrep, normal, 3, **FAST), 1e-2),
    ],
)
@pytest.mark.slow
def test_never_deeper_than_the_default(build, infidelity):
    prep = build(infidelity=infidelity, optimize="depth")
    assert depth(prep) <= depth(build(infidelity=infidelity))
    assert (simulate(prep) if prep.num_qubits < 64 else prep).infidelity <= infidelity


def test_it_is_shallower_where_the_sides_can_be_balanced():
    usual, shallow = (StatePrep(np.sqrt, 10, optimize=goal) for goal in ("cx", "depth"))
    assert depth(shallow) < depth(usual)


@pytest.mark.parametrize("options", [{"synthesis": "projector"}, {"ancillas": "reflect"}])
def test_the_evolution(options):
    build = partial(Rank1Evolution, np.exp, 2, 0.3, infidelity=1e-2, **options)
    evolution, f = build(optimize="depth"), np.exp(points(2))
    assert depth(evolution) <= depth(build())
    start = np.eye(4)[0]
    target = start + np.expm1(-0.3j * np.mean(f**2)) * f * f[0] / (f @ f)
    assert simulate(evolution).infidelity_to(target, range(2)) <= 1e-2


def test_compare_ranks_by_depth():
    ranked = [
        depth(prep) for prep in compare(normal, 4, infidelity=1e-2, optimize="depth").values()
    ]
    assert ranked == sorted(ranked)
