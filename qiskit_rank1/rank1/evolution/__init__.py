"""The evolution ``exp(-i t A / N)`` of any state under the rank-1 matrix ``A = f f†``.

This is the paper's key subroutine (Figure 1, Section II A). ``steps.py`` designs it as a run of
steps, ``planner.py`` chooses their number and their oracle, and ``evolution.py`` holds the result.
The public class is in ``compiler/rank1_evolution.py``, because it can also use any preparation of f
in place of the steps.
"""
