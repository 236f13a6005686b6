"""The ``"rotations"`` oracle: a function as a short Walsh series in the bits of the grid index.

Each term becomes one rotation, so the oracle needs no value register. ``series`` holds the series
type and turns it into a value encoding. The other modules find series, for two kinds of error:

================================  ================  ===================================
series                            mean squared      at every grid point
================================  ================  ===================================
one for the whole grid            ``truncation``    ``cell_spectrum``
one for each of some cells        ``packets``       ``cell_search``
of a polynomial, on any grid      ``carrier``       ``polynomials``
================================  ================  ===================================
"""
