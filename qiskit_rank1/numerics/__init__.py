"""Mathematics that several parts use. Knows nothing of Qiskit."""
