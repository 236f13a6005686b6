"""Search for the preparation that leaves the best state on a noisy device."""

from __future__ import annotations

import logging
import math
from contextlib import suppress
from operator import attrgetter
from typing import NamedTuple, cast

import numpy as np
from qiskit.circuit import Gate
from qiskit.providers import BackendV2

from qiskit_rank1.compiler.state_prep import StatePrep
from qiskit_rank1.compiler.table import METHODS, OracleMethod
from qiskit_rank1.core.cost_model import CX_COUNT
from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes, Window
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, read_function
from qiskit_rank1.hardware.fitting import check_backend, fit_to_backend
from qiskit_rank1.hardware.targets import usable_width, without_dead_couplers

_logger = logging.getLogger(__name__)

_ROUTED_METHODS = [
    name
    for name, row in METHODS.items()
    if row.suits(CX_COUNT) and not isinstance(row, OracleMethod)
]
"""A method with more CX may still route better, but not one that needs an oracle's ancillas."""

_ROUGHEST, _FINEST = 0.9, 1e-4
"""The range of infidelities. The finest is ``StatePrep``'s default, so the grid is its grid."""

_PATIENCE = 2
"""The peak is taken to be passed when this many finer circuits have not improved on it."""

_FIDELITY = attrgetter("fidelity")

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
    check_backend(backend)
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
    search = _Search(function, backend)
    best = search.refine("auto")
    for method in progress(_ROUTED_METHODS, "searching methods"):
        if method != best.prep.method:
            with suppress(OutOfReach):
                best = search.refine(method, best)
    # Depth matters a little too, as the qubits decay while they wait.
    shallow = search.compile(best.method, best.request, "depth")
    return max(best, search.assess(shallow, best.method, best.request), key=_FIDELITY).prep


class _Trial(NamedTuple):
    """A preparation, the arguments that made it, and its expected fidelity on the backend."""

    prep: StatePrep
    method: str
    request: float
    fidelity: float


class _Search:
    """Compiles one function for one backend."""

    def __init__(self, function: GridFunction, backend: BackendV2) -> None:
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
        needed, width = function.grid.num_qubits, usable_width(target)
        if needed > width:
            raise ValueError(
                f"num_state_qubits comes to {needed}, but {backend.name} has only {width} qubits "
                "that are connected and working. Use fewer."
            )
        self._function, self._backend = function, backend
        self._max_ancillas = None if math.isinf(width) else int(width) - needed
        self._best_coupler = 1 - min((error for size, error in errors if size == 2), default=0)

    def refine(self, method: str, rival: _Trial | None = None) -> _Trial:
        """Go from the roughest circuit that could beat ``rival`` to past the peak of fidelity."""
        request = max(min(_ROUGHEST, 1 - rival.fidelity), _FINEST) if rival else _ROUGHEST
        first = self.compile(method, request)
        if rival and self._best_coupler ** first.resources().cx <= rival.fidelity:
            return rival
        trials = [self.assess(first, method, request)]
        while True:
            best, last = max(filter(None, [rival, *trials]), key=_FIDELITY), trials[-1]
            reached = last.prep.infidelity
            is_too_noisy = last.fidelity <= (1 - reached) * best.fidelity
            is_past_peak = np.argmax([trial.fidelity for trial in trials]) < len(trials) - _PATIENCE
            request = _REFINEMENT * reached / (1 - (1 - _REFINEMENT) * reached)
            if is_too_noisy or is_past_peak or request < _FINEST:
                return best
            try:
                trials.append(self.assess(self.compile(method, request), method, request))
            except OutOfReach:
                return best

    def compile(self, method: str, infidelity: float, optimize: str = "cx") -> StatePrep:
        return StatePrep(
            cast(FunctionLike, self._function),
            self._function.grid.sizes,
            infidelity=infidelity,
            method=method,
            optimize=optimize,
            max_ancillas=self._max_ancillas,
        )

    def assess(self, prep: StatePrep, method: str, request: float) -> _Trial:
        fidelity = fit_to_backend(prep, self._backend)[1].expected_fidelity
        if fidelity is None:  # None of its gates has an error rate, or it has no gates.
            fidelity = 1 - prep.infidelity
        _logger.info("%s at %.2g is expected to keep %.4f", prep.method, prep.infidelity, fidelity)
        return _Trial(prep, method, request, fidelity)
