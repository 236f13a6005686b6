"""One *step*: the short evolution ``exp(i dt S_A)`` of a main and an ancilla register.

``S_A |j>|k> = A[j, k] |k>|j>`` is 1-sparse even if A is dense. With the ancillas in ``|+>``, the
main register evolves under ``A / N`` to first order in dt (the paper's Statement 1).

``lemma.py`` builds the step as the paper does. ``tuned.py`` is our cheaper circuit for the same
step, and ``counterdiabatic.py`` is the step of our counterdiabatic schedule.
"""
