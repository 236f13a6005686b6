"""The paper's bounds, the model of the step and the planner. Knows nothing of Qiskit."""
