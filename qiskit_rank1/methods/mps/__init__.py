"""Sequential circuits for matrix product states, after Schön et al. (arXiv:quant-ph/0501096)."""
