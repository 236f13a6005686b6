"""Open the pickles of format 1, which name the classes by the modules that they were in.

Importing this makes those names resolve, and registers an upgrade for each class whose fields have
changed. Later formats name only :class:`Stored`.
"""

from __future__ import annotations

import importlib
import math
import sys
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from qiskit.circuit import Gate

from qiskit_rank1.circuits.block import LazyBlock
from qiskit_rank1.circuits.parity import ParityRotationGate, ParitySequence
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX
from qiskit_rank1.evolution.lemma_step import _LemmaStep
from qiskit_rank1.evolution.tuned_step import TunedSteps
from qiskit_rank1.functions.evaluation import Evaluator, store_function
from qiskit_rank1.methods.rank1_evolution.circuit import Rank1Evolution
from qiskit_rank1.methods.rank1_evolution.evolution import ControlledEvolution
from qiskit_rank1.methods.rank1_evolution.steps import write_steps
from qiskit_rank1.numerics.gray_code import set_bits
from qiskit_rank1.oracles.function import FunctionOracle
from qiskit_rank1.oracles.loader import Loader
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.preparation.compiled import CompiledCircuit
from qiskit_rank1.preparation.target import Target
from qiskit_rank1.stored import UPGRADES


class _Record:
    """Holds the fields of a class that is gone, until an upgrade has read them."""


class _Multiplexor(LazyBlock):
    """A multiplexed rotation, or a part of a long one, in the order of gates that it had."""

    def _write(self) -> Program:
        fields, program = vars(self), Program()
        if tour := fields.get("_tour"):
            masks, angles = np.append(tour.masks, np.uint64(0)), np.append(tour.angles, 0.0)
            changes = masks ^ np.insert(masks[:-1], 0, masks[0] if tour.is_open else 0)
            angles[0] += tour.is_open * math.pi / 2
        else:
            changes, angles = fields["_changes"], fields["_angles"]
        controls, (target,) = program.registers(self.num_qubits - 1, 1)
        toggles = [(CX, (control, target)) for control in controls]
        for change, angle in zip(changes.tolist(), angles.tolist(), strict=True):
            program.operations += [toggles[bit] for bit in set_bits(change)]
            if angle:
                program.apply(fields["_axis"](angle), target)
        return program


_RECORD = "migration._Record"

_MOVED = {
    "circuits.multiplexor": {
        "Tour": _RECORD,
        "_Multiplexor": "migration._Multiplexor",
        "_Stretch": "migration._Multiplexor",
    },
    "circuits.parity": {"ParityWalk": "circuits.parity.ParitySequence"},
    "evolution.compiled": {
        "CompiledCircuit": "preparation.compiled.CompiledCircuit",
        "NotUnitaryError": "preparation.compiled.NotUnitaryError",
        "_NonUnitaryInstruction": "preparation.compiled._NonUnitaryInstruction",
    },
    "evolution.rank1_evolution": {
        "Evolution": _RECORD,
        "Rank1Evolution": "methods.rank1_evolution.circuit.Rank1Evolution",
    },
    "functions.aliasing": {"CoarseGridWarning": "CoarseGridWarning"},
    "functions.calling": {"Manner": "functions.calling.VectorisationMode"},
    "functions.encodings": dict.fromkeys(["Integral", "Pointwise", "Samples"], _RECORD),
    "functions.exploration": {"Surrogate": _RECORD},
    "functions.grid_function": dict.fromkeys(["Analysis", "Scaled"], _RECORD),
    "functions.intake": {"filling_ratio": "filling_ratio"},
    "functions.piecewise": {"Piecewise": "functions.fitting.piecewise.Piecewise"},
    "functions.products": {"Slice": _RECORD},
    "functions.signal": {"Signal": _RECORD},
    "oracles.readouts": {
        "FunctionPhaseGate": "oracles.loader.EncodedPhaseGate",
        "Loader": "oracles.loader.Loader",
    },
    "preparation.adiabatic": {"AdiabaticStatePrep": "AdiabaticStatePrep"},
    "preparation.comparison": {"Comparison": "Comparison", "compare": "compare"},
    "preparation.hadamard_test": {"HadamardTestStatePrep": "HadamardTestStatePrep"},
    "preparation.phase_estimation": {"PhaseEstimationStatePrep": "PhaseEstimationStatePrep"},
    "preparation.state_prep": {"StatePrep": "StatePrep"},
    "theory.encoded": {"Encoded": "evolution.planning.encoded.Encoded"},
    "theory.fixed_point": {
        "FixedPointFit": "oracles.planning.fixed_point.FixedPointFit",
        "Product": "oracles.planning.fixed_point.Product",
    },
    "theory.nodes": {"Nodes": "evolution.planning.nodes.Nodes"},
    "theory.plan": {"Plan": "evolution.planning.plan.Plan"},
    "theory.prediction": {"Prediction": "evolution.planning.prediction.Prediction"},
    "theory.readout": {"Readout": "oracles.planning.value_encoding.ValueEncoding"},
    "theory.schedule": {"Schedule": "evolution.planning.schedule.Schedule"},
}
"""Where each name is today, within the package. All other names of format 1 have stayed."""


def _find(old_module: str, name: str) -> Any:
    if name not in _MOVED[old_module]:
        raise AttributeError(f"module '{__package__}.{old_module}' has no attribute {name!r}")
    module, _, attribute = f"{__package__}.{_MOVED[old_module][name]}".rpartition(".")
    return getattr(importlib.import_module(module), attribute)


class _OldModules:
    """Imports the modules that are gone, as nothing but a way to their names."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        loader: Any = self
        return ModuleSpec(name, loader) if package == __package__ and inner in _MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_find, module.__name__.partition(".")[2])


def _rename(subject: object, **names: str) -> None:
    for old, new in names.items():
        if old in vars(subject):
            vars(subject)[new] = vars(subject).pop(old)


def _upgrade_sequence(sequence: ParitySequence) -> None:
    if "from_zero" not in vars(sequence):
        old = vars(sequence).copy()
        vars(sequence).clear()
        ParitySequence.__init__(sequence, old["masks"], old["width"], old["split"])
        if "order" in old:
            sequence.order = np.array(old["order"], np.intp)


def _upgrade_rotation(gate: ParityRotationGate) -> None:
    _rename(gate, _walk="_sequence")
    gate.__dict__.setdefault("_axis", "z")


def _upgrade_loader(loader: Loader) -> None:
    vars(loader).setdefault("cells", ())
    vars(loader).setdefault("width", loader.value_qubits or len(loader.read))


def _upgrade_oracle(oracle: FunctionOracle) -> None:
    oracle._fields = list(map(tuple, oracle._fields))


def _upgrade_lemma_step(step: _LemmaStep) -> None:
    steps, *layout = vars(step)["_shape"]
    step._shape = steps, *(layout[0] if len(layout) == 1 else layout)


def _upgrade_circuit(circuit: CompiledCircuit) -> None:
    if "_fingerprint" not in vars(circuit):
        circuit._fingerprint = circuit._fingerprint_of_first(circuit._compiled[0])


def _upgrade_evolution(circuit: Rank1Evolution) -> None:
    if old := circuit.__dict__.pop("_evolution", None):
        write = partial(write_steps, old.plan, old.runner, old.phase)
        circuit._controlled = ControlledEvolution(write, sum(circuit._sizes))


def _upgrade_preparation(circuit: Preparation) -> None:
    if (function := circuit.__dict__.pop("_function", None)) is None:
        return
    old, values = vars(function), None
    for analysis in filter(None, map(old.get, ["known", "_whole", "_analysis"])):
        if analysis.signal.is_whole:
            values = analysis.signal.values * analysis.scale
    keywords = {
        "infidelity": old["infidelity"],
        "encoding": old["encoding"],
        "window": old["window_ends"],
    }
    f = _given_f(old) if values is None else None
    stored = {"f": f, "values": values, "keywords": keywords}
    circuit._target = Target.__new__(Target)
    vars(circuit._target).update(grid=old["grid"], _stored=stored)


def _given_f(old: dict[str, Any]) -> Gate | bytes | None:
    """What the user gave as f, from the way in which it was called."""
    if old["oracle"] is not None:
        gate = old["oracle"].loader
        return gate if isinstance(gate, FunctionOracle) else gate._program.operations[0][0]
    source = vars(old["source"])
    evaluator = source.get("function") or source["density"]
    f = evaluator._function
    if evaluator._name != "f" and len(old["grid"].axes) > 1 and f.__closure__:
        f = f.__closure__[0].cell_contents
    elif evaluator._name != "f":
        tails = {"cdf": source.get("cdf"), "sf": source.get("survival")}
        f = SimpleNamespace(pdf=f, **{key: tail._function for key, tail in tails.items() if tail})
    return store_function(f, "f", "target_state()")


UPGRADES.update(
    {
        Evaluator: partial(_rename, _function="stored", _manner="mode"),
        ParitySequence: _upgrade_sequence,
        ParityRotationGate: _upgrade_rotation,
        Loader: _upgrade_loader,
        FunctionOracle: _upgrade_oracle,
        TunedSteps: partial(_rename, _walk="_sequence"),
        _LemmaStep: _upgrade_lemma_step,
        CompiledCircuit: _upgrade_circuit,
        Rank1Evolution: _upgrade_evolution,
        Preparation: _upgrade_preparation,
    }
)
sys.meta_path.append(_OldModules())
for _name in _MOVED:
    if _module := sys.modules.get(f"{__package__}.{_name}"):
        _OldModules().exec_module(_module)
