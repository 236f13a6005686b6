"""All that is learned from calling f. Knows nothing of Qiskit."""
