"""T gates, beside Qiskit's Clifford+T transpiler and PennyLane's resource estimator."""

import math
import warnings
from functools import partial

import numpy as np
from qiskit.transpiler import generate_preset_clifford_t_pass_manager
from qiskit_aer import AerSimulator

from benchmarks.functions import lognormal, normal, shifted_slater
from benchmarks.measuring import in_fresh_process, timed
from benchmarks.peers import tensor_train
from benchmarks.report import power, table
from qiskit_rank1 import AdiabaticStatePrep, StatePrep, simulate

NOISE = np.random.default_rng(0).normal(size=4096)
SIMULATED_QUBITS = 16
SIMULATED_ROTATIONS = 1000
# The part of the budget that a peer's circuit gets before synthesis, as ours does.
BEFORE_SYNTHESIS = 0.7
T_IN_A_TOFFOLI = 4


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
BOUNDS = (None, 150, 80, 40)


def circuits():
    return {
        name: partial(build, f, n, infidelity=infidelity, optimize="t")
        for name, (build, f, n, infidelity) in ROWS.items()
    }


def tables():
    return {"Against other tools": _against_peers(), "Against the width": _against_width()}


def _against_peers():
    rows = []
    for name, (_, _, n, infidelity) in ROWS.items():
        ours = in_fresh_process(_ours, name)
        rows.append([name, n, power(infidelity), *ours, *_by_qiskit(name), _by_pennylane(name)])
    return table(
        'With `optimize="t"`. The rank-1 row is the counterdiabatic schedule with reflections. '
        "The Qiskit columns are our circuit of fewest CX through "
        "`generate_preset_clifford_t_pass_manager`: at its defaults, and for the better of two "
        "methods at the coarsest `rz_synthesis_error` that simulates within the request (* if too "
        "large to check). PennyLane's is an estimate with no circuit: the lower of `MPSPrep` "
        "and `QROMStatePreparation` at its best select-swap depth, on only the qubits and bits "
        "that matter, with 4 T gates for a Toffoli and its phase gradient free.",
        [
            *("f", "n", "asked", "method", "T", "qubits", "infidelity", "s"),
            *("Qiskit", "Qiskit, tuned", "PennyLane"),
        ],
        rows,
    )


def _against_width():
    rows = []
    for bound in BOUNDS:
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
    return prep.method, prep.resources().t, prep.num_qubits, infidelity, seconds


def _by_qiskit(name):
    build, f, n, infidelity = ROWS[name]
    methods = ["mps", "grover_rudolph"] if callable(f) else ["schmidt"]
    options = [{"method": method} for method in methods] if build is StatePrep else [{}]
    with warnings.catch_warnings(action="ignore"):
        usual = build(f, n, infidelity=infidelity)
        budget = max(BEFORE_SYNTHESIS * infidelity, 1e-12)
        rivals = [build(f, n, infidelity=budget, **each) for each in options]
    fewest = min(prep.resources().rotations for prep in rivals)
    tuned = [_tuned(p, infidelity) for p in rivals if p.resources().rotations <= 2 * fewest]
    mark = "" if _is_checked(usual) else "*"
    return _t_count(generate_preset_clifford_t_pass_manager().run(usual)), f"{min(tuned):,}{mark}"


def _is_checked(prep):
    rotations = prep.resources().rotations
    return prep.num_qubits <= SIMULATED_QUBITS and rotations <= SIMULATED_ROTATIONS


def _tuned(prep, infidelity):
    """The T count at the coarsest precision that passes, in steps of about 1.5 T a rotation."""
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
    from pennylane import estimator

    build, f, n, infidelity = ROWS[name]
    if build is not StatePrep:
        return None
    bits = min(n, SIMULATED_QUBITS)
    state = f(np.arange(2**bits) / 2**bits) if callable(f) else f
    state = state / np.linalg.norm(state)
    while np.sum((coarser := state.reshape(-1, 2).sum(axis=1) / 2**0.5) ** 2) > 1 - infidelity / 2:
        state, bits = coarser, bits - 1
    bond = next(2**k for k in range(bits) if _bond_loss(state, 2**k) < infidelity / 2)
    # An angle that is rounded to steps of p adds p**2 / 48 to the infidelity, on each qubit.
    step = math.sqrt(48 * infidelity / bits)
    # Its own choice of depths is far from the best, which is about the root of each table's size.
    depths = [[2 ** max((level - lag) // 2, 0) for level in range(bits)] for lag in range(8)]
    loaders = [estimator.QROMStatePreparation(bits, step, True, each) for each in depths]
    loaders.append(estimator.MPSPrep(bits, bond, precision=math.sqrt(infidelity / bits)))
    counts = [estimator.estimate(loader).gate_counts for loader in loaders]
    return min(int(each["T"] + T_IN_A_TOFFOLI * each["Toffoli"]) for each in counts)


def _bond_loss(state, bond):
    made = np.ones((1, 1))
    for tensor in tensor_train(state, bond):
        made = (made @ tensor.reshape(len(tensor), -1)).reshape(-1, tensor.shape[2])
    return np.linalg.norm(state - made[:, 0] * (made[:, 0] @ state)) ** 2
