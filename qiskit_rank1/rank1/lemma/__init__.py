"""The paper's Lemma 1 (Appendix B 1): exact evolution under a 1-sparse Hamiltonian.

``one_sparse.py`` is the circuit, and ``rotations.py`` holds its gates CRx and CRz.
"""
