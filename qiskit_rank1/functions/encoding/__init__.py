"""The amplitude at each grid point: the value of f, or the root of its mass in a cell."""
