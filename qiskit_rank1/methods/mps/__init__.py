"""Prepare a state as a matrix product state, by the sequential circuits of Schön et al.

The source is arXiv:quant-ph/0501096. First f becomes a tensor train (``tensor_train``). A sweep
takes it apart one qubit at a time (``sequence``), each by a small block (``sites``). All the angles
are then refitted together (``refit``). ``planner`` runs these stages, and ``circuit`` writes the
inverse of the result as gates. A state that is given as a matrix product state starts in ``given``.
"""
