"""Tensor networks that hold a state of many qubits in few numbers.

A network is made of *cores*, arrays with three axes. The axes that join two cores are *bonds*. The
*weights* of a bond are its squared Schmidt values, so dropping some of them costs their sum in
infidelity.

- ``factorisations`` has the truncated SVD and the QR sweep on which the rest is built.
- ``train`` has the tensor train, or matrix product state, and its compression.
- ``overlaps`` has exact overlaps of trains, and finds the real form of a train.
- ``comb`` has the comb, which gives each of several variables a train of its own.
"""
