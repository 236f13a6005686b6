"""Fit the angles of circuits of CZ gates and rotations, and remove the gates they can spare."""
