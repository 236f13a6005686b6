"""Slow libraries load only when a call needs them. Each test runs in a fresh process."""

import subprocess
import sys

import pytest

SLOW = {"qiskit_aer", "scipy.stats", "matplotlib", "qiskit_ibm_runtime"}


def modules_after(script):
    """The names of all modules that are loaded once the script has run."""
    command = [sys.executable, "-c", f"{script}\nimport sys; print(*sys.modules)"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.slow
def test_help_loads_no_simulator_and_no_slow_library():
    loaded = modules_after("from qiskit_rank1.cli import main; assert main(['--help']) == 0")
    assert "qiskit_rank1.cli.arguments" in loaded
    assert not loaded & {*SLOW, "qiskit_rank1.simulation", "qiskit_rank1.applications"}
    assert not loaded & {"scipy.optimize", "scipy.interpolate", "scipy.cluster", "scipy.special"}


@pytest.mark.slow
def test_compiling_and_verifying_load_no_slow_library():
    loaded = modules_after(
        "from qiskit_rank1 import *\n"
        "from qiskit_rank1.cli import main\n"
        "assert main(['1 + x', '--qubits', '2', '--method', 'mps']) == 0\n"
        "verify(StatePrep([1, 2], 1), [1, 2], shots=16, seed=1)"
    )
    assert "qiskit_rank1.simulation.simulator_choice" in loaded
    assert not loaded & SLOW
