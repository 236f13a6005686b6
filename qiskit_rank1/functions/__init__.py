"""Everything that is learned from calling f. Nothing here knows of Qiskit.

``reading`` turns the user's f into a ``GridFunction``, and ``encoding`` says what its amplitudes
are. ``sampling`` evaluates and checks it, and ``fitting`` and ``cross`` approximate it on large
grids.
"""
