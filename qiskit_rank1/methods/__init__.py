"""The ways to a state besides the paper's, one folder each."""
