"""Compile a function into a circuit that prepares amplitudes proportional to it.

Each name is imported when it is first used, so a program pays only for the parts that it needs.
"""

import importlib as _importlib
import typing as _typing

from qiskit_rank1.migration import old_names as _old_names

if _typing.TYPE_CHECKING:
    from qiskit_rank1.applications.estimate import Estimate
    from qiskit_rank1.applications.expectation import expectation, expectation_circuit
    from qiskit_rank1.applications.integration import integrate
    from qiskit_rank1.applications.norms import estimate_norm
    from qiskit_rank1.applications.postselection import keep_successful
    from qiskit_rank1.applications.sampling import Maximum, find_maximum, importance_sample, sample
    from qiskit_rank1.applications.verification import verify
    from qiskit_rank1.circuits.resources import Resources
    from qiskit_rank1.compiler.comparison import Comparison, compare
    from qiskit_rank1.compiler.rank1_evolution import Rank1Evolution
    from qiskit_rank1.compiler.state_prep import StatePrep
    from qiskit_rank1.compiler.template import StatePrepTemplate
    from qiskit_rank1.core.validation import OutOfReach
    from qiskit_rank1.functions.reading.filling import filling_ratio
    from qiskit_rank1.functions.reading.matrix_product_state import MatrixProductState
    from qiskit_rank1.functions.sampling.aliasing import CoarseGridWarning
    from qiskit_rank1.functions.sampling.coverage import CoverageWarning
    from qiskit_rank1.hardware.best import best_for_backend
    from qiskit_rank1.hardware.fitting import fit_to_backend
    from qiskit_rank1.hardware.report import HardwareReport
    from qiskit_rank1.oracles.angle_gates import FunctionPhase, FunctionRotation
    from qiskit_rank1.oracles.function import FunctionOracle
    from qiskit_rank1.preparation.compiled import NotUnitaryError
    from qiskit_rank1.rank1.adiabatic.state_prep import AdiabaticStatePrep
    from qiskit_rank1.rank1.filters.hadamard_test import HadamardTestStatePrep
    from qiskit_rank1.rank1.filters.phase_estimation import PhaseEstimationStatePrep
    from qiskit_rank1.rank1.lemma.one_sparse import OneSparseGate
    from qiskit_rank1.rank1.oracles.matrix import ColumnOracle, EntryOracle
    from qiskit_rank1.rank1.steps.lemma import Rank1StepGate
    from qiskit_rank1.simulation import (
        ExactSampler,
        SimulationResult,
        SimulationTooLargeError,
        simulate,
    )
    from qiskit_rank1.stored import Stored

    __version__: str

__all__ = [
    "AdiabaticStatePrep",
    "CoarseGridWarning",
    "ColumnOracle",
    "Comparison",
    "CoverageWarning",
    "EntryOracle",
    "Estimate",
    "ExactSampler",
    "FunctionOracle",
    "FunctionPhase",
    "FunctionRotation",
    "HadamardTestStatePrep",
    "HardwareReport",
    "MatrixProductState",
    "Maximum",
    "NotUnitaryError",
    "OneSparseGate",
    "OutOfReach",
    "PhaseEstimationStatePrep",
    "Rank1Evolution",
    "Rank1StepGate",
    "Resources",
    "SimulationResult",
    "SimulationTooLargeError",
    "StatePrep",
    "StatePrepTemplate",
    "Stored",
    "best_for_backend",
    "compare",
    "estimate_norm",
    "expectation",
    "expectation_circuit",
    "filling_ratio",
    "find_maximum",
    "fit_to_backend",
    "importance_sample",
    "integrate",
    "keep_successful",
    "sample",
    "simulate",
    "verify",
]

_HOMES = {
    "AdiabaticStatePrep": "rank1.adiabatic.state_prep",
    "CoarseGridWarning": "functions.sampling.aliasing",
    "ColumnOracle": "rank1.oracles.matrix",
    "Comparison": "compiler.comparison",
    "CoverageWarning": "functions.sampling.coverage",
    "EntryOracle": "rank1.oracles.matrix",
    "Estimate": "applications.estimate",
    "ExactSampler": "simulation",
    "FunctionOracle": "oracles.function",
    "FunctionPhase": "oracles.angle_gates",
    "FunctionRotation": "oracles.angle_gates",
    "HadamardTestStatePrep": "rank1.filters.hadamard_test",
    "HardwareReport": "hardware.report",
    "MatrixProductState": "functions.reading.matrix_product_state",
    "Maximum": "applications.sampling",
    "NotUnitaryError": "preparation.compiled",
    "OneSparseGate": "rank1.lemma.one_sparse",
    "OutOfReach": "core.validation",
    "PhaseEstimationStatePrep": "rank1.filters.phase_estimation",
    "Rank1Evolution": "compiler.rank1_evolution",
    "Rank1StepGate": "rank1.steps.lemma",
    "Resources": "circuits.resources",
    "SimulationResult": "simulation",
    "SimulationTooLargeError": "simulation",
    "StatePrep": "compiler.state_prep",
    "StatePrepTemplate": "compiler.template",
    "Stored": "stored",
    "best_for_backend": "hardware.best",
    "compare": "compiler.comparison",
    "estimate_norm": "applications.norms",
    "expectation": "applications.expectation",
    "expectation_circuit": "applications.expectation",
    "filling_ratio": "functions.reading.filling",
    "find_maximum": "applications.sampling",
    "fit_to_backend": "hardware.fitting",
    "importance_sample": "applications.sampling",
    "integrate": "applications.integration",
    "keep_successful": "applications.postselection",
    "sample": "applications.sampling",
    "simulate": "simulation",
    "verify": "applications.verification",
}

_PUBLIC_MODULES = "arithmetic", "plotting", "theory"


def _load(name: str) -> object:
    if name in _HOMES:
        found = getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    elif name in _PUBLIC_MODULES:
        found = _importlib.import_module(f"{__name__}.{name}")
    elif name == "__version__":
        found = _importlib.import_module("importlib.metadata").version("qiskit-rank1")
    else:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = found
    return found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_PUBLIC_MODULES, "__version__"})


if not _typing.TYPE_CHECKING:  # A type checker should still report a misspelt name.
    __getattr__ = _load

_old_names.install()
