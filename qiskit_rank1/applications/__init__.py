"""Estimates and samples, read from the shots of a sampler."""
