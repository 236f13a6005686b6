"""Preparation by interference in a Hadamard test (the paper's Appendix E, Figure 10)."""

from __future__ import annotations

from qiskit.circuit import QuantumCircuit

from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes
from qiskit_rank1.core.validation import check_infidelity
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, grid_options, read_function
from qiskit_rank1.rank1.filters.circuit import Filter


@fill_docstring
class HadamardTestStatePrep(Filter, kind="HadamardTestStatePrep"):
    """Filter amplitudes proportional to f out of another state, with one control qubit.

    The controlled evolution negates the target and nothing else, so a Hadamard test tells them
    apart. Success is every clbit reading 0, and its chance is the start's fidelity with the target.
    If that is poor and f has both signs, a first stage filters out the part of one sign.

    Args:
        {f}
        {num_state_qubits}
        {grid}
        initial: A circuit whose first qubits hold the start, by default ``|+>``. It may have
            ancillas, resets, and measurements that are postselected on 0.
        infidelity: The most that the state may differ from the ideal one, given success.
        oracle: ``"arithmetic"``, ``"table"``, ``"rotations"``, ``"formula"`` for f's own
            operations in reversible arithmetic, or ``"auto"`` for the cheapest.

    Attributes:
        {preparation_attributes}
        infidelity_is_bound: Whether ``initial`` is too large to simulate, so that ``infidelity``
            is the worst case for a start of its predicted fidelity.

    Raises:
        TypeError: If an argument has the wrong type.
        ValueError: If an argument is out of range, or the start is orthogonal to f.
        OutOfReach: If the circuit would pass a stated limit. It is a ``ValueError``.

    >>> prep = HadamardTestStatePrep(lambda x: x, 3, infidelity=1e-3)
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
    ) -> None:
        infidelity = check_infidelity(infidelity)
        function = read_function(
            f,
            num_state_qubits,
            infidelity=infidelity,
            **grid_options(domain, encoding, endpoint, grid_map, pad),
        )
        super().__init__("hadamard_test", function, infidelity, initial, 1, oracle)
