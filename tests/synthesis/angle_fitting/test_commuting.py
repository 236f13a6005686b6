import numpy as np
import pytest

from qiskit_rank1.synthesis.angle_fitting.commuting import in_fewer_layers
from qiskit_rank1.synthesis.angle_fitting.disentangler import Disentangler, layers


@pytest.mark.parametrize("axes", [1, 2])
def test_commuting_gates_share_layers(axes):
    rng = np.random.default_rng(axes)
    pairs = np.tile(np.arange(5), 2)[:, None] + np.arange(2)
    angles = rng.uniform(-3, 3, (26, axes))
    angles[:20, -1] = np.pi * rng.integers(-2, 3, 20)
    angles[[10, 13], -1] = 0.4
    circuit = Disentangler(pairs, angles)
    shallow = in_fewer_layers(circuit, 1e-9)
    assert max(layers(shallow.pairs.tolist())) < max(layers(pairs.tolist()))
    # Both take the same state to 0.
    assert abs(np.vdot(*(each.apply(np.eye(64))[0] for each in (circuit, shallow)))) > 1 - 1e-12
