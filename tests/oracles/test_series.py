"""Walsh series and their encodings, against the definition written out with Python's integers."""

import numpy as np
import pytest

from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.functions.carrier import Carrier
from qiskit_rank1.functions.fitting.piecewise import exponents_up_to
from qiskit_rank1.functions.grid import all_indices
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.value_encoding import ROOT, Cell
from qiskit_rank1.oracles.planning.walsh.carrier import phase_terms
from qiskit_rank1.oracles.planning.walsh.packets import packet_encoding
from qiskit_rank1.oracles.planning.walsh.series import (
    IndexSeries,
    coarsest_first,
    series_encoding,
    values_in_cells,
)
from qiskit_rank1.oracles.planning.walsh.truncation import walsh_encoding


def decode(encoding, joint_indices):
    """The argument and the value at each index, from the meaning of the encoding's fields."""
    arguments, values = [], []
    for index in joint_indices:
        argument = sum((index >> place & 1) << k for k, place in enumerate(encoding.read))
        size = len(encoding.read)
        inside = [argument >> size - cell.depth == cell.prefix for cell in encoding.cells]
        argument += sum(is_inside << size + k for k, is_inside in enumerate(inside))
        signs = [(-1) ** (argument & mask).bit_count() for mask in encoding.masks]
        arguments.append(argument)
        values.append(encoding.constant + encoding.coefficients @ signs)
    return arguments, np.array(values)


@pytest.mark.parametrize("cells", [[ROOT], [Cell(1, 0), Cell(2, 2), Cell(2, 3)]])
def test_the_encoding_of_more_than_64_bits_has_the_values_of_its_series(cells):
    rng, bits = np.random.default_rng(0), (40, 40, 40)
    order = coarsest_first(bits)
    pieces = {
        cell: IndexSeries(rng.integers(2**39, size=(6, 3), dtype=np.uint64), rng.normal(size=6))
        for cell in cells
    }
    points = rng.integers(2**40, size=(50, 3), dtype=np.uint64)
    joint = [x + (y << 40) + (z << 80) for x, y, z in points.tolist()]
    encoding = series_encoding(pieces, bits, order)
    assert encoding.width > 64
    np.testing.assert_allclose(decode(encoding, joint)[1], values_in_cells(pieces, order, points))


@pytest.mark.parametrize("in_cells", [False, True])
def test_an_encoding_records_its_arguments_and_values_at_the_sample(in_cells):
    x, y = (all_indices((3, 7)) / [8, 128]).T
    sampled = SampledFunction.whole((3, 7), x + np.sqrt(abs(y - 0.3)))
    encoding = (
        packet_encoding(sampled, 1e-4, CX_COUNT) if in_cells else walsh_encoding(sampled, 1e-4)
    )
    arguments, values = decode(encoding, range(2**10))
    assert bool(encoding.cells) == in_cells
    assert encoding.words.tolist() == arguments
    np.testing.assert_allclose(encoding.values, values, atol=1e-12)
    assert np.mean((values - sampled.values) ** 2) <= 1e-4


def test_the_terms_of_a_carrier_lose_what_they_report():
    bits, exponents = (4, 5), exponents_up_to(4, 2)
    coefficients = 30 * np.random.default_rng(0).normal(size=len(exponents))
    carrier = Carrier(bits, np.array([3, 20], np.uint64), exponents, coefficients)
    terms = phase_terms(carrier, SampledFunction.whole(bits, np.ones(2**9)), 1e-4, True)
    misses = decode(terms.encoding, range(2**9))[1] - carrier(all_indices(bits))
    assert 1 - np.exp(1j * misses).mean().real ** 2 == pytest.approx(terms.error)
    assert 0 < terms.error <= 1e-4
