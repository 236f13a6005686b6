"""Import a package that only an extra installs."""

import importlib
from types import ModuleType


def import_extra(module: str, extra: str) -> ModuleType:
    """The module, or an ``ImportError`` that gives the command to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This needs {module.partition('.')[0]}, which is not installed. "
            f'Run: pip install "qiskit-rank1[{extra}]"',
            name=error.name,
        ) from error
