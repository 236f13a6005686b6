"""The method "mps" for a state that is given as a matrix product state, of any length.

``design`` compresses the state, and chooses among three kinds of circuit. One is the sequence of
sites that any function gets. ``layers`` fits layers of two-qubit gates, which is cheaper for most
ground states. ``lookups`` reads the angles from tables, which takes the fewest T gates for wide
bonds. ``wide_sites`` breaks up the sites that are too wide to fit.
"""
