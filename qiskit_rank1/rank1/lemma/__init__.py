"""The lemma: exact evolution under a 1-sparse Hamiltonian, from its two oracles."""
