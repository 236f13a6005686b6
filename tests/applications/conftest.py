import pytest

from qiskit_rank1.rank1.run import Runner


@pytest.fixture
def no_evolution(monkeypatch):
    """Replace every run of rank-1 steps by the identity."""
    monkeypatch.setattr(Runner, "write", lambda *_, **__: [])
