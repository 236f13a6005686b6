"""The means of writing circuits and of counting their gates.

A ``Program`` is a list of gates with borrowed scratch qubits and automatic uncomputation. A
``Block`` wraps a program as a Qiskit gate, so that programs nest. ``resources`` counts such a
hierarchy without flattening it.
"""
