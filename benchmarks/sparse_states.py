"""T gates for sparse vectors: random entries, and the ground state of a molecule."""

from functools import cache, partial

import numpy as np

from benchmarks.measuring import in_fresh_process, peak_megabytes, timed
from benchmarks.report import power, table
from benchmarks.vectors import entries
from qiskit_rank1 import StatePrep, simulate

ATOMS = 10
"""The hydrogen atoms of the chain. In the basis STO-3G, each has one orbital."""

SPACING = 1.4
"""The distance between neighbouring atoms, in ångström."""

ENERGY_TOLERANCE = 1e-7
"""How far, in hartree, the energy of f on qubits may be from PySCF's."""

ANCILLA_LIMITS = (150, 80, 40)


@cache
def hydrogen_chain():
    """The full CI vector. Qubit p is orbital p with spin up, and qubit ATOMS + p with spin down.

    PySCF orders its creation operators by spin first, so this order needs no change of sign.
    """
    from pyscf import ao2mo, fci, gto, scf

    atoms = [("H", (0, 0, SPACING * k)) for k in range(ATOMS)]
    molecule = gto.M(atom=atoms, basis="sto-3g", verbose=0)
    mean_field = scf.RHF(molecule).run()
    energy, vector = fci.FCI(mean_field).kernel()
    up, down = (fci.cistring.make_strings(range(ATOMS), count) for count in molecule.nelec)
    keys, values = (up[:, None] | down << ATOMS).ravel(), vector.ravel()

    orbitals = mean_field.mo_coeff
    one_body = orbitals.T @ mean_field.get_hcore() @ orbitals
    two_body = ao2mo.restore(1, ao2mo.kernel(molecule, orbitals), ATOMS)
    on_qubits = molecule.energy_nuc() + _electronic_energy(keys, values, one_body, two_body)
    if abs(on_qubits - energy) > ENERGY_TOLERANCE:
        raise ValueError(f"The vector has the energy {on_qubits} on qubits, and not {energy}.")
    return dict(zip(keys.tolist(), values.tolist(), strict=True))


def _electronic_energy(keys, values, one_body, two_body):
    """The energy of a real state by the Jordan-Wigner transformation, which tests its signs."""
    rows = np.zeros(4**ATOMS, int)
    rows[keys] = np.arange(len(keys))
    # Entry (p, q) is the state after an electron of either spin has hopped from q to p.
    hopped = np.zeros((ATOMS, ATOMS, len(keys)))
    for spin, p, q in np.ndindex(2, ATOMS, ATOMS):
        source, goal = 1 << spin * ATOMS + q, 1 << spin * ATOMS + p
        can_hop = (keys & source > 0) & ((keys ^ source) & goal == 0)
        others = keys[can_hop] ^ source
        passed = others & ((source - 1) ^ (goal - 1))
        signs = (-1) ** sum(passed >> qubit & 1 for qubit in range(2 * ATOMS))
        hopped[p, q, rows[others | goal]] += signs * values[can_hop]
    one_body = one_body - np.einsum("prrq->pq", two_body) / 2
    pairs = np.tensordot(hopped, hopped, (2, 2))
    return np.sum(one_body * (hopped @ values)) + np.sum(two_body * pairs) / 2


def real_entries(count, n):
    return {key: value.real for key, value in entries(count, n).items()}


ROWS = {
    "1,000 complex entries": (partial(entries, 1000, 64), 64, 1e-4),
    "CI vector of H10": (hydrogen_chain, 2 * ATOMS, 1e-2),
}
"""Each row's maker of f, number of qubits and infidelity."""

LARGER_ROWS = {
    "1,100 complex entries": (partial(entries, 1100, 64), 64, 1e-4),
    "10,000 complex entries": (partial(entries, 10_000, 64), 64, 1e-4),
    "1,000 complex entries, wide": (partial(entries, 1000, 640), 640, 1e-4),
    "70,000 real entries": (partial(real_entries, 70_000, 64), 64, 1e-4),
}


def _prepare(make, n, infidelity):
    return StatePrep(make(), n, infidelity=infidelity, optimize="t")


def circuits():
    return {(name,): partial(_prepare, *row) for name, row in ROWS.items()}


def _measure(f, n, infidelity, is_simulated, max_ancillas=None):
    def build():
        prep = StatePrep(f, n, infidelity=infidelity, optimize="t", max_ancillas=max_ancillas)
        return prep, prep.resources().t

    (prep, t), seconds = timed(build)
    megabytes = peak_megabytes()
    simulated = power(simulate(prep).infidelity) if is_simulated else None
    return [t, prep.num_ancillas, power(prep.infidelity), simulated, seconds, megabytes]


def _rows(rows, is_simulated):
    return [
        [name, n, power(error), *in_fresh_process(_measure, make(), n, error, is_simulated)]
        for name, (make, n, error) in rows.items()
    ]


def tables():
    return {
        "Sparse vectors in T gates": table(
            '`StatePrep` with `optimize="t"`, for entries at random places, and for the full CI '
            f"vector of a chain of {ATOMS} hydrogen atoms {SPACING} Å apart in the basis STO-3G. "
            "The time includes counting the gates.",
            ["f", "n", "request", "T", "ancillas", "predicted", "simulated", "seconds", "MB"],
            _rows(ROWS, is_simulated=True) + _rows(LARGER_ROWS, is_simulated=False),
        )
    }


def more_tables():
    rows = [
        [name, *(_measure(make(), n, error, False, most)[0] for most in ANCILLA_LIMITS)]
        for name, (make, n, error) in ROWS.items()
    ]
    header = ["f", *map(str, ANCILLA_LIMITS)]
    return {"Sparse vectors on fewer ancillas": table("T gates by `max_ancillas`.", header, rows)}
