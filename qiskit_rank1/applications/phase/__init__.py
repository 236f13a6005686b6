"""The paper's estimators of a mean square (Appendices D 1 and E 2), and so of integrals (D 2).

The one nonzero eigenvalue of ``A / N`` is ``mean|f|**2``, so phase estimation on the rank-1
evolution measures it. ``norm_meter.py`` chooses the times and the shots, ``probe.py`` builds and
runs each circuit, ``probe_plan.py`` chooses its steps, and ``phase_fit.py`` fits the eigenvalue to
the readings.
"""
