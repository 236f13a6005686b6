"""The kinds that the package can store, and those that a pickle holds."""

import importlib
import pickle
import pkgutil
from io import BytesIO

import qiskit_rank1


def registered_kinds():
    """Every kind of the package that is on the path, even in a module that it loads late.

    The check of releases calls this only in a release's own process, as the table is not public.
    """
    for module in pkgutil.walk_packages(qiskit_rank1.__path__, "qiskit_rank1."):
        if not module.name.endswith(".__main__"):
            importlib.import_module(module.name)
    return set(importlib.import_module("qiskit_rank1.stored").KINDS)


def kinds_in(data):
    """The kinds that ``Stored`` is asked for while this pickle loads."""
    kinds = set()

    def record(kind):
        kinds.add(kind)
        return qiskit_rank1.Stored(kind)

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            found = super().find_class(module, name)
            return record if found is qiskit_rank1.Stored else found

    Reader(BytesIO(data)).load()
    return kinds
