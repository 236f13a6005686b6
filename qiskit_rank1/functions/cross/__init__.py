"""Cross interpolation: fit a tensor network to f from a number of values linear in the qubits."""
