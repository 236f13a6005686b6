"""Preparation by phase estimation (the paper's Appendix D, Figure 9)."""

from __future__ import annotations

from qiskit.circuit import QuantumCircuit

from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes
from qiskit_rank1.core.validation import check_infidelity, check_integer
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, grid_options, read_function
from qiskit_rank1.rank1.filters.circuit import Filter

MAX_PHASE_QUBITS = 8
"""The largest phase register. Each of its qubits doubles the work of predicting the filter."""


@fill_docstring
class PhaseEstimationStatePrep(Filter, kind="PhaseEstimationStatePrep"):
    """Filter amplitudes proportional to f out of another state, by phase estimation.

    The time is set so that the target's phase reads exactly 1, and all other states read 0. The
    lowest phase qubit is flipped before it is measured, so success is every clbit reading 0.
    :class:`HadamardTestStatePrep` is the case of one phase qubit, and costs less.

    Args:
        {f}
        {num_state_qubits}
        {grid}
        initial: A circuit whose first qubits hold the start, by default ``|+>``. It may have
            ancillas, resets, and measurements that are postselected on 0.
        infidelity: The most that the state may differ from the ideal one, given success.
        oracle: ``"arithmetic"``, ``"table"``, ``"rotations"``, ``"formula"`` for f's own
            operations in reversible arithmetic, or ``"auto"`` for the cheapest.
        num_phase_qubits: The size of the phase register, at most 8.

    Attributes:
        {preparation_attributes}
        infidelity_is_bound: Whether ``initial`` is too large to simulate, so that ``infidelity``
            is the worst case for a start of its predicted fidelity.

    Raises:
        TypeError: If an argument has the wrong type.
        ValueError: If an argument is out of range, or the start is orthogonal to f.
        OutOfReach: If the circuit would pass a stated limit. It is a ``ValueError``.

    >>> prep = PhaseEstimationStatePrep(lambda x: x, 3, infidelity=1e-3)
    >>> prep.infidelity <= 1e-3, round(prep.success_probability, 1)
    (True, 0.7)
    """

    def __init__(
        self,
        f: FunctionLike,
        num_state_qubits: Sizes,
        *,
        initial: QuantumCircuit | None = None,
        domain: Domain | None = None,
        encoding: str = "pointwise",
        endpoint: bool = DEFAULT_ENDPOINT,
        grid_map: GridMap | None = None,
        pad: bool = False,
        infidelity: float = 1e-2,
        oracle: str = "auto",
        num_phase_qubits: int = 2,
    ) -> None:
        infidelity = check_infidelity(infidelity)
        count = check_integer("num_phase_qubits", num_phase_qubits, 1, MAX_PHASE_QUBITS)
        function = read_function(
            f,
            num_state_qubits,
            infidelity=infidelity,
            **grid_options(domain, encoding, endpoint, grid_map, pad),
        )
        super().__init__("phase_estimation", function, infidelity, initial, count, oracle)
