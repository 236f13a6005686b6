"""Exact amplitude amplification, after Brassard et al. (arXiv:quant-ph/0005055)."""
