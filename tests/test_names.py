"""Names that a reader, or an older pickle, must be able to rely on."""

import ast
import pickle
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import qiskit_rank1
from qiskit_rank1.migration import old_names

MODULES = [
    ast.parse(path.read_text("utf-8")) for path in Path(qiskit_rank1.__file__).parent.rglob("*.py")
]
STATEMENTS = [statement for module in MODULES for statement in module.body]


def test_no_two_classes_share_a_name():
    names = Counter(each.name.lstrip("_") for each in STATEMENTS if isinstance(each, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_each_constant_has_a_statement_of_its_own():
    targets = [each.targets[0] for each in STATEMENTS if isinstance(each, ast.Assign)]
    assert [ast.unparse(each) for each in targets if isinstance(each, ast.Tuple)] == []


def load_by_name(module, name):
    return pickle.loads(f"cqiskit_rank1.{module}\n{name}\n.".encode())


def test_every_name_of_format_1_leads_to_a_class():
    qiskit_rank1.Stored("program")  # A pickle has named one of our classes before it gets so far.
    for module, names in [*old_names._KINDS.items(), *old_names._PATHS.items()]:
        for name in names:
            assert isinstance(load_by_name(module, name), type), (module, name)


@pytest.mark.parametrize(
    "path",
    [
        "applications.estimate.Estimate",
        "applications.expectation.expectation",
        "applications.integration.integrate",
        "applications.norms.estimate_norm",
        "applications.postselection.keep_successful",
        "applications.sampling.Maximum",
        "applications.sampling.find_maximum",
        "applications.sampling.importance_sample",
        "applications.sampling.sample",
        "applications.verification.verify",
        "evolution.lemma_step.Rank1StepGate",
        "evolution.one_sparse.OneSparseGate",
        "functions.reading.filling.filling_ratio",
        "hardware.best.best_for_backend",
        "hardware.fitting.fit_to_backend",
        "hardware.report.HardwareReport",
        "methods.adiabatic.state_prep.AdiabaticStatePrep",
        "methods.comparison.compare",
        "methods.filtering.hadamard_test.HadamardTestStatePrep",
        "methods.filtering.phase_estimation.PhaseEstimationStatePrep",
        "methods.rank1_evolution.circuit.Rank1Evolution",
        "methods.state_prep.StatePrep",
        "oracles.angle_gates.FunctionPhase",
        "oracles.function.FunctionOracle",
        "oracles.matrix.EntryOracle",
        "resources.Resources",
        "simulation.result.simulate",
        "simulation.sampler.ExactSampler",
    ],
)
def test_a_public_name_that_a_release_pickled_by_its_module_still_loads(path):
    module, _, name = path.rpartition(".")
    assert load_by_name(module, name) is getattr(qiskit_rank1, name)


def test_each_part_is_imported_only_when_it_is_needed():
    program = """
import sys, qiskit_rank1
assert "qiskit" not in sys.modules
qiskit_rank1.StatePrep(lambda x: 1 + x**2, 20)
assert not {"qiskit_aer", "scipy.stats", "qiskit_rank1.applications"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
