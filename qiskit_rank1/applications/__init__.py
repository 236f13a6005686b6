"""Norms, integrals, samples and verification: run circuits and read the results."""
