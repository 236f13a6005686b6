"""Conditional rotations, after Grover and Rudolph (arXiv:quant-ph/0208112)."""
