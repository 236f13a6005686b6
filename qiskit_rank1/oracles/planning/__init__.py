"""The design of an oracle: its terms, segments and widths. Knows nothing of Qiskit."""
