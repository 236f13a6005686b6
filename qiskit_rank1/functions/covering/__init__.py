"""Find the weight of a formula that no sample hits, or show that there is none.

``boxes`` is a branch and bound for terms of few variables. ``modes`` serves many variables, with
bounds from ``majorants``. ``search`` runs them and gives the verdict.
"""
