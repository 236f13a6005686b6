import numpy as np
import pytest
from qiskit import QuantumCircuit

from qiskit_rank1 import (
    AdiabaticStatePrep,
    FunctionOracle,
    HadamardTestStatePrep,
    Rank1Evolution,
    StatePrep,
    estimate_norm,
    filling_ratio,
    find_maximum,
    integrate,
    simulate,
    verify,
)
from qiskit_rank1.arithmetic import LookupGate
from tests.reference import FAST, assert_promise, run_registers

TABLE = np.array([3, 7, 0, 4, 1, 6, 2, 5])


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("meaning", "values"),
    [
        ({}, TABLE),
        ({"signed": True}, (TABLE ^ 4) - 4),
        ({"scale": 0.5, "offset": -3}, TABLE / 2 - 3),
    ],
)
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (AdiabaticStatePrep, {"infidelity": 0.05}),
        (AdiabaticStatePrep, {"infidelity": 1e-2, "synthesis": "lemma", **FAST}),
        (StatePrep, {"infidelity": 1e-6, "method": "amplified"}),
        (StatePrep, {"infidelity": 1e-6}),
    ],
)
def test_a_users_circuit_is_loaded(meaning, values, kind, options):
    oracle = FunctionOracle.from_circuit(LookupGate(TABLE.tolist(), 3), 3, 3, **meaning)
    assert [oracle.decode(word) for word in TABLE] == values.tolist()
    assert_promise(kind(oracle, 3, **options), values, options["infidelity"])


@pytest.mark.parametrize("method", ["amplified", "adiabatic"])
def test_relative_phases_in_the_oracle_do_no_harm(method):
    circuit = QuantumCircuit(4)
    circuit.rccx(0, 1, 2)
    circuit.cx(0, 3)
    circuit.t(1)
    prep = StatePrep(FunctionOracle.from_circuit(circuit, 2, 2, offset=1), 2, method=method)
    assert_promise(prep, [1, 3, 1, 4], 1e-4)


@pytest.mark.parametrize("method", ["amplified", "adiabatic"])
def test_pseudo_random_amplitudes(method):
    oracle = FunctionOracle.pseudo_random(6, value_bits=4)
    outputs = run_registers(oracle, (6, 4), [(j,) for j in range(64)])
    values = [oracle.decode(value) for _, value in outputs]
    assert_promise(StatePrep(oracle, 6, infidelity=1e-3, method=method), values, 1e-3)


def test_pseudo_random_amplitudes_need_no_table_at_32_qubits():
    prep = StatePrep(FunctionOracle.pseudo_random(32), 32, infidelity=1e-6)
    assert (prep.method, prep.steps, prep.infidelity_is_estimate) == ("amplified", 3, True)
    assert prep.resources().cx < 12_000


def top_bits_oracle(**moments):
    """f is 1 to 4, by the top two of 17 bits: mean 2.5 and mean square 7.5."""
    circuit = QuantumCircuit(19)
    circuit.cx([15, 16], [17, 18])
    return FunctionOracle.from_circuit(circuit, 17, 2, offset=1, **moments)


def test_sampled_norms_add_their_uncertainty_and_stated_ones_do_not():
    sampled = StatePrep(top_bits_oracle(), 17, infidelity=2e-3)
    with pytest.warns(UserWarning, match="infidelity=1e-09 is below"):
        stated = StatePrep(top_bits_oracle(mean_square=7.5, mean=2.5), 17, infidelity=1e-9)
    assert stated.infidelity <= 1e-9 < 1e-5 < sampled.infidelity <= 2e-3
    assert simulate(sampled).infidelity <= sampled.infidelity


def test_wrong_stated_norms_are_refused():
    with pytest.raises(ValueError, match="disagrees"):
        StatePrep(top_bits_oracle(mean_square=9), 17)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda c: c.cx(0, 3), "dirty"),
        (lambda c: c.cx(0, 1), "changes its index"),
        (lambda c: c.h(2), "basis states"),
        (lambda c: c.reset(3), "unitary"),
    ],
)
def test_a_circuit_that_is_no_oracle_is_refused(write, cause):
    circuit = QuantumCircuit(4)
    circuit.cx(0, 2)
    write(circuit)
    with pytest.raises(ValueError, match=cause):
        StatePrep(FunctionOracle.from_circuit(circuit, 2, 1), 2)


def test_an_oracle_of_ours_keeps_its_grid_unless_another_is_given():
    oracle = FunctionOracle(
        np.exp, 2, domain=(0, 3), endpoint=True, grid_map=np.square, value_bits=6
    )
    np.testing.assert_allclose(StatePrep(oracle, 2).grid(), [0, 1, 4, 9])
    with pytest.warns(UserWarning, match="another grid"):
        np.testing.assert_allclose(StatePrep(oracle, 2, domain=(1, 4)).grid(), [1, 4, 9, 16])


def all_ones(bits, **meaning):
    circuit = QuantumCircuit(bits + 1)
    circuit.mcx(list(range(bits)), bits)
    return FunctionOracle.from_circuit(circuit, bits, 1, offset=1, **meaning)


def test_a_toffoli_of_many_controls_is_run_as_written():
    target = StatePrep(all_ones(16, scale=2), 16, infidelity=1e-2).target_state().data
    assert target[-1] / target[:-1] == pytest.approx(3)


@pytest.mark.parametrize("moments", [{}, {"mean_square": 1 + (1001**2 - 1) / 2**24}])
def test_a_large_value_too_rare_to_sample_is_not_ruled_out(moments):
    with pytest.raises(ValueError, match=r"too uncertain|too rare"):
        StatePrep(all_ones(24, scale=1000, **moments), 24, infidelity=1e-2)


@pytest.mark.parametrize(
    "use",
    [
        HadamardTestStatePrep,
        estimate_norm,
        lambda oracle, n: Rank1Evolution(oracle, n, 0.1),
        lambda oracle, n: verify(QuantumCircuit(n), oracle),
    ],
)
@pytest.mark.slow
def test_nothing_else_rules_it_out_either(use):
    with pytest.raises(ValueError, match="too uncertain"):
        use(all_ones(24, scale=1e4), 24)


@pytest.mark.parametrize("use", [integrate, find_maximum])
def test_what_needs_another_oracle_says_so(use):
    with pytest.raises(ValueError, match="Pass f as a callable"):
        use(FunctionOracle.pseudo_random(24), 24)


def test_the_filling_ratio_of_an_oracle():
    assert filling_ratio(all_ones(2, scale=3)) == pytest.approx(7 / 16)
