"""The method that docs/architecture.md adds as its example, added as that page says."""

import numpy as np
import pytest

from qiskit_rank1 import OutOfReach, StatePrep, compare, simulate
from qiskit_rank1.compiler.table import METHODS, Method
from tests.test_docs import blocks


@pytest.fixture(autouse=True)
def uniform_method(monkeypatch):
    names = {}
    exec(blocks("architecture.md", "python")[0], names)
    monkeypatch.setitem(METHODS, "uniform", Method("uniform", names["build_uniform"]))


@pytest.mark.parametrize("optimize", ["cx", "depth", "t"])
def test_it_serves_every_objective(optimize):
    prep = StatePrep(lambda x: -1 - x / 100, 4, method="uniform", optimize=optimize)
    target = -1 - np.arange(16) / 1600
    overlap = np.vdot(target / np.linalg.norm(target), simulate(prep).statevector().data)
    assert overlap == pytest.approx(np.sqrt(1 - prep.infidelity), abs=1e-9)


def test_its_refusal_reaches_the_user_and_the_comparison():
    with pytest.raises(OutOfReach, match="not constant"):
        StatePrep([1, 2], 1, method="uniform")
    assert "not constant" in compare([1, 2], 1).refused["uniform"]
