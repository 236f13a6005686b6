"""What each method of ``StatePrep`` costs for one function."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import cast

from qiskit_rank1.circuits.resources import quick_depth
from qiskit_rank1.compiler.state_prep import StatePrep
from qiskit_rank1.compiler.table import METHODS
from qiskit_rank1.core.cost_model import read_objective
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes, Window
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, grid_options, read_function
from qiskit_rank1.stored import Storable


class Comparison(Storable, Mapping[str, StatePrep], kind="Comparison"):
    """What :func:`compare` returns: a mapping from methods to circuits that prints as a table.

    Args:
        preparations: The circuit of each method that can do the job. The cheapest comes first.
        refused: Why each other method cannot.
        optimize: The cost by which they are ranked.

    Attributes:
        refused: Maps each method that cannot do the job to its reason.

    >>> list(compare([1, 2, 3, 4], 2))[-1]
    'adiabatic'
    """

    def __init__(
        self,
        preparations: Mapping[str, StatePrep],
        refused: Mapping[str, str],
        optimize: str = "cx",
    ) -> None:
        cost = read_objective(optimize)
        ranked = sorted(preparations, key=lambda method: cost.of(preparations[method].resources()))
        self._preparations = {method: preparations[method] for method in ranked}
        self.refused = dict(refused)

    def __getitem__(self, method: str) -> StatePrep:
        return self._preparations[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._preparations)

    def __len__(self) -> int:
        return len(self._preparations)

    def __repr__(self) -> str:
        header = f"{'CX':>12}{'depth':>12}{'Toffoli':>10}{'T':>11}{'qubits':>8}"
        lines = [f"{'method':<16}{header}  predicted infidelity"]
        for method, prep in self.items():
            cost = prep.resources()
            depth, t = ("-" if n is None else f"{n:,}" for n in (quick_depth(cost), cost.t))
            counts = f"{cost.cx:>12,}{depth:>12}{cost.toffoli:>10,}{t:>11}{cost.qubits:>8}"
            lines.append(f"{method:<16}{counts}  {prep.infidelity:.2e}")
        lines += [f"{method:<16}{reason}" for method, reason in self.refused.items()]
        return "\n".join(lines)


@fill_docstring
def compare(
    f: FunctionLike,
    num_state_qubits: Sizes,
    *,
    domain: Domain | None = None,
    encoding: str = "pointwise",
    endpoint: bool = DEFAULT_ENDPOINT,
    grid_map: GridMap | None = None,
    window: Window | None = None,
    pad: bool = False,
    infidelity: float = 1e-4,
    optimize: str = "cx",
    max_ancillas: int | None = None,
) -> Comparison:
    """Compile f by every method of :class:`StatePrep`.

    Args:
        {f}
        {num_state_qubits}
        {grid}
        {window}
        infidelity: The most that each state may differ from the ideal one.
        {optimize}
        {max_ancillas}

    Returns:
        A :class:`Comparison`, which maps each method to its circuit and prints as a table.

    Raises:
        TypeError: If an argument has the wrong type.
        ValueError: If an argument is out of range, or f is zero or not finite on the grid.
        OutOfReach: If every method would pass a stated limit. It is a ``ValueError``.

    >>> costs = compare(lambda x: 1 + x**2, 8)
    >>> costs["mps"].resources().cx < costs["adiabatic"].resources().cx
    True
    """
    cost = read_objective(optimize, max_ancillas)
    methods = [name for name, method in METHODS.items() if method.suits(cost)]
    grid = grid_options(domain, encoding, endpoint, grid_map, pad)
    function = read_function(f, num_state_qubits, infidelity=infidelity, window=window, **grid)
    preparations, refused, failure = {}, {}, None
    for method in progress(methods, "comparing methods"):
        try:
            preparations[method] = StatePrep(
                cast(FunctionLike, function),
                num_state_qubits,
                infidelity=infidelity,
                method=method,
                optimize=optimize,
                max_ancillas=max_ancillas,
            )
        except OutOfReach as error:
            refused[method], failure = str(error), error
    if failure is not None and not preparations:
        raise failure
    return Comparison(preparations, refused, optimize)
