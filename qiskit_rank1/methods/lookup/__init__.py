"""Grover-Rudolph with every angle read from a table, which needs few T gates.

The method is that of Low, Kliuchnikov and Schaeffer (arXiv:1812.00954). ``planner`` rounds the
angles and predicts the cost, and ``circuit`` writes the gates.
"""
