"""The amplitude at each grid point: the value of f there, or the root of its mass in the cell."""
