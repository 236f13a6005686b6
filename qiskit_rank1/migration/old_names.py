"""Resolve the module paths that older pickles name, although the modules have moved or are gone.

Format 1 names every class by the module that it was in. Later formats name only ``Stored``, but a
public class or function that is pickled itself, as in ``partial(StatePrep, ...)``, still names its
module. ``pickle`` offers no hook but the import system, so :func:`install` adds an importer that
makes an empty module for each old path, whose attributes are looked up here.

This module imports nothing heavy, since ``import qiskit_rank1`` loads it.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "qiskit_rank1"

_RECORD = "migration.upgrades._Record"
"""Stands for a class that is gone, and holds its fields until an upgrade has read them."""

_KINDS = {
    "circuits.parity": {"ParityWalk": "parity_sequence", "ParityRotationGate": "parity_rotation"},
    "evolution.compiled": {
        "CompiledCircuit": "compiled_circuit",
        "_NonUnitaryInstruction": "non_unitary_instruction",
    },
    "evolution.envelope": {"Envelope": "envelope"},
    "evolution.lemma_step": {"LemmaSteps": "lemma_steps", "_LemmaStep": "lemma_step"},
    "evolution.rotations": {"RegisterRXGate": "block", "RegisterRZGate": "block"},
    "evolution.tuned_step": {"TunedSteps": "tuned_steps", "_TunedStep": "tuned_step"},
    "oracles.matrix": {"LinearCode": "linear_code"},
    "oracles.outer_product": {"OuterProduct": "outer_product"},
    "oracles.readouts": {"FunctionPhaseGate": "block", "Loader": "loader"},
}
"""The classes of format 1 that are found by their stored kind today, wherever that is defined."""

_PATHS = {
    "circuits.multiplexor": {
        "Tour": _RECORD,
        "_Multiplexor": "migration.upgrades._OldMultiplexor",
        "_Stretch": "migration.upgrades._OldMultiplexor",
    },
    "evolution.rank1_evolution": {"Evolution": _RECORD},
    "evolution.run": {"Runner": "rank1.run.Runner"},
    "functions.calling": {"Manner": "functions.vectorisation.VectorisationMode"},
    "functions.encodings": dict.fromkeys(["Integral", "Pointwise", "Samples"], _RECORD),
    "functions.exploration": {"Surrogate": _RECORD},
    "functions.grid_function": dict.fromkeys(["Analysis", "Scaled"], _RECORD),
    "functions.products": {"Slice": _RECORD},
    "functions.signal": {"Signal": _RECORD},
    "functions.piecewise": {"Piecewise": "functions.fitting.piecewise.Piecewise"},
    "oracles.outer_product": {"Layout": "rank1.oracles.outer_product.Layout"},
    "theory.encoded": {"Encoded": "rank1.planning.encoded.Encoded"},
    "theory.fixed_point": {
        "FixedPointFit": "oracles.planning.fixed_point.FixedPointFit",
        "Product": "oracles.planning.fixed_point.Product",
    },
    "theory.nodes": {"Nodes": "rank1.planning.nodes.Nodes"},
    "theory.plan": {"Plan": "rank1.planning.plan.Plan"},
    "theory.prediction": {"Prediction": "rank1.planning.prediction.Prediction"},
    "theory.readout": {"Readout": "oracles.planning.value_encoding.ValueEncoding"},
    "theory.schedule": {"Schedule": "rank1.planning.schedule.Schedule"},
}
"""The classes of format 1 that have no kind, and where they are today. They keep their fields."""

_HOMES_OF_PUBLIC_NAMES = (
    "evolution.one_sparse",
    "functions.aliasing",
    "functions.intake",
    "methods.adiabatic.state_prep",
    "methods.comparison",
    "methods.filtering.hadamard_test",
    "methods.filtering.phase_estimation",
    "methods.rank1_evolution.circuit",
    "methods.state_prep",
    "preparation.adiabatic",
    "preparation.comparison",
    "preparation.hadamard_test",
    "preparation.phase_estimation",
    "preparation.state_prep",
    "resources",
    "validation",
)
"""The other modules that are gone, and that held a public name in some release."""

OLD_MODULES = frozenset({*_KINDS, *_PATHS, *_HOMES_OF_PUBLIC_NAMES})
"""A class of format 1 in any other module is still there, under the same name."""


def install() -> None:
    """Make the old modules importable. The importer comes last, so it never hides a real one."""
    sys.meta_path.append(_OldModuleImporter())


def add_old_names(module: ModuleType) -> None:
    """Let ``module`` answer for the names that it once had."""
    vars(module)["__getattr__"] = partial(_find, module.__name__.removeprefix(f"{_PACKAGE}."))


def _find(old_module: str, name: str) -> Any:
    package = importlib.import_module(_PACKAGE)
    if name in package.__all__:
        return getattr(package, name)
    if name in _KINDS.get(old_module, ()):
        return importlib.import_module(f"{_PACKAGE}.stored").class_of(_KINDS[old_module][name])
    if name in _PATHS.get(old_module, ()):
        module, _, attribute = _PATHS[old_module][name].rpartition(".")
        return getattr(importlib.import_module(f"{_PACKAGE}.{module}"), attribute)
    raise AttributeError(f"module '{_PACKAGE}.{old_module}' has no attribute {name!r}")


class _OldModuleImporter:
    """Finds and loads each old module, and each package above one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package != _PACKAGE or not any(f"{old}.".startswith(f"{inner}.") for old in OLD_MODULES):
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        add_old_names(module)
