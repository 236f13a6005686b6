"""One instance of each public class that has attributes of its own."""

import qiskit_rank1 as api

F = [1, 2, 3, 5]
SWAP = [[0, 1], [1, 0]]

INSTANCES = {
    "AdiabaticStatePrep": lambda: api.AdiabaticStatePrep(F, 2),
    "ColumnOracle": lambda: api.ColumnOracle.from_matrix(SWAP),
    "Comparison": lambda: api.compare(F, 2),
    "EntryOracle": lambda: api.EntryOracle.from_matrix(SWAP),
    "ExactSampler": api.ExactSampler,
    "FunctionOracle": lambda: api.FunctionOracle(F, 2, value_bits=3),
    "FunctionPhase": lambda: api.FunctionPhase(F, 2),
    "FunctionRotation": lambda: api.FunctionRotation(F, 2),
    "HadamardTestStatePrep": lambda: api.HadamardTestStatePrep(F, 2),
    "OneSparseGate": lambda: api.OneSparseGate.from_matrix(SWAP, 1),
    "PhaseEstimationStatePrep": lambda: api.PhaseEstimationStatePrep(F, 2),
    "Rank1Evolution": lambda: api.Rank1Evolution(F, 2, 0.01),
    "StatePrep": lambda: api.StatePrep(F, 2),
}
