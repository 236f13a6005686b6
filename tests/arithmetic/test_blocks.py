import itertools
import random

import numpy as np
import pytest

from qiskit_rank1.arithmetic import (
    AdderGate,
    EqualityGate,
    GreaterThanGate,
    LookupGate,
    RegisterSwapGate,
    SubtractorGate,
    TruncatedMultiplierGate,
)
from qiskit_rank1.arithmetic.comparison import ZeroReflectionGate
from qiskit_rank1.arithmetic.hashing import HashGate
from qiskit_rank1.arithmetic.multiplication import CentredMultiplierGate
from qiskit_rank1.arithmetic.offset import OffsetGate
from qiskit_rank1.arithmetic.polar import PolarGate
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.engine import map_basis_states
from tests.reference import run_registers


def inputs(*widths):
    """Every input at small widths. At large ones, seeded random inputs and the extremes."""
    if sum(widths) <= 12:
        return list(itertools.product(*(range(2**width) for width in widths)))
    rng = random.Random(sum(widths))
    extremes = itertools.product(*((0, 1, 2**width - 1) for width in widths))
    return [*extremes, *(tuple(rng.getrandbits(width) for width in widths) for _ in range(200))]


@pytest.mark.parametrize(
    "widths", [(1, 1), (1, 4), (2, 2), (3, 4), (3, 7), (5, 5), (64, 64), (20, 70)]
)
@pytest.mark.parametrize(("gate", "sign"), [(AdderGate, 1), (SubtractorGate, -1)])
def test_addition_and_subtraction(gate, sign, widths):
    rows = inputs(*widths)
    expected = [(a, (b + sign * a) % 2 ** widths[1]) for a, b in rows]
    assert run_registers(gate(*widths), widths, rows) == expected


@pytest.mark.parametrize("bits", [1, 2, 3, 5, 48])
def test_comparison_equality_and_swap(bits):
    widths = (bits, bits, 1)
    rows = inputs(*widths)
    rows += [(x, x ^ flip, b) for x, _, b in rows[:50] for flip in (0, 1, 2 ** (bits - 1))]
    assert run_registers(GreaterThanGate(bits), widths, rows) == [
        (x, y, b ^ (x > y)) for x, y, b in rows
    ]
    assert run_registers(EqualityGate(bits), widths, rows) == [
        (x, y, b ^ (x == y)) for x, y, b in rows
    ]
    swapped = [(y, x, 1) if b else (x, y, 0) for x, y, b in rows]
    assert run_registers(RegisterSwapGate(bits), widths, rows) == swapped


@pytest.mark.parametrize("widths", [(1, 1), (1, 3), (3, 1), (4, 4), (5, 6), (8, 8), (32, 24)])
def test_full_product(widths):
    rows = inputs(*widths)
    outputs = run_registers(TruncatedMultiplierGate(*widths), (*widths, sum(widths)), rows)
    assert outputs == [(a, b, a * b) for a, b in rows]


@pytest.mark.parametrize(("bits", "dropped"), [(3, 1), (4, 3), (4, 6), (5, 5), (24, 20)])
def test_truncated_product_is_within_its_stated_error(bits, dropped):
    rows = inputs(bits, bits)
    gate = TruncatedMultiplierGate(bits, bits, dropped)
    for (a, b), output in zip(
        rows, run_registers(gate, (bits, bits, 2 * bits - dropped), rows), strict=True
    ):
        assert output[:2] == (a, b)
        assert 0 <= a * b / 2**dropped - output[2] < min(bits, dropped)


@pytest.mark.parametrize(("bits", "rows"), [(2, 1), (5, 2), (6, 5), (20, 19)])
def test_centred_product_is_within_half_a_unit_a_row(bits, rows):
    cases = inputs(bits, rows)
    outputs = run_registers(CentredMultiplierGate(bits, rows), (bits, rows, bits), cases)
    middle = sum(2 ** (bits - row) - 1 for row in range(1, rows + 1)) / 2
    for (a, t), output in zip(cases, outputs, strict=True):
        exact = (a - (2**bits - 1) / 2) * ((2 * t + 1) / 2**rows - 1)
        assert output[:2] == (a, t)
        assert abs(output[2] - middle - exact) <= rows / 2


@pytest.mark.parametrize(("size", "word_bits"), [(1, 2), (2, 1), (5, 3), (16, 4), (300, 70)])
def test_lookup(size, word_bits):
    rng = random.Random(size)
    table = [rng.getrandbits(word_bits) for _ in range(size)]
    widths = (max(size - 1, 1).bit_length(), word_bits)
    rows = inputs(*widths)
    expected = [(j, v ^ (table[j] if j < size else 0)) for j, v in rows]
    assert run_registers(LookupGate(table, word_bits), widths, rows) == expected


def test_lookup_skips_runs_of_equal_words():
    assert count_resources(LookupGate([5] * 192 + [2] * 64, 3)).toffoli == 2


@pytest.mark.parametrize("bits", range(1, 10))
def test_zero_reflection(bits):
    gate = ZeroReflectionGate(bits)
    outputs, phases = map_basis_states(gate, range(2**bits))
    assert outputs == list(range(2**bits))
    np.testing.assert_allclose(phases, [1] + [-1] * (2**bits - 1), atol=1e-12)
    assert gate.num_qubits <= bits + 1


@pytest.mark.parametrize(("size", "bits"), [(1, 1), (1, 3), (2, 2), (2, 4), (3, 3), (3, 5)])
def test_offset(size, bits):
    for offset in range(1, 2**bits):
        rows = [(j,) for j in range(2**size)]
        expected = [((j + offset) % 2**bits,) for (j,) in rows]
        assert run_registers(OffsetGate(offset, size, bits), [bits], rows) == expected


def test_polar_form():
    bits, rng = 18, np.random.default_rng(0)
    numbers = rng.integers(-(2**15), 2**15, (200, 2))
    gate = PolarGate(bits)
    weights = np.array(gate.phase_weights)
    outputs = run_registers(gate, (bits, bits, len(weights)), (numbers % 2**bits).tolist())
    for (x, y), (magnitude, _, turns) in zip(numbers, outputs, strict=True):
        phase = gate.phase_offset + weights @ (turns >> np.arange(len(weights)) & 1)
        assert abs(magnitude * np.exp(1j * phase) - complex(x, y)) < 3 * bits


def test_hash_is_a_permutation_that_scrambles():
    outputs = run_registers(HashGate(10, 10, seed=3), (10, 10), [(j,) for j in range(1024)])
    assert [j for j, _ in outputs] == list(range(1024))
    hashes = np.array([h for _, h in outputs])
    assert sorted(hashes) == list(range(1024))
    assert abs(np.corrcoef(hashes[1:], hashes[:-1])[0, 1]) < 0.15


@pytest.mark.parametrize(
    ("gate", "most_cx"),
    [
        (TruncatedMultiplierGate(8, 8), 906),
        (AdderGate(16), 150),
        (GreaterThanGate(16), 160),
        (ZeroReflectionGate(10), 49),
    ],
)
def test_cost_ceilings(gate, most_cx):
    assert count_resources(gate).cx <= most_cx


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: AdderGate(4, 3), "target_bits"),
        (lambda: TruncatedMultiplierGate(2, 2, 3), "dropped_bits"),
        (lambda: LookupGate([8], 3), "word"),
        (lambda: GreaterThanGate(0), "bits"),
    ],
)
def test_bad_sizes(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
