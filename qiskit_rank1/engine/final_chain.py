"""Read amplitudes, probabilities or a fidelity from a state that ``chain_state`` has found."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qiskit_rank1.engine import memory
from qiskit_rank1.engine.bit_slices import Amplitudes
from qiskit_rank1.engine.state import row_weights

_WORKING_COPIES = 3
"""A step of a contraction holds its result, and two copies of it for a QR decomposition."""


@dataclass(frozen=True)
class FinalChain:
    """The final state of a unitary circuit, with the methods of ``FinalState``.

    Attributes:
        cores: Right-canonical cores, one for each wire in ``order``.
    """

    cores: list[Amplitudes]
    order: list[int]
    max_memory: float
    success_probability = 1.0
    is_unitary = True

    def factor(self, qubits: Sequence[int]) -> Amplitudes:
        """Return L, of shape ``(2**len(qubits), rank)``, whose L L^dagger is the reduced state."""
        return self._contract(qubits)

    def probabilities(self, qubits: Sequence[int]) -> NDArray[np.float64]:
        """Return the probability of each value of some qubits."""
        return row_weights(self._contract(qubits, is_coherent=False))

    def amplitudes(self, qubits: Sequence[int]) -> Amplitudes:
        """Return the amplitudes on some qubits, with all others at 0."""
        return self._contract(qubits, others_zero=True)[:, 0]

    def infidelity(self, target: Amplitudes, qubits: Sequence[int], *, others_zero: bool) -> float:
        """Return 1 - <target|rho|target>, with the other qubits at 0 or else traced out."""
        overlaps = target.conj() @ self._contract(qubits, others_zero=others_zero)
        return max(0.0, float(1 - row_weights(overlaps) / row_weights(target)))

    def _contract(
        self, qubits: Sequence[int], *, others_zero: bool = False, is_coherent: bool = True
    ) -> Amplitudes:
        """Return a row for each value of the qubits, and a column for each term of their mixture.

        Args:
            is_coherent: Whether the rows' inner products are needed, and not only their norms.
        """
        sites = [self.order.index(qubit) for qubit in qubits]
        head: Amplitudes = np.ones((1, 1, 1), np.complex128)  # Over (value, term, bond).
        # The cores after the last site are isometries, so tracing them out takes no work.
        for site, core in enumerate(self.cores[: None if others_zero else max([-1, *sites]) + 1]):
            values, terms, bond = len(head), head.shape[1], core.shape[2]
            # Even the least that the result can have is checked now, so that a refusal is quick.
            entries = max(2 * values * terms * bond, 1 << len(sites))
            memory.require(
                _WORKING_COPIES * memory.AMPLITUDE_BYTES * entries,
                self.max_memory,
                f"A dense result on {len(sites)} qubits",
                "ask for fewer qubits",
            )
            head = np.tensordot(head, core, 1)
            if site in sites:
                head = head.swapaxes(1, 2).reshape(2 * values, terms, bond)
            elif others_zero:
                head = head[:, :, 0]
            elif is_coherent:
                rows = np.moveaxis(head, 0, 2).reshape(2 * terms, -1)
                head = _triangle(rows).reshape(-1, values, bond).swapaxes(0, 1)
            else:
                head = _triangle(head.reshape(values, 2 * terms, bond))
        axes = [*map(sorted(sites).index, reversed(sites)), len(sites)]
        return head.reshape(*[2] * len(sites), -1).transpose(axes).reshape(len(head), -1)


def _triangle(matrices: Amplitudes) -> Amplitudes:
    """Return matrices with no more rows than columns, whose columns keep their inner products."""
    return np.asarray(np.linalg.qr(matrices, "r"))
