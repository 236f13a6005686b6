"""What the tests of an expectation's circuit share."""

from qiskit_rank1 import simulate
from qiskit_rank1.applications.amplitude import objective


def result_of(circuit):
    """The value that the simulated gates of an expectation's circuit stand for."""
    return circuit.post_processing(simulate(circuit).probabilities([circuit.objective_qubit])[1])


def only_by(way, monkeypatch):
    """Leave the compiler one way to set the objective qubit."""
    designs = objective._designs
    monkeypatch.setattr(objective, "_designs", lambda *given: [(way, dict(designs(*given))[way])])
