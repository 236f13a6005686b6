"""Run transpiled circuits without letting the number of rows explode.

The transpiler breaks each Toffoli gate into rotations and two-qubit gates, and interleaves the
pieces of many. Run in that order, every unfinished Toffoli would double the rows.

``gate_graph`` rewrites the circuit as a dependency graph of controlled phases, which ``two_qubit``
recognises. ``scheduler`` runs the graph so that one Toffoli ends before the next begins, and
``bases`` stores each qubit in the basis that needs the fewest rows.
"""
