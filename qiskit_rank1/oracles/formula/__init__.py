"""Oracles by reversible arithmetic, compiled from the formula of f and not from its samples.

:func:`~design.design_formula` takes a real formula and an error. It gives the design of a register
that holds the formula's value, with a bound on the error that holds at every grid point. Only
``gates`` imports Qiskit.

- ``lowering`` walks the formula from its output down, and shares the error among the operands of
  each node. The rules for the kinds of node are in ``sums``, ``univariate`` and ``decisions``.
  They ask ``facts`` for ranges, and ``shapes`` for periods and squares.
- Each node becomes a ``quantity``: a register with an offset, a unit and an error. Registers are
  made by ``accumulation`` (sums and products), ``tables`` and ``polynomials`` (any function of a
  ``register_function``), and ``decisions`` (comparisons and selections).
- The registers form an integer program of ``stages``. ``schedule`` decides when each is computed
  and uncomputed, and ``gates`` writes the circuit.

A *lattice* is a family of units that differ by powers of two. Registers on one lattice are added
by a single shifted addition.
"""
