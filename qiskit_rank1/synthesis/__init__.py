"""Turn unitaries and rotations into standard gates."""
