"""Circuits for several variables: the order of the qubits, and the comb."""
