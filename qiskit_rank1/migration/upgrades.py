"""Bring the objects of format 1 up to date, where a class has changed its fields.

Importing this registers each upgrade, and every stored kind. ``stored`` imports it when the first
pickle is opened.
"""

from __future__ import annotations

import math
import sys
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from qiskit.circuit import Gate

import qiskit_rank1
from qiskit_rank1.circuits.block import LazyBlock
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import CX
from qiskit_rank1.compiler.rank1_evolution import Rank1Evolution
from qiskit_rank1.functions.evaluation import Evaluator, store_function
from qiskit_rank1.migration.old_names import OLD_MODULES, add_old_names
from qiskit_rank1.numerics.gray_code import set_bits
from qiskit_rank1.oracles.function import FunctionOracle
from qiskit_rank1.oracles.loader import Loader
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.preparation.compiled import CompiledCircuit
from qiskit_rank1.preparation.target import Target
from qiskit_rank1.rank1.evolution.evolution import ControlledEvolution
from qiskit_rank1.rank1.evolution.steps import write_steps
from qiskit_rank1.rank1.steps.lemma import _LemmaStep
from qiskit_rank1.rank1.steps.tuned import TunedSteps
from qiskit_rank1.stored import UPGRADES
from qiskit_rank1.synthesis.parity import ParityRotationGate, ParitySequence


class _Record:
    """Holds the fields of a class that is gone, until an upgrade has read them."""


class _OldMultiplexor(LazyBlock):
    """A multiplexed rotation of format 1, or a part of a long one. It writes the same gates."""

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


def _rename(subject: object, **names: str) -> None:
    """Rename those fields that the object has, each given as ``old=new``."""
    for old, new in names.items():
        if old in vars(subject):
            vars(subject)[new] = vars(subject).pop(old)


def _upgrade_sequence(sequence: ParitySequence) -> None:
    """Format 1 kept derived arrays as fields. Only the order of the terms must survive."""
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
    """Format 1 nested the layout of the registers inside the shape."""
    steps, *layout = vars(step)["_shape"]
    step._shape = steps, *(layout[0] if len(layout) == 1 else layout)


def _upgrade_circuit(circuit: CompiledCircuit) -> None:
    if "_fingerprint" not in vars(circuit):
        circuit._fingerprint = circuit._fingerprint_of_first(circuit._compiled[0])


def _upgrade_evolution(circuit: Rank1Evolution) -> None:
    """Format 1 kept the plan, from which ``control()`` writes its steps."""
    if old := circuit.__dict__.pop("_evolution", None):
        write = partial(write_steps, old.plan, old.runner, old.phase)
        circuit._controlled = ControlledEvolution(write, sum(circuit._sizes))


def _upgrade_preparation(circuit: Preparation) -> None:
    """Format 1 kept the whole analysis of f. A ``Target`` takes the values or f from it."""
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

# Every kind belongs to a public class, or to something that one of them imports.
for _name in qiskit_rank1.__all__:
    getattr(qiskit_rank1, _name)

# These modules still exist, so the importer of old modules is never asked for them.
for _name in OLD_MODULES:
    if _module := sys.modules.get(f"qiskit_rank1.{_name}"):
        add_old_names(_module)
