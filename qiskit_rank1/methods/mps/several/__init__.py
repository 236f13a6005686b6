"""Forwards to ``multivariate``."""  # ALIAS
