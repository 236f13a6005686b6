"""The cosine-sine recursion, against the matrix of a site."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from scipy.linalg import expm

from qiskit_rank1.methods.mps.given.wide_sites import RotationSite, fitted_steps
from qiskit_rank1.methods.mps.sites import CosineSine
from qiskit_rank1.methods.schmidt.writing import write_steps

RNG = np.random.default_rng(0)
NOISE = RNG.normal(size=(2, 8, 8))

BLOCKS = {
    "real": np.linalg.qr(NOISE)[0] * [[[1] * 7 + [-1]], [[1] * 8]],
    "complex": np.linalg.qr(NOISE + 1j * NOISE[::-1, ::-1])[0],
    "permutations": np.eye(8)[[RNG.permutation(8), np.arange(8)]],
    "nearly the identity": expm(1e-7 * (NOISE - NOISE.swapaxes(1, 2))),
}


@pytest.mark.parametrize("steps_of", [fitted_steps, lambda site: RotationSite.of(site).steps])
@pytest.mark.parametrize("blocks", BLOCKS.values(), ids=BLOCKS)
def test_the_steps_make_the_isometry(blocks, steps_of):
    angles = np.linspace(0, np.pi, 8)
    isometry = np.vstack([blocks[0] * np.cos(angles / 2), blocks[1] * np.sin(angles / 2)])
    site = CosineSine(angles, tuple(blocks))
    circuit = QuantumCircuit(4)
    write_steps(steps_of(site), 4, np.inf).write_to(circuit)
    assert np.allclose(Operator(circuit.reverse_bits()).data[:, :8], isometry, atol=1e-7, rtol=0)
    for form in (site, RotationSite.of(site)):
        assert np.allclose(form.apply(isometry), np.eye(16, 8), atol=1e-7, rtol=0)
