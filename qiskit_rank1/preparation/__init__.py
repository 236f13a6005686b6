"""What all preparations share.

A method returns a ``Candidate``, and ``Preparation`` makes the user's circuit of it. The other
modules each wrap a method, so that they are written once for all: ``windowing`` for a peak,
``phasing`` and ``carriers`` for a complex f, ``products`` for independent variables,
``distinct_qubits`` for a sparse vector, and ``fault_tolerant`` for Clifford+T gates.
"""
