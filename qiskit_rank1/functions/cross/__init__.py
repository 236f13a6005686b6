"""Cross interpolation: a tensor network from a number of samples that is linear in the qubits."""
