"""Grover-Rudolph with each angle read from a table, after Low et al. (arXiv:1812.00954)."""
