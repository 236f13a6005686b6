"""Iterative amplitude estimation of a mean."""
