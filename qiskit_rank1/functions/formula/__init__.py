"""The formula of a callable: tracing it into a graph, and bounding that graph on boxes.

``tracing`` calls f on symbols and records its NumPy calls as ``operations``. ``simplification``
turns those into the few kinds of ``nodes`` that arithmetic circuits can compute, and ``graph``
holds the result as a :class:`~qiskit_rank1.functions.formula.graph.Formula`.
``intervals`` bounds it on boxes, and ``extremes`` searches those for its maximum. ``undefined``
finds where it may be NaN, and ``proofs`` tries to rule that out.
"""
