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

For a formula, ``expansion`` derives the exact series of a polynomial in functions of a few bits,
and ``error_proof`` proves the error of a series at every grid point by interval arithmetic.
"""
