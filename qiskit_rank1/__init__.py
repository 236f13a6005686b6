"""Compile a function into a circuit that prepares amplitudes proportional to it."""
