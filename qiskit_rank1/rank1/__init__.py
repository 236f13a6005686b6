"""The rank-1 method of Rattew and Koczor (arXiv:2205.00519)."""
