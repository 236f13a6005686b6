"""Settings for the tests and the docstring examples."""

import os

# The matrices are small, so threads only fight with the other test process for the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
