"""Estimate the mean of a function by iterative amplitude estimation.

``circuits`` builds and runs the circuits, ``meter`` chooses each round of shots and narrows the
confidence interval, and ``estimation`` repeats rounds until the tolerance is met.
"""
