"""Estimate the mean of a function by iterative amplitude estimation.

``circuits`` builds and runs the circuits, ``meter`` chooses each round of shots and narrows the
confidence interval, and ``estimation`` repeats rounds until the tolerance is met. ``payoff_range``
finds the values that the probabilities 0 and 1 stand for.
"""
