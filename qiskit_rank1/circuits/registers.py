"""The two names of classical registers that have a meaning to the package.

If a circuit already has a register of such a name, the new one gets a number, as in ``meas1``.
"""

import re

POSTSELECT = "postselect"
"""The register whose outcomes must all be 0 for a shot to count."""

READOUT = "meas"
"""The register of the user's own results, named as by ``measure_all``."""


def is_named(name: str, stem: str) -> bool:
    """Say whether a register's name is ``stem``, perhaps followed by a number."""
    return re.fullmatch(rf"{stem}\d*", name) is not None
