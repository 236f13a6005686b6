"""The model of the steps, and the searches that all runs share. Knows nothing of Qiskit."""
