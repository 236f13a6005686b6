"""The two oracles through which the paper's Lemma 1 reads a matrix.

O_f finds the column of a row's only entry, and O_H gives the entry. ``matrix.py`` defines both, and
builds them from a user's matrix, which ``hermitian.py`` checks. ``outer_product.py`` builds O_H for
the paper's rank-1 matrix, and ``difference.py`` for our counterdiabatic one.
"""
