"""The paper's bounds."""
