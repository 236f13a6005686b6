"""Prepare a state by one conditional rotation a qubit (Grover and Rudolph, quant-ph/0208112).

``cell_sums`` and ``conditional_angles`` compute the exact angles. ``walsh_pursuit`` approximates
one qubit's angles by a few terms, ``planner`` shares the error budget among the qubits, and
``circuit`` writes the gates.
"""
