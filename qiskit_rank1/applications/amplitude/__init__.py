"""Estimate the mean of a function by amplitude estimation, with a ladder of depths.

``circuits`` joins a loader and a payoff gate, which ``objective`` designs. ``scale`` converts
between the objective qubit's probabilities and the values in the range from ``payoff_range``.

``design`` builds one such circuit to a stated error without taking a shot, with the help of
``registers`` and ``moments``.

``estimation`` sends jobs until the tolerance is met. For each job the ``meter`` takes a half-width
from ``aims`` and the depths from ``ladder``, ``grover`` adds Grover steps to the gates from
``objective``, and ``experiment`` runs them. ``posterior`` turns the likelihood of all the shots
into an interval, and ``noise_checks`` decides from the models in ``noise`` whether to trust it.
"""
