"""Gates that compute a function of the grid index, or rotate by it.

An oracle is made in four steps. The first two are in ``planning``, which imports no Qiskit.

1. **Describe.** Every kind of oracle is a :class:`~planning.value_encoding.ValueEncoding`: f as a
   sum of terms, each signed by a parity of some qubits. Those qubits, the encoding's *argument*,
   are either the index bits themselves or a value register.
2. **Choose.** A search proposes encodings of each kind, has the caller count their gates, and
   keeps the cheapest. :func:`~planning.search.ranked_encodings` judges errors on a sample of f,
   and serves the state preparations and ``FunctionOracle``.
   :class:`~planning.angle_search.AngleSearch` checks an angle at every grid point, modulo its
   period, and serves the angle gates.
3. **Load.** A :class:`~loader.Loader` writes the gates that compute the argument, and the
   program's scope undoes them. Its caller need not know which kind of oracle it has.
4. **Use.** :func:`~angles.rotate_by` and :func:`~angles.phase_by` apply one rotation for each
   term. The steps of the rank-1 method apply one for each pair of terms.

So the last two steps always read::

    with program.scope():
        argument = Loader(encoding).load(program, index)
        rotate_by(program, argument, target, encoding, protection)

================  ================================  ========================================
kind              argument                          designed in
================  ================================  ========================================
``"rotations"``   index bits and cell indicators    ``planning.walsh``
``"table"``       a register, by lookup             ``planning.fixed_point``, of degree 0
``"arithmetic"``  a register, by Horner's rule      ``planning.fixed_point``
``"formula"``     a register, by f's operations     ``formula``
``"circuit"``     a register, by the user's gate    ``user_circuit``
================  ================================  ========================================

The public gates stand on these steps. ``function.FunctionOracle`` only loads. The gates of
``angle_gates`` read f with ``values``, and take all four steps through ``angle_design``. An
:class:`~angle_design.AngleDesign` is a sum of :class:`~angle_terms.AngleSummand`, each of which can
chain two encodings: an oracle fills a register, and the angle is encoded as a function of that.

To add a kind of oracle that fills a register:

- Describe it with :func:`~planning.value_encoding.register_encoding`. Its ``loader`` may be any
  ``Block`` on the index bits read, the register and work qubits. If the gate is slow to build, give
  a design instead, and let ``loader.register_gate`` build it.
- To have it compete, add a proposer to ``planning.search`` and a proposal to
  ``planning.angle_search``. Code that only loads and uses an encoding needs no change.
"""
