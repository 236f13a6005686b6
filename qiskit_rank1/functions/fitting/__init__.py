"""Fit piecewise polynomials whose pieces are the boxes of a binary tree over the grid."""
