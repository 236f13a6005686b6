"""Gates that compute a function or a matrix entry."""
