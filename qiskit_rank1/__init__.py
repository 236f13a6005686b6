"""Compile a function into a circuit that prepares amplitudes proportional to it."""

from qiskit_rank1.evolution.lemma_step import Rank1StepGate
from qiskit_rank1.evolution.one_sparse import OneSparseGate
from qiskit_rank1.evolution.rank1_evolution import Rank1Evolution
from qiskit_rank1.functions.aliasing import CoarseGridWarning
from qiskit_rank1.functions.intake import filling_ratio
from qiskit_rank1.oracles.function import FunctionOracle
from qiskit_rank1.oracles.matrix import ColumnOracle, EntryOracle
from qiskit_rank1.preparation.adiabatic import AdiabaticStatePrep
from qiskit_rank1.preparation.comparison import compare
from qiskit_rank1.preparation.state_prep import StatePrep
from qiskit_rank1.simulation import ExactSampler, simulate

__all__ = [
    "AdiabaticStatePrep",
    "CoarseGridWarning",
    "ColumnOracle",
    "EntryOracle",
    "ExactSampler",
    "FunctionOracle",
    "OneSparseGate",
    "Rank1Evolution",
    "Rank1StepGate",
    "StatePrep",
    "compare",
    "filling_ratio",
    "simulate",
]
