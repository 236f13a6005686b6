"""Prepare a state by exact amplitude amplification (Brassard et al., arXiv:quant-ph/0005055).

``planner`` chooses the start state and the number of rounds, ``lower_bound`` gives up early where a
rival is sure to win, and ``circuit`` designs the oracle and writes the gates.
"""
