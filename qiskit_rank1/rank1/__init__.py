"""The rank-1 method of Rattew and Koczor (arXiv:2205.00519), laid out to be read beside the paper.

The state with amplitudes f is the only eigenvector of ``A = f f†`` with a nonzero eigenvalue. The
paper shows how to evolve under that dense matrix with a few oracle calls a step, and then uses the
evolution to reach the eigenvector. Read the files in this order:

==============================  ======================================  ===========================
in the paper                    what it is                              file
==============================  ======================================  ===========================
Lemma 1, Appendix B 1           the oracles O_f and O_H of a matrix     oracles/matrix.py
Section II A                    O_H for ``A(s)``, from an oracle of f   oracles/outer_product.py
Figure 4                        the rotations CRx and CRz               lemma/rotations.py
Lemma 1                         exact 1-sparse evolution                lemma/one_sparse.py
Statement 1, Appendix B 2       one step, ``exp(-i dt S_A)``            steps/lemma.py
Appendix C 1                    a run of many steps                     run.py
Figure 1, Lemmas 7 to 9         evolution under ``A / N``               evolution/
Theorems 1 and 2, Appendix C    adiabatic state preparation             adiabatic/
Appendix D, Figure 9            preparation by phase estimation         filters/phase_estimation.py
Appendix E, Figure 10           preparation by the Hadamard test        filters/hadamard_test.py
==============================  ======================================  ===========================

Some of the paper lives outside this folder. The bounds of Lemmas 4 to 11 are in
``theory/bounds.py``. The estimates of the norm and of integrals (Appendices D 1, D 2 and E 2) are
in ``applications/phase/``, and verification (Appendix E 3) in ``applications/verification.py``. The
paper also writes O_f for the oracle of the function itself, which the package's top-level
``oracles/`` builds. Here O_f always means Lemma 1's oracle for the column.

``synthesis="lemma"`` with the default schedule and ancillas gives the paper's circuit. These parts
are ours, and are not in the paper:

* ``planning/``, and each ``planner.py``, size a run by a numerical model and not by the bounds.
* ``steps/tuned.py`` is the same step for a real f, without comparator or multiplier.
* ``run.py`` can reflect the ancillas between steps, which makes a run unitary and far shorter.
* The resonant schedule holds ``s`` at 1/2 (``planning/schedule.py``).
* The counterdiabatic schedule evolves under another matrix. It is in ``oracles/difference.py``,
  ``steps/counterdiabatic.py``, ``adiabatic/counterdiabatic.py`` and ``adiabatic/shape_fit.py``.
* ``adiabatic/supports.py`` starts a run on only the cells where f is not negligible.
"""
