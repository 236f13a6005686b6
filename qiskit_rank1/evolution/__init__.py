"""The 1-sparse gate and the rank-1 step."""
