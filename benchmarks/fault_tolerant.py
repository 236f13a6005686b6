"""T gates, beside Qiskit's Clifford+T transpiler and PennyLane's resource estimator."""

import math
import warnings
from functools import partial

import numpy as np
from qiskit.transpiler import generate_preset_clifford_t_pass_manager
from qiskit_aer import AerSimulator

from benchmarks.functions import lognormal, normal, shifted_slater
from benchmarks.measuring import in_fresh_process, timed
from benchmarks.peer_cache import remembered
from benchmarks.peers import contracted, tensor_train
from benchmarks.report import power, table
from qiskit_rank1 import AdiabaticStatePrep, StatePrep, simulate

NOISE = np.random.default_rng(0).normal(size=4096)

SIMULATED_QUBITS = 16
"""Wider circuits are too slow to simulate as a dense vector."""

SIMULATED_ROTATIONS = 1000
"""With more rotations, Qiskit's Clifford+T circuit is too long to simulate."""

SHARE_BEFORE_SYNTHESIS = 0.7
"""The part of the infidelity spent before Qiskit synthesises the rotations, as in our circuits."""

T_IN_A_TOFFOLI = 4
"""What we charge for each Toffoli gate in PennyLane's estimates."""


def narrow_gaussian(x):
    return np.exp(-10 * (2 * x - 1) ** 2)


RANK1 = partial(AdiabaticStatePrep, schedule="counterdiabatic", ancillas="reflect")
ROWS = {
    "normal": (StatePrep, normal, 12, 1e-6),
    "normal, fine grid": (StatePrep, normal, 64, 1e-6),
    "lognormal": (StatePrep, lognormal, 14, 1e-6),
    "shifted Slater": (StatePrep, shifted_slater, 14, 1e-6),
    "root": (StatePrep, np.sqrt, 14, 1e-6),
    "exp(-10x²) on [-1, 1)": (StatePrep, narrow_gaussian, 16, 1e-12),
    "random real": (StatePrep, NOISE, 12, 1e-4),
    "normal, rank-1": (RANK1, normal, 16, 1e-6),
}
"""Each row's class of preparation, function, number of qubits and infidelity."""

ROWS_IN_MANUAL = (
    "normal, fine grid",
    "lognormal",
    "random real",
    "normal, rank-1",
)
ANCILLA_LIMITS = (None, 150, 80, 40)


def circuits():
    return {
        name: partial(build, f, n, infidelity=infidelity, optimize="t")
        for name, (build, f, n, infidelity) in ROWS.items()
    }


def tables():
    return {"T gates": _against_peers(ROWS_IN_MANUAL)}


def more_tables():
    others = [name for name in ROWS if name not in ROWS_IN_MANUAL]
    return {"Other functions": _against_peers(others), "Against the width": _against_width()}


def _against_peers(names):
    rows = []
    for name in names:
        _, _, n, infidelity = ROWS[name]
        ours = in_fresh_process(_ours, name)
        rows.append([name, n, power(infidelity), *ours, _by_qiskit(name), _by_pennylane(name)])
    return table(
        'With `optimize="t"`; the rank-1 circuit is counterdiabatic. The Qiskit column is the T '
        "count of our circuit of fewest CX after Qiskit's Clifford+T transpiler, at the coarsest "
        "precision that meets the request (* if too large to check). PennyLane's is its resource "
        "estimate for its cheaper loader.",
        ["f", "n", "asked", "T", "qubits", "infidelity", "seconds", "Qiskit", "PennyLane"],
        rows,
    )


def _against_width():
    rows = []
    for bound in ANCILLA_LIMITS:
        prep = StatePrep(NOISE, 12, optimize="t", method="lookup", max_ancillas=bound)
        cost = prep.resources()
        rows.append([bound, prep.num_ancillas, cost.t, cost.cx, power(prep.infidelity)])
    return table(
        'The 4,096 random amplitudes by `method="lookup"`.',
        ["`max_ancillas`", "ancillas", "T", "CX", "predicted infidelity"],
        rows,
    )


def _ours(name):
    prep, seconds = timed(circuits()[name])
    if prep.num_state_qubits <= SIMULATED_QUBITS and ROWS[name][0] is StatePrep:
        infidelity = f"{power(simulate(prep, max_memory=2**32).infidelity)} simulated"
    else:
        infidelity = f"{power(prep.infidelity)} predicted"
    return prep.resources().t, prep.num_qubits, infidelity, seconds


def _by_qiskit(name):
    """Return the T count of our CX circuits through Qiskit's transpiler, as a table's cell."""
    build, f, n, infidelity = ROWS[name]
    methods = ["mps", "grover_rudolph"] if callable(f) else ["schmidt"]
    options = [{"method": method} for method in methods] if build is StatePrep else [{}]
    with warnings.catch_warnings(action="ignore"):
        budget = max(SHARE_BEFORE_SYNTHESIS * infidelity, 1e-12)
        rivals = [build(f, n, infidelity=budget, **each) for each in options]
    fewest = min(prep.resources().rotations for prep in rivals)
    # A circuit with over twice the fewest rotations cannot make up for them.
    hopeful = [prep for prep in rivals if prep.resources().rotations <= 2 * fewest]
    t_count, is_checked = min((_tuned(prep, infidelity), _is_checked(prep)) for prep in hopeful)
    return f"{t_count:,}{'' if is_checked else '*'}"


def _is_checked(prep):
    rotations = prep.resources().rotations
    return prep.num_qubits <= SIMULATED_QUBITS and rotations <= SIMULATED_ROTATIONS


def _tuned(prep, infidelity):
    """Return Qiskit's T count at the coarsest precision whose simulation meets the infidelity.

    Each finer precision costs about 1.5 more T gates for each rotation.
    """
    error = 4 * math.sqrt((infidelity - prep.infidelity) / prep.resources().rotations)
    while True:
        config = {"rz_synthesis_error": error, "rz_cache_error": 0.0}
        flat = generate_preset_clifford_t_pass_manager(1, rz_synthesis_config=config).run(prep)
        count = _t_count(flat)
        if not _is_checked(prep) or _infidelity(flat, prep) <= infidelity:
            return count
        error /= math.sqrt(2)


def _infidelity(flat, prep):
    flat.save_statevector()
    simulator = AerSimulator(method="statevector", fusion_threshold=1, fusion_max_qubit=2)
    state = np.asarray(simulator.run(flat, shots=1).result().get_statevector())
    target = prep.target_state().data
    return np.linalg.norm(state - target * np.vdot(target, state)) ** 2


def _t_count(flat):
    counts = flat.count_ops()
    return counts.get("t", 0) + counts.get("tdg", 0)


def _by_pennylane(name):
    build, f, n, infidelity = ROWS[name]
    if build is not StatePrep:
        return None
    job = f"T gates of {name}, n = {n}, infidelity {power(infidelity)}"
    return remembered(["pennylane"], job, partial(_pennylane_estimate, f, n, infidelity))


def _pennylane_estimate(f, n, infidelity):
    """Return the lowest T count that PennyLane estimates for its MPS and its QROM loader."""
    from pennylane import estimator

    bits = min(n, SIMULATED_QUBITS)
    state = f(np.arange(2**bits) / 2**bits) if callable(f) else f
    state = state / np.linalg.norm(state)
    # Drop low qubits for as long as Hadamard gates on them cost under half of the infidelity.
    while np.sum((coarser := state.reshape(-1, 2).sum(axis=1) / 2**0.5) ** 2) > 1 - infidelity / 2:
        state, bits = coarser, bits - 1
    bond = next(2**k for k in range(bits) if _bond_loss(state, 2**k) < infidelity / 2)
    # An angle that is rounded to steps of p adds p**2 / 48 to the infidelity, on each qubit.
    step = math.sqrt(48 * infidelity / bits)
    # The best select-swap depth is near the square root of each table's size, unlike its default.
    depths = [[2 ** max((level - lag) // 2, 0) for level in range(bits)] for lag in range(8)]
    loaders = [estimator.QROMStatePreparation(bits, step, True, each) for each in depths]
    loaders.append(estimator.MPSPrep(bits, bond, precision=math.sqrt(infidelity / bits)))
    counts = [estimator.estimate(loader).gate_counts for loader in loaders]
    return min(int(each["T"] + T_IN_A_TOFFOLI * each["Toffoli"]) for each in counts)


def _bond_loss(state, bond):
    """Return the infidelity of cutting a state's MPS to this bond."""
    truncated = contracted(tensor_train(state, bond))
    return np.linalg.norm(state - truncated * (truncated @ state)) ** 2
