"""Predict what a run of steps does without building it, and search for the shortest run.

This folder is ours: the paper sizes a run by its error bounds, which are far from tight. Nothing
here imports Qiskit. In reading order:

* ``schedule.py`` says which matrix each step applies, and for how long.
* ``nodes.py`` replaces the 2^n grid points by a few weighted values of f, the *nodes*.
* ``model.py`` runs the steps on the nodes. It is the only model of a step.
* ``controlled_runs.py`` applies that model to the controlled runs of phase estimation.
* ``prediction.py`` turns the model's state into an infidelity, and finds the best total time.
* ``search.py`` finds the fewest steps that reach an error.
* ``encoded.py`` chooses the function oracle, and ``pruning.py`` the rotations to leave out.
* ``plan.py`` holds all these choices for one run.
"""
