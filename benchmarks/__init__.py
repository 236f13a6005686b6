"""The measurements behind ``docs/performance.md``. Run them with ``python -m benchmarks``."""

import os

# Set before NumPy loads, so that times and rounding do not depend on the number of cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[variable] = "1"
