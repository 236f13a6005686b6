"""Any listed vector, by Schmidt decompositions that are truncated to the error budget."""
