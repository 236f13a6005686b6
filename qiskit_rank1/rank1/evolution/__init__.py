"""Evolution of any state under the rank-1 matrix of a function."""
