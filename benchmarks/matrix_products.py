"""States of spin chains from TeNPy, beside mps-to-circuit and PennyLane's estimate of ``MPSPrep``.

Tensors run over (left bond, bit, right bond), and site k is qubit k.
"""

import heapq
import math
from functools import cache, partial

import numpy as np
from qiskit.exceptions import QiskitError

from benchmarks.fault_tolerant import T_IN_A_TOFFOLI
from benchmarks.measuring import count_cx, flatten, in_fresh_process, timed
from benchmarks.peers import as_rotations, by_mps_to_circuit
from benchmarks.report import power, table
from qiskit_rank1 import StatePrep

SITES = 50
INFIDELITY = 1e-2

FINE_INFIDELITY = 1e-4
"""At this accuracy the Heisenberg chain needs bonds of 32, for which lookups take the fewest T."""

SEEDS = range(3)
"""mps-to-circuit completes its unitaries at random, which moves their cost by a few CX."""

MAX_PEER_LAYERS = 8
"""The most layers of mps-to-circuit's approximate method. Each doubles the simulation's bond."""

MAX_SIMULATED_BOND = 64
"""Aer cuts wider bonds, whose further weights are far too small to change a result."""

TRUNCATION_SHARES = (0.5, 0.7, 0.9, 0.97)
"""The parts of the infidelity that PennyLane's bonds may lose. Its rotations get the rest."""


def _xxz(anisotropy):
    from tenpy.models.xxz_chain import XXZChain

    return XXZChain({"L": SITES, "Jxx": 1, "Jz": anisotropy, "hz": 0, "bc_MPS": "finite"})


def _product_state(model, pattern):
    from tenpy.networks.mps import MPS

    spins = pattern * (SITES // len(pattern))
    return MPS.from_product_state(model.lat.mps_sites(), spins, unit_cell_width=SITES)


def _ground_state(model, pattern=("up", "down"), sweeps=14, mixer=True):
    from tenpy.algorithms import dmrg

    state = _product_state(model, pattern)
    options = {"mixer": mixer, "max_E_err": 1e-9, "max_sweeps": sweeps, "combine": True}
    dmrg.run(state, model, options | {"trunc_params": {"chi_max": 64, "svd_min": 1e-6}})
    return state


def _ising():
    from tenpy.models.tf_ising import TFIChain

    model = TFIChain({"L": SITES, "J": 1, "g": 1, "bc_MPS": "finite", "conserve": "parity"})
    return _ground_state(model, ("up",))


def _quench():
    from tenpy.algorithms.tebd import TEBDEngine

    state = _product_state(model := _xxz(1), ("up", "down"))
    options = {"dt": 0.05, "N_steps": 30, "order": 2, "trunc_params": {"svd_min": 1e-6}}
    TEBDEngine(state, model, options).run()
    return state


STATES = {
    "XXZ at anisotropy 2.5, converged": lambda: _ground_state(_xxz(2.5)),
    "the same, stopped near one Néel state": lambda: _ground_state(
        _xxz(2.5), sweeps=2, mixer=False
    ),
    "Heisenberg": lambda: _ground_state(_xxz(1)),
    "critical Ising": _ising,
    "a Néel state after the time 1.5 (complex)": _quench,
}


@cache
def tensors(name):
    state = STATES[name]()
    state.canonical_form()
    return [state.get_B(k).transpose(["vL", "p", "vR"]).to_ndarray() for k in range(SITES)]


def _prepare(cores, **options):
    from qiskit_rank1 import MatrixProductState  # Earlier releases lack it, and import this module.

    return StatePrep(MatrixProductState(cores), SITES, **options)


def _prepare_named(name, **options):
    return _prepare(tensors(name), **options)


def circuits():
    return {
        (name, goal): partial(_prepare_named, name, infidelity=INFIDELITY, optimize=goal)
        for name in STATES
        for goal in ("cx", "t")
    }


def tables():
    return {"Matrix product states": _cx_table(), "Matrix product states in T gates": _t_table()}


def more_tables():
    rows = []
    for name in STATES:
        cost, error, seconds = in_fresh_process(_ours, tensors(name), INFIDELITY, "depth")
        rows.append([name, cost.depth, cost.cx, power(error), seconds])
    method = f'`optimize="depth"` on {SITES} sites, at infidelity {power(INFIDELITY)}.'
    return {"Depth": table(method, ["state", "depth", "CX", "infidelity", "seconds"], rows)}


def _cx_table():
    rows = []
    for name in STATES:
        cost, error, seconds = in_fresh_process(_ours, tensors(name), INFIDELITY, "cx")
        exact, bond = _peer_exact(tensors(name))
        layered = _peer_layered(tensors(name), exact)
        ratio = cost.cx / min(exact, layered or exact)
        rows.append([name, cost.cx, power(error), seconds, exact, bond, layered or "misses", ratio])
    return table(
        f"Chains of {SITES} sites from TeNPy, at infidelity {power(INFIDELITY)}. Converged DMRG "
        "gives the XXZ chain's symmetric state, a superposition of both Néel orders. Every circuit "
        "is simulated by Aer. mps-to-circuit's exact method gets the narrowest size for each bond, "
        "both directions and the best of three seeds, and its approximate one up to "
        f"{MAX_PEER_LAYERS} layers.",
        ["state", "CX", "infidelity", "seconds", "exact", "its bond", "approximate", "ratio"],
        rows,
    )


def _t_table():
    rows = []
    cases = [*((name, INFIDELITY) for name in STATES), ("Heisenberg", FINE_INFIDELITY)]
    for name, infidelity in cases:
        cost, error, seconds = in_fresh_process(_ours, tensors(name), infidelity, "t")
        ours = [cost.t, cost.qubits - SITES, power(error), seconds]
        rows.append([name, power(infidelity), *ours, *_pennylane(tensors(name), infidelity)])
    return table(
        'The same states with `optimize="t"`, and the predicted infidelity. PennyLane estimates '
        "`MPSPrep` at the least bond and the coarsest precision that the infidelity allows, with "
        "or without a phase gradient. The last column gives each of its unitaries its own size.",
        ["state", "asked", "T", "ancillas", "infidelity", "seconds", "PennyLane", "bond by bond"],
        rows,
    )


def _ours(cores, infidelity, goal):
    prep, seconds = timed(_prepare, cores, infidelity=infidelity, optimize=goal)
    error = prep.infidelity if goal == "t" else _simulated_infidelity(flatten(prep), cores)
    return prep.resources(), error, seconds


def _peer_exact(cores):
    """Return the fewest CX of mps-to-circuit's exact method, and its widest bond."""
    found = []
    for target in (cores, _mirrored(cores)):
        narrow = _narrowest(target, INFIDELITY)
        for seed in SEEDS:
            found += [(flat, target, narrow) for flat in _synthesised(narrow, seed)]
    for flat, target, narrow in sorted(found, key=lambda entry: count_cx(entry[0])):
        if _simulated_infidelity(flat, target) <= INFIDELITY:
            return count_cx(flat), max(map(len, narrow))
    raise RuntimeError("No circuit of mps-to-circuit meets the infidelity.")


def _peer_layered(cores, most_cx):
    """Return the fewest CX of its approximate method, or None if it takes more than ``most_cx``."""
    best = None
    for layers in range(min(MAX_PEER_LAYERS, most_cx // (2 * SITES)), 0, -1):
        options = {"num_layers": layers, "compress": True, "chi_max": 64, "cutoff": 1e-10}
        flat = min(_synthesised(cores, 0, method="approximate", **options), key=count_cx)
        if _simulated_infidelity(flat, cores) > INFIDELITY:
            break
        best = count_cx(flat)
    return best


def _synthesised(cores, seed, **options):
    circuit = as_rotations(by_mps_to_circuit(cores, seed, **options).reverse_bits())
    for level in (0, 3):
        try:
            # Without routing, the optimiser cannot replace a swap by a relabelling.
            yield flatten(circuit, level, routing_method="none")
        except QiskitError:  # Its synthesis fails on some unitaries.
            continue


def _pennylane(cores, infidelity):
    """Return the lowest T estimates of ``MPSPrep``, and of its unitaries at each bond's size."""
    from pennylane import estimator

    def t_gates(operations_at, lost):
        rotations = ("RX", "RY", "RZ")
        counts = estimator.estimate(operations_at(1), {*rotations, "CNOT", "Hadamard", "S", "Z"})
        # A rotation within p of its goal loses at most p**2, if the errors do not line up.
        precision = math.sqrt((infidelity - lost) / sum(counts.gate_counts[k] for k in rotations))
        by_gradient = estimator.ResourceConfig()
        select = estimator.SelectPauliRot
        by_gradient.set_decomp(select, select.phase_grad_resource_decomp)
        options = [
            estimator.estimate(operations_at(precision), config=config).gate_counts
            for config in (estimator.ResourceConfig(), by_gradient)
        ]
        return min(int(each["T"] + T_IN_A_TOFFOLI * each["Toffoli"]) for each in options)

    def unitaries(narrow, precision):
        widths = [1 + (len(core) - 1).bit_length() for core in narrow]
        return estimator.Prod([estimator.QubitUnitary(width, precision) for width in widths])

    losses = {2**k: _infidelity(_cut(cores, [2**k] * SITES), cores) for k in range(1, 8)}
    uniform = min(
        t_gates(partial(estimator.MPSPrep, SITES, bond), lost)
        for bond, lost in losses.items()
        if lost < infidelity
    )
    narrowed = [_narrowest(cores, share * infidelity) for share in TRUNCATION_SHARES]
    each = min(t_gates(partial(unitaries, one), _infidelity(one, cores)) for one in narrowed)
    return uniform, each


def _narrowest(cores, infidelity):
    """Halve one bond after another, first where that loses least for the gates that it saves."""
    bonds = [1 << (core.shape[2] - 1).bit_length() for core in cores]
    spectra = []
    _cut(cores, bonds, spectra)

    def entry(site):
        return spectra[site][bonds[site] // 2 :].sum() / bonds[site] ** 2, site

    queue = sorted(entry(site) for site in range(SITES) if bonds[site] > 1)
    narrow = cores
    while queue:
        site = heapq.heappop(queue)[1]
        halved = [bond // 2 if k == site else bond for k, bond in enumerate(bonds)]
        if _infidelity(trial := _cut(cores, halved), cores) <= infidelity:
            bonds, narrow = halved, trial
            if bonds[site] > 1:
                heapq.heappush(queue, entry(site))
    return narrow


def _cut(cores, bonds, spectra=None):
    """Truncate right-canonical cores to these right bonds, and note the weights of each bond."""
    kept, rest = [], np.ones((1, 1))
    for core, bond in zip(cores, bonds, strict=True):
        block = np.tensordot(rest, core, 1).reshape(-1, core.shape[2])
        vectors, values, _ = np.linalg.svd(block, full_matrices=False)
        kept.append(vectors[:, :bond].reshape(len(rest), 2, -1))
        rest = vectors[:, :bond].conj().T @ block
        if spectra is not None:
            spectra.append(values**2)
    return kept


def _mirrored(cores):
    """Return the right-canonical cores of the same state, with its sites in reverse order."""
    return [core.T for core in _cut(cores, [None] * SITES)[::-1]]


def _infidelity(cores, target):
    """Return the infidelity between two normalised states."""
    shared = np.ones((1, 1))
    for bra, ket in zip(target, cores, strict=True):
        shared = np.tensordot(bra.conj(), np.tensordot(shared, ket, 1), ([0, 1], [0, 1]))
    return 1 - abs(shared.item()) ** 2


def _simulated_infidelity(flat, target):
    from qiskit_aer import AerSimulator

    circuit = flat.copy()
    circuit.save_matrix_product_state("state")
    simulator = AerSimulator(
        method="matrix_product_state",
        matrix_product_state_max_bond_dimension=MAX_SIMULATED_BOND,
        matrix_product_state_truncation_threshold=1e-12,
        mps_lapack=False,  # Aer's own copy of OpenBLAS now and then crashes the process.
    )
    matrices, values = simulator.run(circuit, shots=1).result().data()["state"]
    cores = [np.stack(pair, 1) * right for pair, right in zip(matrices, [*values, 1], strict=True)]
    return _infidelity(cores, target)
