"""Piecewise polynomials on a binary tree over the grid."""
