"""The error budget, its table of shares, and the log of where it went."""

import logging
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qiskit_rank1
from qiskit_rank1 import OutOfReach, StatePrep
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget, Split

SOURCES = [path.read_text("utf-8") for path in Path(qiskit_rank1.__file__).parent.rglob("*.py")]


@pytest.mark.parametrize("fractions", [{"a": 0.6, "b": 0.5}, {"a": 1.5}, {"a": 2, "b": -1}])
def test_shares_cannot_add_up_to_more_than_the_whole(fractions):
    with pytest.raises(ValueError, match="at most 1"):
        Split(**fractions)


@settings(derandomize=True, max_examples=50)
@given(st.floats(1e-12, 1), st.floats(1e-6, 1))
def test_a_part_and_the_rest_make_the_whole(amount, fraction):
    budget, share = ErrorBudget(amount), Split(cause=fraction).cause
    assert budget.part(share) + budget.without(share) == pytest.approx(amount, rel=1e-12)
    assert budget.after("it", budget.part(share)) == budget.without(share) >= 0


@pytest.mark.parametrize("lost", [2e-3, np.nan])
def test_a_loss_beyond_the_budget_is_refused_by_name(lost):
    with pytest.raises(OutOfReach, match="the window"):
        ErrorBudget(1e-3).after("the window", lost)


def test_a_pickle_holds_the_plain_number():
    assert type(pickle.loads(pickle.dumps(ErrorBudget(0.5)))) is float


@pytest.mark.parametrize("name", [name for name in vars(shares) if name.isupper()])
def test_every_share_is_used(name):
    entry = getattr(shares, name)
    splits = [entry] if isinstance(entry, Split) else entry
    users = [text for text in SOURCES if re.search(rf"shares\.{name}\b", text)]
    for split in splits.values() if isinstance(splits, dict) else splits:
        for cause in vars(split):
            assert any(f".{cause}" in text for text in users), cause


def test_no_share_is_defined_outside_the_table():
    assert not [text[:80] for text in SOURCES if re.search(r"^\w+_SHARES? = ", text, re.M)]
    assert sum(bool(re.search(r"^\w+ = Split\(", text, re.M)) for text in SOURCES) == 1


def test_the_log_says_where_the_infidelity_went(caplog):
    def packet(x):
        return np.exp(-(((x - 0.37) / 0.02) ** 2) + 1j * np.abs(x - 0.37) * 40)

    with caplog.at_level(logging.INFO, "qiskit_rank1"):
        prep = StatePrep(packet, 10, infidelity=1e-3, method="amplified")
    losses = {
        cause: float(lost) for lost, cause in re.findall(r"(\S+) from ([^,\n]+)", caplog.text)
    }
    assert {"the window", "the phase"} < set(losses)
    assert sum(losses.values()) == pytest.approx(prep.infidelity, rel=0.01)
