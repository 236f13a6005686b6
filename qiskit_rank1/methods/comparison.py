"""What each method of ``StatePrep`` costs for one function."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from qiskit_rank1.functions.intake import read_function
from qiskit_rank1.methods.state_prep import StatePrep
from qiskit_rank1.methods.table import METHODS
from qiskit_rank1.validation import OutOfReach


class Comparison(Mapping[str, StatePrep]):
    """The preparation of each method that can do the job, the fewest CX first. Prints as a table.

    Attributes:
        refused: Why each other method cannot.
    """

    def __init__(self, preparations: Mapping[str, StatePrep], refused: Mapping[str, str]) -> None:
        ranked = sorted(preparations, key=lambda method: preparations[method].resources().cx)
        self._preparations = {method: preparations[method] for method in ranked}
        self.refused = dict(refused)

    def __getitem__(self, method: str) -> StatePrep:
        return self._preparations[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self._preparations)

    def __len__(self) -> int:
        return len(self._preparations)

    def __repr__(self) -> str:
        lines = [f"{'method':<16}{'CX':>12}{'Toffoli':>10}{'qubits':>8}  predicted infidelity"]
        for method, prep in self.items():
            cost = prep.resources()
            counts = f"{cost.cx:>12,}{cost.toffoli:>10,}{cost.qubits:>8}"
            lines.append(f"{method:<16}{counts}  {prep.infidelity:.2e}")
        lines += [f"{method:<16}{reason}" for method, reason in self.refused.items()]
        return "\n".join(lines)


def compare(
    f: Any,
    num_state_qubits: Any,
    *,
    domain: Any = None,
    encoding: str = "pointwise",
    endpoint: bool = False,
    grid_map: Any = None,
    window: Any = None,
    infidelity: float = 1e-4,
) -> Comparison:
    """Compile f by every method of :class:`StatePrep`, whose other arguments this takes.

    >>> costs = compare(lambda x: 1 + x**2, 8)
    >>> costs["mps"].resources().cx < costs["adiabatic"].resources().cx
    True
    """
    function = read_function(
        f,
        num_state_qubits,
        infidelity=infidelity,
        domain=domain,
        encoding=encoding,
        endpoint=endpoint,
        grid_map=grid_map,
        window=window,
    )
    preparations, refused, failure = {}, {}, None
    for method in METHODS:
        try:
            preparations[method] = StatePrep(
                function, num_state_qubits, infidelity=infidelity, method=method
            )
        except OutOfReach as error:
            refused[method], failure = str(error), error
    if failure is not None and not preparations:
        raise failure
    return Comparison(preparations, refused)
