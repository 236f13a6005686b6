"""Circuits for a function of several variables.

``layouts`` chooses between one line of qubits and a comb. ``orderings`` offers orders of the qubits
for the line, and ``comb_plan`` designs the circuit for the comb.
"""
