"""Estimate the mean of a function by amplitude estimation, with a ladder of depths.

``estimation`` sends jobs until the tolerance is met. For each job the ``meter`` asks ``ladder`` for
the depths, and ``experiment`` runs them on the ``circuits``. ``posterior`` turns the likelihood of
all the shots into an interval, and tests it against the models in ``noise``. ``payoff_range`` finds
the values that the probabilities 0 and 1 stand for, and ``scale`` converts between the two.

``design`` builds one circuit to a stated error without taking a shot, with the help of
``objective``, ``registers`` and ``moments``.
"""
