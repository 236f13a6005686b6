"""Oracles by reversible arithmetic, compiled from the formula of f and not from its samples.

:func:`~design.design_formula` takes a real formula and an error. It gives the design of a register
that holds the formula's value, with a bound on the error that holds at every grid point.
:func:`~payoff.design_payoff` bounds only the mean error under a distribution, which is cheaper.
Only ``gates`` imports Qiskit.

- ``lowering`` walks the formula from its output down, and shares the error among the operands of
  each node. The rules for the kinds of node are in ``sums``, ``univariate``, ``relations`` and
  ``decisions``.
- The rules learn about nodes from ``facts`` and ``ranges``, and about functions of one argument
  from ``shapes`` and ``sensitivity``. ``masking``, ``expansion`` and ``chains`` change nodes into
  others of the same value.
- ``boundaries`` finds how finely a comparison must be computed, and ``distribution`` bounds the
  probabilities of a sum's values.
- Each node becomes a ``quantity``: a register with an offset, a unit and an error. ``accumulation``
  makes the registers of sums and products. ``tables`` and ``polynomials`` make that of any
  ``register_function``.
- The registers form an integer program of ``stages``. ``schedule`` decides when each is computed
  and uncomputed, and ``gates`` writes the circuit.
- ``peak`` bounds max|f| from below, for an error that is relative to it.

A *lattice* is a family of units that differ by powers of two. Registers on one lattice are added
by a single shifted addition. A *quantum* is a power of two of which a value in NumPy is always a
multiple, because it is computed with no round-off.
"""
