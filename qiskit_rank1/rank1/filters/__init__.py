"""The paper's two other ways to the state: phase estimation and the Hadamard test.

Under ``exp(i t A / N)`` the state of f gains a phase, and all states orthogonal to it stay as they
are. So measuring that phase *filters* f out of any starting state that overlaps it.

* ``phase_estimation.py`` (Appendix D) and ``hadamard_test.py`` (Appendix E) are the public classes.
* ``circuit.py`` builds a filter, from the circuit of phase estimation in ``phase_circuit.py``.
* ``planner.py`` chooses the oracle and the steps, by the predictions of ``prediction.py``.
* ``initial_circuit.py`` reads the user's starting circuit, and ``initial_state.py`` finds its
  state.
"""
