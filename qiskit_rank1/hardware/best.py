"""Search for the preparation that leaves the best state on a noisy device."""

from __future__ import annotations

import logging
import math
from typing import cast

from qiskit.circuit import Gate
from qiskit.providers import BackendV2

from qiskit_rank1.aliases import Domain, FunctionLike, GridMap, Sizes, Window
from qiskit_rank1.cost_model import CX_COUNT
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, read_function
from qiskit_rank1.hardware.fitting import check_backend, fit_to_backend
from qiskit_rank1.hardware.targets import usable_width, without_dead_couplers
from qiskit_rank1.methods.state_prep import StatePrep
from qiskit_rank1.methods.table import METHODS
from qiskit_rank1.progress import progress
from qiskit_rank1.validation import OutOfReach

_logger = logging.getLogger(__name__)

_SEARCHED = (
    "auto",
    *(name for name, row in METHODS.items() if row.suits(CX_COUNT) and not row.overhead.toffoli),
)
"""A method with more CX may still route better, but not one that needs an oracle's ancillas."""

_ROUGHEST, _FINEST = 0.9, 1e-4
"""The range of infidelities. The finest is ``StatePrep``'s default, so the grid is its grid."""

_REFINEMENT = 0.6
"""Each request is for this part of the last circuit's ratio of infidelity to fidelity."""


def best_for_backend(
    f: FunctionLike,
    num_state_qubits: Sizes,
    backend: BackendV2,
    *,
    domain: Domain | None = None,
    encoding: str = "pointwise",
    endpoint: bool = DEFAULT_ENDPOINT,
    grid_map: GridMap | None = None,
    window: Window | None = None,
    pad: bool = False,
) -> StatePrep:
    """The preparation of f with the highest expected fidelity on a backend. Nothing is run or sent.

    Under noise a rougher and shorter circuit often leaves the better state. This searches the
    method, ``optimize`` and the infidelity, and judges by the report of :func:`fit_to_backend`.

    Args:
        f: A callable with one argument for each variable, an array of ``2**n`` samples, an
            ``{index: amplitude}`` dictionary, a SciPy sparse vector, a ``scipy.stats``
            distribution, or a :class:`FunctionOracle`.
        num_state_qubits: ``n``, or one size for each variable, the first on the lowest qubits.
        backend: Any ``BackendV2`` that gives error rates, such as ``FakeKingston()``.
        domain: ``(a, b)``, or one pair for each variable. The default is ``(0, 1)``, or for a
            distribution all but a negligible tail.
        encoding: ``"pointwise"`` for amplitudes ``f(x_j)``, or ``"integral"`` for the root of the
            mass of f in each cell.
        endpoint: Whether the last grid point is ``b``.
        grid_map: A map ``x = q(u)`` from the uniform grid on ``domain`` to the real points.
        window: The interval of x outside which f is negligible. By default the compiler finds it.
        pad: Whether to fill a short array with zeros along each axis.

    Returns:
        A :class:`StatePrep`, not yet transpiled. Its ``infidelity`` is that without noise.

    Raises:
        TypeError: If an argument has the wrong type.
        ValueError: If an argument is out of range, f is zero or not finite on the grid, or the
            backend has too few working qubits or gives no error rates.
        OutOfReach: If no method has a circuit that fits the backend. It is a ``ValueError``.

    >>> from qiskit.providers.fake_provider import GenericBackendV2
    >>> backend = GenericBackendV2(5, seed=0)
    >>> prep = best_for_backend(lambda x: 1 + x, 5, backend)
    >>> fit_to_backend(prep, backend)[1].expected_fidelity > 0.99
    True
    """
    search = _Search(check_backend(backend))
    function = read_function(
        f,
        num_state_qubits,
        infidelity=_FINEST,
        domain=domain,
        encoding=encoding,
        endpoint=endpoint,
        grid_map=grid_map,
        window=window,
        pad=pad,
    )
    if function.grid.num_qubits > search.width:
        raise ValueError(
            f"num_state_qubits comes to {function.grid.num_qubits}, but {backend.name} has only "
            f"{search.width} qubits that are connected and working. Use fewer."
        )
    refusals = []
    for method in progress(_SEARCHED, "searching methods"):
        try:
            search.try_method(function, method)
        except OutOfReach as error:
            refusals.append(error)
    if search.best is None:
        raise refusals[0]
    return search.best


class _Search:
    """The best preparation so far, and its expected fidelity."""

    def __init__(self, backend: BackendV2) -> None:
        target = without_dead_couplers(backend.target)
        errors = [
            (len(qubits), properties.error)
            for name in target.operation_names
            if isinstance(target.operation_from_name(name), Gate)
            for qubits, properties in target[name].items()
            if qubits and properties is not None and properties.error is not None
        ]
        if not errors:
            raise ValueError(
                f"backend {backend.name} gives no error rates, so no circuit is better there than "
                "an accurate one. Use StatePrep, or a backend such as FakeKingston()."
            )
        self._backend, self.width = backend, usable_width(target)
        self._best_coupler = 1 - min((error for size, error in errors if size == 2), default=0)
        self.best: StatePrep | None = None
        self._fidelity = 0.0

    def try_method(self, function: GridFunction, method: str) -> None:
        """Refine from the roughest circuit that could win, until noise alone makes it lose."""
        request = min(_ROUGHEST, 1 - self._fidelity)
        while request >= _FINEST:
            rivals = [self._compile(function, method, request, "cx")]
            if self._best_coupler ** rivals[0].resources().cx <= self._fidelity:
                return
            # Depth matters too, as the qubits decay while they wait.
            shallow = self._compile(function, method, request, "depth")
            if shallow.resources().depth < rivals[0].resources().depth:
                rivals.append(shallow)
            if max(map(self._survival, rivals)) <= self._fidelity:
                return
            reached = max(rival.infidelity for rival in rivals)
            request = _REFINEMENT * reached / (1 - (1 - _REFINEMENT) * reached)

    def _compile(
        self, function: GridFunction, method: str, infidelity: float, optimize: str
    ) -> StatePrep:
        spare = self.width - function.grid.num_qubits
        return StatePrep(
            cast(FunctionLike, function),
            function.grid.sizes,
            infidelity=infidelity,
            method=method,
            optimize=optimize,
            max_ancillas=None if math.isinf(spare) else int(spare),
        )

    def _survival(self, prep: StatePrep) -> float:
        """Keep ``prep`` if it is the best so far. Return the fidelity that noise alone leaves."""
        fidelity = fit_to_backend(prep, self._backend)[1].expected_fidelity
        if fidelity is None:  # None of its gates has an error rate, or it has no gates.
            fidelity = 1 - prep.infidelity
        _logger.info("%s at %.2g is expected to keep %.4f", prep.method, prep.infidelity, fidelity)
        if self.best is None or fidelity > self._fidelity:
            self.best, self._fidelity = prep, fidelity
        return fidelity / (1 - prep.infidelity)
