"""Settings for the tests and the docstring examples."""

import os
import sys
import zlib

import pytest

# The matrices are small, so threads only fight with the other test process for the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

SWEEP_FRACTION = 4
"""The default run takes about one in this many cases of a test that is marked ``sweep``."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the other cases of each sweep as slow. A hash of the name picks the same every time."""
    for item in items:
        if item.get_closest_marker("sweep") and zlib.crc32(item.name.encode()) % SWEEP_FRACTION:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def _close_figures():
    """Close what a test drew, since pyplot would keep it open for the tests that follow."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
