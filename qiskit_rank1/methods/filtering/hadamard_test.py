"""Prepare a function by destructive interference."""

from __future__ import annotations

from typing import Any

from qiskit.circuit import QuantumCircuit

from qiskit_rank1.functions.intake import read_function
from qiskit_rank1.methods.filtering.circuit import Filter
from qiskit_rank1.validation import check_infidelity


class HadamardTestStatePrep(Filter):
    """Filter amplitudes proportional to f out of another state, with one control qubit.

    The controlled evolution negates the target and nothing else, so a Hadamard test tells them
    apart. Success is every clbit reading 0, and its chance is the start's fidelity with the target.
    If that is poor and f has both signs, a first stage filters out the part of one sign.

    f, the grid and ``oracle`` are as for :class:`AdiabaticStatePrep`.

    Args:
        initial: A circuit whose first qubits hold the start, by default ``|+>``. It may have
            ancillas, resets, and measurements that are postselected on 0.
        infidelity: The most that the state may differ from the ideal one, given success.

    >>> prep = HadamardTestStatePrep(lambda x: x, 3, infidelity=1e-3)
    >>> prep.infidelity <= 1e-3, round(prep.success_probability, 1)
    (True, 0.7)
    """

    def __init__(
        self,
        f: Any,
        num_state_qubits: Any,
        *,
        initial: QuantumCircuit | None = None,
        domain: Any = None,
        encoding: str = "pointwise",
        endpoint: bool = False,
        grid_map: Any = None,
        infidelity: float = 1e-2,
        oracle: str = "auto",
    ) -> None:
        infidelity = check_infidelity(infidelity)
        function = read_function(
            f,
            num_state_qubits,
            infidelity=infidelity,
            domain=domain,
            encoding=encoding,
            endpoint=endpoint,
            grid_map=grid_map,
        )
        super().__init__("hadamard_test", function, infidelity, initial, 1, oracle)
