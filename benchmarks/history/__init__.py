"""Measure today's code beside a past commit in the same run: ``python -m benchmarks.history``."""
