"""Prepare a function by phase estimation."""

from __future__ import annotations

from typing import Any

from qiskit.circuit import QuantumCircuit

from qiskit_rank1.functions.intake import read_function
from qiskit_rank1.methods.filtering.circuit import Filter
from qiskit_rank1.validation import check_infidelity, check_integer

MAX_PHASE_QUBITS = 8


class PhaseEstimationStatePrep(Filter):
    """Filter amplitudes proportional to f out of another state, by phase estimation.

    The time is set so that the target's phase reads exactly 1, and all other states read 0. The
    lowest phase qubit is flipped before it is measured, so success is every clbit reading 0.

    The other arguments are as for :class:`HadamardTestStatePrep`, which is the case of one phase
    qubit and costs less.

    Args:
        num_phase_qubits: The size of the phase register.

    >>> prep = PhaseEstimationStatePrep(lambda x: x, 3, infidelity=1e-3)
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
        num_phase_qubits: int = 2,
    ) -> None:
        infidelity = check_infidelity(infidelity)
        count = check_integer("num_phase_qubits", num_phase_qubits, 1, MAX_PHASE_QUBITS)
        function = read_function(
            f,
            num_state_qubits,
            infidelity=infidelity,
            domain=domain,
            encoding=encoding,
            endpoint=endpoint,
            grid_map=grid_map,
        )
        super().__init__("phase_estimation", function, infidelity, initial, count, oracle)
