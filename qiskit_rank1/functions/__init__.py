"""The user's function: its grid, encoding, norms and piecewise fit. Knows nothing of Qiskit."""
