"""Turn the free rotations of any program into Clifford and T gates, within a given error."""
