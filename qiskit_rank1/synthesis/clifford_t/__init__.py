"""Replace the rotations of any program by Clifford and T gates, within a given error.

``lowering.py`` first reduces the program to Clifford+T gates and rotations about X, Y or Z. Each
rotation is then replaced by a *word*, a sequence of H and T gates that is close to it
(``words.py``, ``gates.py``). There are two ways to choose the words. ``synthesis.py`` bounds the
error for any input state. ``sweeps.py`` finds shorter words for a circuit that prepares one known
state, which it simulates with ``dense.py``. Where that is too wide, ``chain.py`` measures the
error. ``train_sweeps.py`` runs the same sweeps at any width, if the target is a tensor train.
"""
