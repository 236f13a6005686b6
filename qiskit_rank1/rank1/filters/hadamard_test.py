"""Prepare a function by destructive interference."""

from __future__ import annotations

from qiskit.circuit import QuantumCircuit

from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes
from qiskit_rank1.core.validation import check_infidelity
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, read_function
from qiskit_rank1.rank1.filters.circuit import Filter


class HadamardTestStatePrep(Filter, kind="HadamardTestStatePrep"):
    """Filter amplitudes proportional to f out of another state, with one control qubit.

    The controlled evolution negates the target and nothing else, so a Hadamard test tells them
    apart. Success is every clbit reading 0, and its chance is the start's fidelity with the target.
    If that is poor and f has both signs, a first stage filters out the part of one sign.

    Args:
        f: A callable with one argument for each variable, an array of ``2**n`` samples, an
            ``{index: amplitude}`` dictionary, a SciPy sparse vector, a ``scipy.stats``
            distribution, or a :class:`FunctionOracle`.
        num_state_qubits: ``n``, or one size for each variable, the first on the lowest qubits.
        domain: ``(a, b)``, or one pair for each variable. The default is ``(0, 1)``, or for a
            distribution all but a negligible tail.
        encoding: ``"pointwise"`` for amplitudes ``f(x_j)``, or ``"integral"`` for the root of the
            mass of f in each cell.
        endpoint: Whether the last grid point is ``b``.
        grid_map: A map ``x = q(u)`` from the uniform grid on ``domain`` to the real points.
        pad: Whether to fill a short array with zeros along each axis.
        initial: A circuit whose first qubits hold the start, by default ``|+>``. It may have
            ancillas, resets, and measurements that are postselected on 0.
        infidelity: The most that the state may differ from the ideal one, given success.
        oracle: ``"arithmetic"``, ``"table"``, ``"rotations"``, or ``"auto"`` for the cheapest.

    Attributes:
        num_state_qubits: How many of the first qubits hold the state. Ancillas follow.
        infidelity: The predicted ``1 - <target|state|target>``, from all causes but noise.
        infidelity_is_estimate: Whether that rests on a sample of a grid too large to evaluate.
        success_probability: The chance that postselection succeeds, or 1 if there is none.
        method, oracle, steps, total_time, value_bits: What the compiler chose, or None.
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
            domain=domain,
            encoding=encoding,
            endpoint=endpoint,
            grid_map=grid_map,
            pad=pad,
        )
        super().__init__("hadamard_test", function, infidelity, initial, 1, oracle)
