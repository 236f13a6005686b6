"""Bounds, models and planners. Knows nothing of Qiskit."""
