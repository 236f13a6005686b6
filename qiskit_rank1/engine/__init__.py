"""An exact simulator for wide circuits whose states have few nonzero amplitudes.

Oracles and arithmetic use hundreds of qubits, but put only a few of them in superposition. So the
state is stored as a table with one *row* for each basis state that occurs. The engine imports
nothing of the compiler, so that it cannot share a mistake with the circuits that it checks.

There are three ways in. :func:`run` gives the final state, :func:`sample` gives shots, and
:func:`map_basis_states` gives the truth table of a reversible circuit. Each takes these steps:

- ``translation`` turns the circuit into a *routine* (``routines``), a list of simple steps. It asks
  ``operations`` about Qiskit's standard gates, and ``definitions`` about all others.
- ``execution`` runs the routine on a ``machine``, which holds the ``state``.
- ``final_state``, ``sampling`` or ``basis_states`` reads the result from the machine.

Four ideas make this fast, while ``memory`` refuses what would not fit:

- A *slice* (``bit_slices``) is one Python integer that holds a qubit's value in every row. So a CX
  on all the rows is a single XOR.
- A *tape* (``tape``) is a list of gates that only permute rows and change their phases.
- A *frame* (``frames``) is a one-qubit gate that is held back until its qubit is needed. So a
  Hadamard gate on an unentangled qubit adds no rows.
- Resets and measurements make the state mixed. ``purification`` stores it with as many columns of
  amplitudes as its rank.

Circuits that repeat one gate more and more often share their start, which ``checkpoints`` keeps.

In a transpiled circuit the reversible gates are no longer visible. ``transpiled`` finds an order of
the gates, and a basis for each qubit, in which the rows stay few all the same.

A state with too many rows may still have little entanglement. ``chain_state`` runs a unitary
circuit on a matrix product state, after ``fusion`` has multiplied its gates into few matrices.
``final_chain`` reads the result.
"""

from qiskit_rank1.engine.basis_states import map_basis_states
from qiskit_rank1.engine.final_state import FinalState, run
from qiskit_rank1.engine.memory import DEFAULT_MAX_MEMORY
from qiskit_rank1.engine.sampling import sample

__all__ = ["DEFAULT_MAX_MEMORY", "FinalState", "map_basis_states", "run", "sample"]
