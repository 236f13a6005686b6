"""Serve the state methods with an oracle that computes f from its formula.

To a method such an oracle is like the user's own. ``oracle`` designs it for a share of the error
budget, and measures its error against f on the points that ``sample`` chooses. ``polar`` first
splits a complex f into a real function and a phase. ``rank_probe`` tells quickly whether a fit of f
can compete with the formula at all.
"""
