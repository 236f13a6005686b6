from qiskit_rank1.methods.mps.multivariate.layouts import design_layout as design_layout  # ALIAS
