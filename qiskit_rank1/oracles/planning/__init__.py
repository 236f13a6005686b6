"""The design of an oracle: its terms, segments and register widths. No Qiskit is imported here.

- ``value_encoding``: :class:`ValueEncoding`, the result of every design.
- ``walsh``: designs that are Walsh series in the index bits.
- ``fixed_point``: designs that write a piecewise polynomial into a register.
- ``tolerances``: the error that such a polynomial must meet, and the fits that meet it.
- ``search``: the cheapest design for a tolerance, judged on a sample of the function.
- ``angle_search``: the cheapest design for an angle, checked at every grid point.
- ``grid_values``, ``many_variables``: the points that are checked, and the limits on that work.
"""
