"""Search for the preparation that leaves the best state on a noisy device.

A function and a backend go in, and a ``StatePrep`` comes out. As the requested infidelity falls,
the expected fidelity first rises and then falls again with the noise of the extra gates. The search
follows that curve past its peak for each method.
"""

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
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes, Window
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, grid_options, read_function
from qiskit_rank1.hardware.fitting import check_backend, fit_to_backend
from qiskit_rank1.hardware.targets import usable_width, without_dead_couplers

_logger = logging.getLogger(__name__)

_ROUTED_METHODS = [
    name
    for name, row in METHODS.items()
    if row.suits(CX_COUNT) and not isinstance(row, OracleMethod)
]
"""The methods to try. One with more CX may still route better, unless it needs an oracle."""

_MAX_INFIDELITY = 0.9
"""The search starts at this request, which nearly any function meets with a product state."""

_MIN_INFIDELITY = 1e-4
"""The search ends at this request. It is ``StatePrep``'s default, so both choose the same grid."""

_PATIENCE = 2
"""The peak counts as passed when this many more accurate circuits have not improved on it."""

_FIDELITY = attrgetter("fidelity")

_REFINEMENT = 0.6
"""Each request lowers the last circuit's ratio of infidelity to fidelity by this factor."""


@fill_docstring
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

    Under noise, a less accurate but shorter circuit often leaves the better state. This function
    tries several methods, objectives and infidelities, and compares their circuits by the report
    of :func:`fit_to_backend`.

    Args:
        {f}
        {num_state_qubits}
        backend: Any ``BackendV2`` that gives error rates, such as ``FakeKingston()``.
        {grid}
        {window}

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
    grid = grid_options(domain, encoding, endpoint, grid_map, pad)
    function = read_function(f, num_state_qubits, infidelity=_MIN_INFIDELITY, window=window, **grid)
    search = _BackendSearch(function, backend)
    best = search.refine("auto")
    for method in progress(_ROUTED_METHODS, "searching methods"):
        if method != best.prep.method:
            with suppress(OutOfReach):
                best = search.refine(method, best)
    # Depth matters a little too, as the qubits decay while they wait.
    shallow = search.compile(best.method, best.request, "depth")
    return max(best, search.assess(shallow, best.method, best.request), key=_FIDELITY).prep


class _AssessedPreparation(NamedTuple):
    """A preparation, the arguments that made it, and its expected fidelity on the backend."""

    prep: StatePrep
    method: str
    request: float
    fidelity: float


class _BackendSearch:
    """Compiles one function in many ways, and predicts each circuit's fidelity on one backend.

    Raises:
        ValueError: If the backend gives no error rates, or has too few working qubits.
    """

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
        needed = function.grid.num_qubits
        width = usable_width(target)
        if needed > width:
            raise ValueError(
                f"num_state_qubits comes to {needed}, but {backend.name} has only {width} qubits "
                "that are connected and working. Use fewer."
            )
        self._function = function
        self._backend = backend
        self._max_ancillas = None if math.isinf(width) else int(width) - needed
        self._best_coupler_fidelity = 1 - min(
            (error for size, error in errors if size == 2), default=0
        )

    def refine(
        self, method: str, rival: _AssessedPreparation | None = None
    ) -> _AssessedPreparation:
        """Try ever more accurate circuits of a method, and return the best of them and ``rival``.

        It starts at the largest infidelity with which a circuit could still beat the rival.
        """
        request = (
            max(min(_MAX_INFIDELITY, 1 - rival.fidelity), _MIN_INFIDELITY)
            if rival
            else _MAX_INFIDELITY
        )
        first = self.compile(method, request)
        # Even on the best coupler, the shortest circuit of this method may be too noisy to win.
        if rival and self._best_coupler_fidelity ** first.resources().cx <= rival.fidelity:
            return rival
        trials = [self.assess(first, method, request)]
        while True:
            best = max(filter(None, [rival, *trials]), key=_FIDELITY)
            last = trials[-1]
            reached = last.prep.infidelity
            # If noise alone leaves less than the best so far, no longer circuit can win.
            is_too_noisy = last.fidelity <= (1 - reached) * best.fidelity
            is_past_peak = np.argmax([trial.fidelity for trial in trials]) < len(trials) - _PATIENCE
            request = _REFINEMENT * reached / (1 - (1 - _REFINEMENT) * reached)
            if is_too_noisy or is_past_peak or request < _MIN_INFIDELITY:
                return best
            try:
                trials.append(self.assess(self.compile(method, request), method, request))
            except OutOfReach:
                return best

    def compile(self, method: str, infidelity: float, optimize: str = "cx") -> StatePrep:
        """Prepare the function with no more ancillas than the backend has room for."""
        return StatePrep(
            cast(FunctionLike, self._function),
            self._function.grid.sizes,
            infidelity=infidelity,
            method=method,
            optimize=optimize,
            max_ancillas=self._max_ancillas,
        )

    def assess(self, prep: StatePrep, method: str, request: float) -> _AssessedPreparation:
        """Transpile a preparation for the backend, and record its expected fidelity."""
        fidelity = fit_to_backend(prep, self._backend)[1].expected_fidelity
        if fidelity is None:  # None of its gates has an error rate, or it has no gates.
            fidelity = 1 - prep.infidelity
        _logger.info("%s at %.2g is expected to keep %.4f", prep.method, prep.infidelity, fidelity)
        return _AssessedPreparation(prep, method, request, fidelity)
