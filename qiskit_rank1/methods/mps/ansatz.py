"""The former name of ``Disentangler``."""

from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler

Ansatz = Disentangler  # ALIAS
