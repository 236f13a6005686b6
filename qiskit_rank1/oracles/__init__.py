"""Functions and matrices as gates."""
