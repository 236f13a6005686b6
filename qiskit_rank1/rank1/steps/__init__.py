"""One short evolution under a low-rank matrix, in three forms."""
