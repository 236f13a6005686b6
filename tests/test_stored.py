"""The format of pickles. After adding a kind, rewrite it with ``python -m tests.test_stored``."""

import pickle
import threading
import warnings
from collections import defaultdict
from functools import cache
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from scipy import stats

from qiskit_rank1 import AdiabaticStatePrep, StatePrep, Stored, simulate
from qiskit_rank1.stored import KINDS, Storable
from tests.reference import normalised, points
from tests.releases.cases import RELEASES, UNRELEASED, cases_of
from tests.releases.kinds import registered_kinds
from tests.releases.observing import as_circuit, flattened
from tests.releases.records import plain, require_same

RECORD = Path(__file__).with_name("stored.txt")
CASES = cases_of(list(RELEASES)[-1]) | UNRELEASED
QISKITS_FIELDS = set(vars(QuantumCircuit(1)))


class FieldRecorder(pickle.Pickler):
    def __init__(self, file, fields):
        super().__init__(file)
        self.fields = fields

    def reducer_override(self, subject):
        if not isinstance(subject, Storable):
            return NotImplemented
        reduced = make, (kind,), state = subject.__reduce__()
        if make is not Stored:  # A user's subclass has no kind.
            return reduced
        self.fields[kind] |= set(state) - QISKITS_FIELDS
        return reduced


class NameRecorder(pickle.Unpickler):
    def find_class(self, module, name):
        self.names.add((module, name))
        return super().find_class(module, name)


@cache
def stored_cases():
    """Each case with its pickle, and the fields of each kind in them."""
    fields, stored = defaultdict(set), {}
    for name, build in CASES.items():
        with warnings.catch_warnings(action="ignore"):
            subject, file = build(), BytesIO()
        FieldRecorder(file, fields).dump(subject)
        stored[name] = subject, file.getvalue()
    return stored, [" ".join([f"{kind}:", *sorted(fields[kind])]) for kind in sorted(fields)]


def test_every_kind_is_recorded():
    """A kind enters the record only through a case, so each has one: see ``UNRELEASED``."""
    recorded = {line.partition(":")[0] for line in RECORD.read_text().splitlines()}
    assert recorded == registered_kinds()


@pytest.mark.slow
def test_pickles_name_nothing_internal_and_keep_their_format():
    stored, kinds = stored_cases()
    for name, (subject, data) in stored.items():
        reader = NameRecorder(BytesIO(data))
        reader.names = set()
        loaded = reader.load()
        assert {module for module, _ in reader.names if "qiskit_rank1" in module} <= {
            "qiskit_rank1"
        }, name
        assert b"qiskit_rank1." not in data, name
        assert type(loaded) is type(subject) or type(loaded) is KINDS["block"], name
        if hasattr(subject, "num_qubits"):
            require_same(plain(flattened(as_circuit(subject))), flattened(as_circuit(loaded)))
        if hasattr(subject, "resources"):
            assert loaded.resources() == subject.resources(), name
        if hasattr(subject, "target_state") and subject.num_state_qubits <= 17:
            np.testing.assert_allclose(loaded.target_state(), subject.target_state(), atol=1e-12)
    assert kinds == RECORD.read_text().splitlines()


@pytest.mark.slow
def test_a_long_run_is_stored_without_writing_its_steps():
    prep = AdiabaticStatePrep(stats.norm(), 32, infidelity=1e-3)
    assert prep.resources().cx > 10**5
    assert len(pickle.dumps(prep)) < 1000 * prep.steps


def locked():
    lock = threading.local()
    lock.pending = (step for step in range(3))
    return lambda x, pending=lock.pending: 1 + x


@pytest.mark.parametrize("n", [3, 18])
def test_a_function_that_cannot_be_pickled_is_warned_of(n):
    prep = StatePrep(locked(), n)
    with pytest.warns(UserWarning, match="f cannot be pickled"):
        loaded = pickle.loads(pickle.dumps(prep))
    np.testing.assert_allclose(loaded.grid(), points(n))
    assert simulate(loaded).infidelity_to(normalised(1 + points(n))) <= 1e-4
    if prep.infidelity_is_estimate:
        with pytest.raises(ValueError, match="could not be pickled"):
            loaded.target_state()
    else:
        assert simulate(loaded).infidelity <= 1e-4


def test_a_grid_map_that_cannot_be_pickled_is_warned_of():
    with pytest.warns(UserWarning, match="grid_map cannot be pickled"):
        pickle.dumps(StatePrep(np.exp, 3, grid_map=locked()))


class Loader(StatePrep):
    pass


def test_a_subclass_keeps_its_class():
    assert type(pickle.loads(pickle.dumps(Loader([1, 2], 1)))) is Loader


def test_a_kind_from_a_later_release_is_named():
    with pytest.raises(ValueError, match="'tesseract' of a later"):
        Stored("tesseract")


if __name__ == "__main__":
    RECORD.write_text("\n".join(stored_cases()[1]) + "\n")
