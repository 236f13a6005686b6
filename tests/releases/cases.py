"""One object of every public kind, for a release to build and store.

A release's code builds these, so they use only the public names that it had. Its pickles refer to
the functions and classes of this module by name, so those names must stay.
"""

import math
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers.fake_provider import GenericBackendV2
from scipy import sparse, stats

import qiskit_rank1 as api
from qiskit_rank1 import arithmetic

UNITARY = {"schedule": "resonant", "ancillas": "reflect"}
SHORT = {"steps": 2, "total_time": 2}
ONE_STEP = {"steps": 1, "total_time": 1}
SPARSE = np.array([[0, 0.5j], [-0.5j, 0]])
LOW_RANK = [[1, 2], [2, 4]]


def bowl(x):
    return 1 + x**2


def spiral(x):
    return (1 + x) * np.exp(2j * x**2)


def peak(x):
    return np.exp(-((x - 0.4) ** 2) / 0.004)


def kink(x):
    return abs(x - 0.3)


def comb(x):
    return np.exp(-(((4 * x % 1) - 0.5) ** 2) / 0.002)


def noise(n):
    return np.random.default_rng(n).normal(size=2**n)


class OwnPrep(api.StatePrep):
    """A user's subclass, which a pickle names in place of a kind."""


def lookup():
    circuit = QuantumCircuit(4)
    circuit.ccx(0, 1, 2)
    circuit.cx(0, 3)
    return circuit


def bit_flip():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    circuit.x(1)
    return circuit


def tilted():
    circuit = QuantumCircuit(1)
    circuit.ry(2, 0)
    return circuit


def own_oracle(**keywords):
    return api.FunctionOracle.from_circuit(lookup(), 2, 2, offset=1, **keywords)


def prep(f, n, **keywords):
    return partial(api.StatePrep, f, n, **keywords)


def adiabatic(f, n, **keywords):
    return partial(api.AdiabaticStatePrep, f, n, **keywords)


def appended(preparation, how):
    preparation = preparation()
    if how == "append_to":
        circuit = QuantumCircuit(preparation.num_state_qubits + 1)
        preparation.append_to(circuit, circuit.qubits[1:])
    else:
        circuit = QuantumCircuit(preparation.num_qubits, preparation.num_clbits)
        circuit.append(preparation, circuit.qubits, circuit.clbits)
    circuit.cx(1, 0)
    return circuit


def fitted():
    return api.fit_to_backend(api.StatePrep(bowl, 3), GenericBackendV2(3, seed=0))


METHODS = ("auto", "mps", "grover_rudolph", "amplified", "adiabatic")
AMPLIFIED = prep(bowl, 3, method="amplified")
REFLECTED = adiabatic(bowl, 2, **SHORT, ancillas="reflect")

STATE_PREPS = {
    **{method: prep(bowl, 3, method=method, infidelity=1e-2) for method in METHODS},
    **{f"{method}_complex": prep(spiral, 3, method=method, infidelity=1e-3) for method in METHODS},
    **{f"{m}_40": prep(lambda x: 1 + np.sin(x), 40, method=m, infidelity=1e-3) for m in METHODS},
    "lambda": prep(lambda x: np.sin(5 * x), 4, endpoint=True),
    "scalar_lambda": prep(lambda x: math.sqrt(x) if x > 0.3 else 0.1, 3),
    "array": prep([1, -2, 0, 3j], 2),
    "distribution": prep(stats.lognorm(0.4), 4),
    "multivariate": prep(stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]]), (2, 2)),
    "variables": prep(lambda x, y: np.cos(x * y), (2, 3), domain=[(0, 1), (-2, 2)]),
    "product": prep(lambda x, y: (1 + x) * (2 - y), (2, 2)),
    "window": prep(peak, 5, window=(0.125, 0.625), infidelity=1e-3),
    "grid_map": prep(lambda x: 1 / x, 3, domain=(0, 8), grid_map=np.exp2),
    "integral": prep(lambda x: x**-0.5, 4, encoding="integral"),
    "integral_distribution": prep(stats.norm(), 4, encoding="integral"),
    "own_oracle": lambda: api.StatePrep(own_oracle(), 2, method="amplified"),
    "function_oracle": lambda: api.StatePrep(api.FunctionOracle(bowl, 3, value_bits=4), 3),
    "function_17": prep(bowl, 17),
    "lambda_17": prep(lambda x: np.exp(3j * x) * (1 + x), 17),
    "array_17": prep(np.linspace(1, 2, 2**17), 17),
    "distribution_17": prep(stats.norm(), 17),
    "integral_17": prep(lambda x: 1 + x, 17, encoding="integral"),
    "integral_distribution_17": prep(stats.expon(), 17, encoding="integral"),
    "grid_map_17": prep(stats.lognorm(0.4), 17, domain=(-2, 2), grid_map=np.exp),
    "window_17": prep(peak, 17, window=(0.125, 0.625), infidelity=1e-3),
    "variables_17": prep(lambda x, y: np.cos(x * y), (8, 9), infidelity=1e-3),
    "product_17": prep(lambda x, y: (1 + x) * (2 - y), (8, 9)),
    "pseudo_random_17": lambda: api.StatePrep(
        api.FunctionOracle.pseudo_random(17, value_bits=2), 17, infidelity=1e-2
    ),
    "function_70": prep(bowl, 70),
}

ADIABATIC = {
    **{
        f"{schedule}_{ancillas}": adiabatic(
            bowl, 2, schedule=schedule, ancillas=ancillas, infidelity=0.02
        )
        for schedule in ("linear", "resonant")
        for ancillas in ("reset", "postselect", "reflect")
    },
    "rotations": adiabatic(lambda x: 1 + x, 2, oracle="rotations", **SHORT),
    "table": adiabatic(bowl, 2, oracle="table", value_bits=2, **SHORT),
    "arithmetic": adiabatic(bowl, 3, oracle="arithmetic", value_bits=3, **ONE_STEP, **UNITARY),
    "lemma": adiabatic(bowl, 1, synthesis="lemma", value_bits=2, **ONE_STEP),
    "complex": adiabatic(spiral, 2, **UNITARY),
    "complex_lemma": adiabatic(spiral, 1, synthesis="lemma", value_bits=2, **ONE_STEP),
    "product": adiabatic(lambda x, y: (1 + x) * (2 - y), (1, 1), **UNITARY),
    "window": adiabatic(peak, 4, window=(0.25, 0.5), infidelity=0.05, **UNITARY),
    "own_oracle": lambda: api.AdiabaticStatePrep(own_oracle(), 2, **SHORT),
    "reset_32": adiabatic(bowl, 32, **SHORT),
}

FILTERS = {
    f"{name}{suffix}": lambda kind=kind, initial=initial: kind(
        [1, 3], 1, initial=initial(), infidelity=0.05
    )
    for name, kind in [
        ("hadamard_test", api.HadamardTestStatePrep),
        ("phase_estimation", api.PhaseEstimationStatePrep),
    ]
    for suffix, initial in [
        ("", lambda: None),
        ("_from_circuit", tilted),
        ("_from_preparation", adiabatic([1, 3], 1, **SHORT)),
    ]
}

EVOLUTIONS = {
    "reset": lambda: api.Rank1Evolution(spiral, 1, 0.5, steps=2),
    "postselect": lambda: api.Rank1Evolution(bowl, 2, 0.5, steps=2, ancillas="postselect"),
    "reflect": lambda: api.Rank1Evolution(lambda x: 1 + x, 2, 0.5, ancillas="reflect"),
    "table": lambda: api.Rank1Evolution(bowl, 2, 0.5, steps=1, oracle="table", value_bits=2),
    "lemma": lambda: api.Rank1Evolution(bowl, 1, 0.5, steps=1, synthesis="lemma", value_bits=2),
    "controlled": lambda: api.Rank1Evolution(bowl, 1, 0.5, steps=1).control(),
    "reset_20": lambda: api.Rank1Evolution(bowl, 20, 0.5, steps=1),
}

DERIVED = {
    "inverse": lambda: AMPLIFIED().inverse(),
    "adiabatic_inverse": lambda: REFLECTED().inverse(),
    "gate": lambda: AMPLIFIED().to_gate(),
    "adiabatic_gate": lambda: REFLECTED().to_gate(),
    "controlled": lambda: api.StatePrep(spiral, 2).control(),
    "instruction": lambda: adiabatic(bowl, 2, **SHORT)().to_instruction(),
    "append": partial(appended, AMPLIFIED, "append"),
    "append_resets": partial(appended, adiabatic(bowl, 2, **SHORT), "append"),
    "append_to": partial(appended, adiabatic(bowl, 2, **SHORT, ancillas="postselect"), "append_to"),
    "oracle_inverse": lambda: api.FunctionOracle(bowl, 2, value_bits=3).inverse(),
    "adder_inverse": lambda: arithmetic.AdderGate(2).inverse(),
    "fitted": lambda: fitted()[0],
}

GATES = {
    "arithmetic_oracle": lambda: api.FunctionOracle(bowl, 4, value_bits=4, method="arithmetic"),
    "table_oracle": lambda: api.FunctionOracle(
        bowl, 2, value_bits=3, method="table", domain=(1, 2)
    ),
    "complex_oracle": lambda: api.FunctionOracle(spiral, 2, value_bits=2),
    "mapped_oracle": lambda: api.FunctionOracle(bowl, 2, value_bits=3, grid_map=lambda u: u**2),
    "variables_oracle": lambda: api.FunctionOracle(lambda x, y: 1 + x * y, (2, 2), value_bits=3),
    "oracle_20": lambda: api.FunctionOracle(np.sin, 20, value_bits=8, method="arithmetic"),
    "own_oracle": own_oracle,
    "signed_oracle": partial(own_oracle, signed=True, scale=0.25),
    "pseudo_random": lambda: api.FunctionOracle.pseudo_random(4, value_bits=3, seed=1),
    "column_oracle": lambda: api.ColumnOracle.from_matrix(SPARSE),
    "own_column_oracle": lambda: api.ColumnOracle.from_circuit(bit_flip(), 1),
    "entry_oracle": lambda: api.EntryOracle.from_matrix(SPARSE, value_bits=2),
    "own_entry_oracle": lambda: api.EntryOracle.from_circuit(lookup(), 1, [0.5]),
    "one_sparse": lambda: api.OneSparseGate.from_matrix(SPARSE, 0.7, value_bits=2),
    "rank1_step": lambda: api.Rank1StepGate(api.EntryOracle.from_matrix(LOW_RANK), 0.3),
    "adder": lambda: arithmetic.AdderGate(2, 3),
    "subtractor": lambda: arithmetic.SubtractorGate(3),
    "multiplier": lambda: arithmetic.TruncatedMultiplierGate(2, 2, 1),
    "greater_than": lambda: arithmetic.GreaterThanGate(2),
    "equality": lambda: arithmetic.EqualityGate(2),
    "register_swap": lambda: arithmetic.RegisterSwapGate(2),
    "lookup": lambda: arithmetic.LookupGate([3, 0, 1, 2], 2),
}

RESULTS = {
    "comparison": lambda: api.compare(bowl, 3, infidelity=1e-2),
    "resources": lambda: AMPLIFIED().resources(),
    "norm": lambda: api.estimate_norm(bowl, 1, rtol=0.2, seed=1),
    "verification": lambda: api.verify(api.StatePrep(bowl, 1), bowl, shots=100, seed=1),
    "maximum": lambda: api.find_maximum(bowl, 2, shots=16, seed=1),
    "hardware_report": lambda: fitted()[1],
    "sampler": lambda: api.ExactSampler(default_shots=16, seed=1),
    "warning": lambda: api.CoarseGridWarning("The grid is coarse."),
}

# What the second release added.
COUNTERDIABATIC = {"schedule": "counterdiabatic", "infidelity": 0.02}
IN_T = {"optimize": "t", "infidelity": 0.02}
PROJECTOR = {"synthesis": "projector"}
ENTRIES = {1: 1, 6: -2, 11: 2j}
CORRELATED = stats.multivariate_normal(cov=0.3 ** abs(np.subtract.outer(range(7), range(7))))

STATE_PREPS_2 = {
    "sparse": prep(ENTRIES, 4, method="sparse"),
    "sparse_70": prep({1: 1, 2**69: 2j}, 70),
    "sparse_variables": prep({(0, 1): 1, (3, 2): -1}, (2, 2)),
    "sparse_vector": lambda: api.StatePrep(sparse.coo_array([[0, 1, 0, 0, 0, 0, 2, 0]]), 3),
    "schmidt": prep(noise(4), 4, method="schmidt"),
    "schmidt_complex": prep(spiral, 4, method="schmidt"),
    "long_rotation": prep(noise(12), 12, method="grover_rudolph"),
    "depth": prep(peak, 6, optimize="depth", infidelity=1e-2),
    "no_ancillas": prep(bowl, 3, max_ancillas=0),
    "padded": prep([3, 1, 2], 2, pad=True),
    "discrete": prep(stats.binom(7, 0.3), 3),
    "comb": prep(comb, 7, method="amplified", infidelity=1e-2),
    "wave_17": prep(lambda x: (1 + x) * np.exp(500j * x**2), 17, infidelity=1e-2),
    "seven_variables": prep(CORRELATED, (2,) * 7, infidelity=1e-2),
    "subclass": lambda: OwnPrep(bowl, 2),
    **{
        f"{method}_in_t": prep(bowl, 3, method=method, **IN_T)
        for method in (*METHODS, "lookup", "schmidt")
    },
    "sparse_in_t": prep(ENTRIES, 4, method="sparse", **IN_T),
    "complex_lookup_in_t": prep(spiral, 2, method="lookup", **IN_T),
    "function_40_in_t": prep(bowl, 40, method="mps", **IN_T),
}

ADIABATIC_2 = {
    **{
        f"counterdiabatic_{ancillas}": adiabatic(bowl, 2, ancillas=ancillas, **COUNTERDIABATIC)
        for ancillas in ("reset", "postselect", "reflect")
    },
    "counterdiabatic_complex": adiabatic(spiral, 2, ancillas="reflect", **COUNTERDIABATIC),
    "counterdiabatic_table": adiabatic(bowl, 2, oracle="table", **COUNTERDIABATIC),
    "counterdiabatic_32": adiabatic(stats.norm(), 32, ancillas="reflect", **COUNTERDIABATIC),
    "counterdiabatic_in_t": adiabatic(bowl, 2, ancillas="reflect", **COUNTERDIABATIC | IN_T),
    "envelope": adiabatic(stats.norm(), 4, infidelity=0.02, **UNITARY),
    "depth": adiabatic(bowl, 2, optimize="depth", **SHORT),
    "reset_in_t": adiabatic(bowl, 2, optimize="t", **SHORT),
}

EVOLUTIONS_2 = {
    "projector": lambda: api.Rank1Evolution(spiral, 2, 3, **PROJECTOR),
    "projector_20": lambda: api.Rank1Evolution(bowl, 20, 3, **PROJECTOR),
    "projector_in_t": lambda: api.Rank1Evolution(bowl, 2, 3, **PROJECTOR, **IN_T),
    "steps_in_t": lambda: api.Rank1Evolution(bowl, 1, 0.1, ancillas="reflect", **IN_T),
    "controlled_projector": lambda: api.Rank1Evolution(bowl, 2, 3, **PROJECTOR).control(2),
}

DERIVED_2 = {
    "tensor": lambda: api.StatePrep(bowl, 2).tensor(api.StatePrep(spiral, 2)),
    "reversed": lambda: AMPLIFIED().reverse_ops(),
    "reversed_adder": lambda: arithmetic.AdderGate(2).reverse_ops(),
    "rotation_inverse": lambda: api.FunctionRotation(bowl, 2).inverse(),
    "controlled_phase": lambda: api.FunctionPhase(bowl, 2).control(2, ctrl_state=1),
    "best_for_backend": lambda: api.best_for_backend(bowl, 3, GenericBackendV2(3, seed=0)),
}

GATES_2 = {
    f"{name}{suffix}": lambda name=name, f=f, n=n, keywords=keywords: getattr(api, name)(
        f, n, **keywords
    )
    for name in ("FunctionRotation", "FunctionPhase")
    for suffix, f, n, keywords in [
        ("", bowl, 3, {}),
        ("_kink", kink, 7, {}),
        ("_variables", lambda x, y: x * y, (1, 2), {"domain": (1, 2), "optimize": "depth"}),
        ("_table_in_t", noise(5), 5, {"optimize": "t", "max_error": 0.01}),
        ("_in_t", bowl, 2, {"optimize": "t", "max_error": 0.01}),
    ]
}

RESULTS_2 = {
    "expectation": lambda: api.expectation([1, 2], [1, 3], 1, rtol=0.2, seed=1),
    "integral": lambda: api.integrate(bowl, 2, method="amplitude", rtol=0.2, seed=1),
    "comparison_in_t": lambda: api.compare(bowl, 2, **IN_T),
    "resources_in_t": lambda: api.StatePrep(bowl, 2, **IN_T).resources(),
    "out_of_reach": lambda: api.OutOfReach("It is too long."),
    "not_unitary": lambda: api.NotUnitaryError("It has resets."),
    "too_large": lambda: api.SimulationTooLargeError("It is too wide."),
}

# The releases, oldest first, each with the cases that it is the first to build.
RELEASES = {
    "04c301e": {
        "state_prep": STATE_PREPS,
        "adiabatic": ADIABATIC,
        "filter": FILTERS,
        "evolution": EVOLUTIONS,
        "derived": DERIVED,
        "gate": GATES,
        "result": RESULTS,
    },
    "b4ef4d8": {
        "state_prep": STATE_PREPS_2,
        "adiabatic": ADIABATIC_2,
        "evolution": EVOLUTIONS_2,
        "derived": DERIVED_2,
        "gate": GATES_2,
        "result": RESULTS_2,
    },
}

# The cases that no release builds yet. Each kind that is added needs one.
UNRELEASED = {
    "controlled_adder": lambda: arithmetic.AdderGate(2).control(),
    "bound_template": lambda: api.StatePrepTemplate(1).assign_parameters([1, 2, 3]),
    "matrix_product_state": lambda: api.MatrixProductState([LOW_RANK, SPARSE]),
    "expectation_circuit": lambda: api.expectation_circuit([1, 2], [1, 3], 1, atol=0.01),
}


def releases_up_to(release):
    return list(RELEASES)[: list(RELEASES).index(release) + 1]


def cases_of(release):
    """The name and the builder of every case of this release and of those before it."""
    named = [
        (f"{group}.{name}", build)
        for commit in releases_up_to(release)
        for group, cases in RELEASES[commit].items()
        for name, build in cases.items()
    ]
    assert len(dict(named)) == len(named), "Two cases have one name."
    return dict(named)
