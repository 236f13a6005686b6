"""Prepare any listed vector by Schmidt decompositions that are truncated to the error budget.

``planner`` chooses the truncations. ``isometries``, ``states`` and ``multiplexors`` break what is
left into steps, ``brickwork`` fits the smallest of those, and ``writing`` turns the steps into
gates. ``circuit`` runs these stages in order. ``template`` uses only the steps that have a closed
form, and so finds the angles of many vectors at once.
"""
