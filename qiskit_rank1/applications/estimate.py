"""The result of an estimator: a value, its confidence interval, and what it cost to measure."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Generic, TypeVar

from qiskit.circuit import QuantumCircuit

from qiskit_rank1.applications.amplitude.scale import PayoffScale
from qiskit_rank1.circuits.resources import Resources
from qiskit_rank1.stored import Storable

Number = TypeVar("Number", float, complex)


@dataclass(frozen=True)
class Estimate(Storable, Generic[Number], kind="Estimate"):
    """A number that was estimated from measured shots, as `verify` and the estimators return it.

    Attributes:
        value: The best estimate.
        interval: Bounds that allow for both shot noise and the circuits' own error. For a complex
            value they are opposite corners of a rectangle.
        confidence: The least chance that ``interval`` holds the true value.
        shots: All shots that the sampler returned, those of any search included.
        oracle_calls: The oracle calls of all those shots together.
        circuit: After amplitude estimation of a real value, the loader and the payoff gate. It
            goes to qiskit-algorithms as ``EstimationProblem(circuit, objective_qubit,
            post_processing=post_processing)``. Otherwise this and the next two are None.
        objective_qubit: The qubit of ``circuit`` whose chance of reading 1 was estimated.
        value_range: The values that the chances 0 and 1 stand for.
        deepest: After amplitude estimation, the `Resources` of the costliest circuit run.

    >>> from qiskit_rank1 import estimate_norm
    >>> low, high = estimate_norm([1, 2], 1, seed=1).interval
    >>> low < 2.5 < high
    True
    """

    value: Number
    interval: tuple[Number, Number]
    confidence: float
    shots: int
    oracle_calls: int
    circuit: QuantumCircuit | None = field(default=None, repr=False, compare=False)
    objective_qubit: int | None = field(default=None, repr=False)
    value_range: tuple[float, float] | None = field(default=None, repr=False)
    deepest: Resources | None = field(default=None, repr=False)

    def post_processing(self, probability: float) -> float:
        """Convert the objective qubit's probability of reading 1 into the value that it stands for.

        Args:
            probability: The chance that ``objective_qubit`` of ``circuit`` reads 1.

        Returns:
            The value, in the units of `value`.

        Raises:
            ValueError: If there is no ``circuit``.
        """
        if self.value_range is None:
            raise ValueError(
                "This estimate has no objective qubit. Only a real one has, from expectation or "
                'from method="amplitude".'
            )
        return PayoffScale(*self.value_range).value_at(probability)
