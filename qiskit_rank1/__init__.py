"""Compile a function into a circuit that prepares amplitudes proportional to it."""

from importlib.metadata import version as _version

from qiskit_rank1 import migration as _migration  # noqa: F401
from qiskit_rank1.applications.estimate import Estimate
from qiskit_rank1.applications.expectation import expectation
from qiskit_rank1.applications.integration import integrate
from qiskit_rank1.applications.norms import estimate_norm
from qiskit_rank1.applications.postselection import keep_successful
from qiskit_rank1.applications.sampling import Maximum, find_maximum, importance_sample, sample
from qiskit_rank1.applications.verification import verify
from qiskit_rank1.evolution.lemma_step import Rank1StepGate
from qiskit_rank1.evolution.one_sparse import OneSparseGate
from qiskit_rank1.functions.reading.filling import filling_ratio
from qiskit_rank1.functions.sampling.aliasing import CoarseGridWarning
from qiskit_rank1.functions.sampling.coverage import CoverageWarning
from qiskit_rank1.hardware import HardwareReport, best_for_backend, fit_to_backend
from qiskit_rank1.methods.adiabatic.state_prep import AdiabaticStatePrep
from qiskit_rank1.methods.comparison import Comparison, compare
from qiskit_rank1.methods.filtering.hadamard_test import HadamardTestStatePrep
from qiskit_rank1.methods.filtering.phase_estimation import PhaseEstimationStatePrep
from qiskit_rank1.methods.rank1_evolution.circuit import Rank1Evolution
from qiskit_rank1.methods.state_prep import StatePrep
from qiskit_rank1.oracles.angle_gates import FunctionPhase, FunctionRotation
from qiskit_rank1.oracles.function import FunctionOracle
from qiskit_rank1.oracles.matrix import ColumnOracle, EntryOracle
from qiskit_rank1.preparation.compiled import NotUnitaryError
from qiskit_rank1.resources import Resources
from qiskit_rank1.simulation import (
    ExactSampler,
    SimulationResult,
    SimulationTooLargeError,
    simulate,
)
from qiskit_rank1.stored import Stored
from qiskit_rank1.validation import OutOfReach

__version__ = _version("qiskit-rank1")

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
    "Stored",
    "best_for_backend",
    "compare",
    "estimate_norm",
    "expectation",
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
