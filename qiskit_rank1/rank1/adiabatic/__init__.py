"""Adiabatic state preparation: the paper's main result (Theorems 1 and 2, Appendix C).

The state starts as ``|+>``, and follows the ground state of ``H(s) = -f_s f_s† / N`` while
``f_s = (1 - s) f_0 + s f`` moves from a constant to f.

``state_prep.py`` is the public class, and ``request.py`` holds its options. ``circuit.py`` builds
the circuit from a plan. ``planner.py`` plans the linear and the resonant schedule, and
``counterdiabatic.py`` with ``shape_fit.py`` the counterdiabatic one. ``supports.py`` finds the
cells that a run can skip.
"""
