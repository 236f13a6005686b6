"""How the plugins are found, configured and called."""

import os
import subprocess
import sys

import dill
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import DiagonalGate, StatePreparation
from qiskit.quantum_info import Operator
from qiskit.transpiler.passes import HLSConfig
from qiskit.transpiler.passes.synthesis.plugin import high_level_synthesis_plugin_names

from qiskit_rank1.plugins import DiagonalPlugin, StatePreparationPlugin, synthesis
from tests.plugins.cases import assert_state, by_plugins, by_qiskit, config, cx, holding
from tests.reference import normalised, points

STATE = normalised(np.exp(points(3)))
ENTRIES = np.exp(2j * points(3))


def both_gates():
    circuit = holding(StatePreparation(STATE))
    circuit.append(DiagonalGate(ENTRIES), range(3))
    return circuit


def run_python(program, **environment):
    subprocess.run([sys.executable, "-c", program], check=True, env=os.environ | environment)


def test_they_are_installed_as_rank1_and_not_as_the_default():
    for gate in "state_preparation", "diagonal":
        assert high_level_synthesis_plugin_names(gate) == ["rank1"]
    named = HLSConfig(state_preparation=["rank1"], diagonal=[("rank1", {"max_error": 1e-4})])
    flat = by_qiskit(both_gates(), hls_config=named)
    assert_state(flat, STATE * ENTRIES)
    assert cx(flat) == 0 < cx(by_qiskit(both_gates()))


@pytest.mark.parametrize(
    ("gate", "options", "error", "message"),
    [
        ("state_preparation", {"max_error": 1e-3}, TypeError, "only option is 'infidelity'"),
        ("state_preparation", {"infidelity": 0}, ValueError, "infidelity=0 is out of range"),
        ("state_preparation", {"infidelity": "1e-3"}, TypeError, "must be a real number"),
        ("diagonal", {"max_error": 1e-3, "optimize": "t"}, TypeError, "no option 'optimize'"),
        ("diagonal", {"max_error": -1}, ValueError, "max_error=-1 is out of range"),
    ],
)
def test_bad_options(gate, options, error, message):
    plugin = DiagonalPlugin() if gate == "diagonal" else StatePreparationPlugin()
    with pytest.raises(error, match=message):
        by_qiskit(both_gates(), hls_config=HLSConfig(**{gate: [(plugin, options)]}))


def test_a_keyword_that_qiskit_adds_later_is_not_refused():
    circuit = DiagonalPlugin().run(DiagonalGate(ENTRIES), input_qubits=[0, 1, 2], novelty=1)
    np.testing.assert_allclose(Operator(circuit).data, np.diag(ENTRIES), atol=1e-10)


def test_a_state_is_declined_without_a_tracker():
    assert StatePreparationPlugin().run(StatePreparation(STATE)) is None


@pytest.mark.parametrize("option", [{"infidelity": 1e-10}, {"max_error": 1e-6}])
def test_an_accuracy_that_the_level_may_spoil_draws_a_warning(option):
    with pytest.warns(UserWarning, match="Transpile with optimization_level=1"):
        by_plugins(both_gates(), 2, **option)
    by_plugins(both_gates(), 1, **option)


@pytest.mark.parametrize("name", ["state_preparation", "diagonal"])
def test_another_gate_of_the_same_name_is_left_alone(name):
    impostor = QuantumCircuit(3, name=name)
    impostor.x(1)
    assert_state(by_plugins(holding(impostor.to_gate())), np.eye(8)[2])


def test_a_gate_that_recurs_is_designd_once():
    circuit = QuantumCircuit(9)
    for first in 0, 3, 0, 3:
        circuit.append(DiagonalGate(ENTRIES), range(first, first + 3))
    synthesis._design.cache_clear()
    by_plugins(circuit)
    assert synthesis._design.cache_info()[:2] == (3, 1)


def test_a_config_can_be_pickled_after_use():
    used = config(1e-4)
    by_qiskit(both_gates(), hls_config=used)
    assert dill.copy(used).methods["state_preparation"][0][1] == {"infidelity": 1e-4}


@pytest.mark.slow
def test_circuits_are_transpiled_in_parallel():
    run_python(
        """
from tests.plugins.cases import *
from tests.plugins.test_context import *
named = HLSConfig(state_preparation=[("rank1", {"infidelity": 1e-6})], diagonal=["rank1"])
by_qiskit(both_gates(), hls_config=named)
for flat in by_qiskit([both_gates(), both_gates()], hls_config=named, num_processes=2):
    assert_state(flat, STATE * ENTRIES)
    assert cx(flat) == 0
""",
        QISKIT_PARALLEL="TRUE",
    )


@pytest.mark.slow
def test_a_transpile_that_does_not_ask_for_them_loads_no_compiler():
    run_python(
        """
import sys
from qiskit import QuantumCircuit, transpile
circuit = QuantumCircuit(3)
circuit.initialize([0.6, 0, 0, 0, 0, 0, 0, 0.8])
transpile(circuit, basis_gates=["cx", "u"])
ours = {name.partition(".")[2] for name in sys.modules if name.startswith("qiskit_rank1.")}
assert ours == {"migration", "migration.old_names", "plugins"}, ours
"""
    )
