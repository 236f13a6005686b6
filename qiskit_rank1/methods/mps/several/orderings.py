from qiskit_rank1.methods.mps.multivariate.orderings import orderings as orderings  # ALIAS
