"""The paper's estimators, which read the phase of the rank-1 evolution."""
