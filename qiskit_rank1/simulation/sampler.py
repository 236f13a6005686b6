"""A ``SamplerV2`` that draws its shots from the sparse simulator in ``engine/``."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import Clbit, QuantumCircuit
from qiskit.primitives import (
    BasePrimitiveJob,
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubLike,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.validation import check_integer
from qiskit_rank1.engine import DEFAULT_MAX_MEMORY, memory, sample
from qiskit_rank1.engine.checkpoints import Checkpoints
from qiskit_rank1.simulation.independent_parts import independent_parts
from qiskit_rank1.simulation.job import ThreadJob
from qiskit_rank1.stored import Storable


class ExactSampler(Storable, BaseSamplerV2, kind="ExactSampler"):
    """Draw shots from a circuit's exact distribution, at any width.

    Resets are averaged over in one run, and shots are shared among the outcomes of mid-circuit
    measurements. Nothing is postselected: every shot is returned. Groups of qubits that no gate
    connects are simulated one at a time. Pubs of one job that differ only in how often they repeat
    a gate before their end share the simulation of those repeats.

    Args:
        default_shots: The shots of a pub for which neither it nor `run` gives a number.
        seed: Fixes the sequence of results. Successive runs still differ from each other.
        max_memory: The bytes that the state may take.

    Raises:
        TypeError, ValueError: If ``default_shots`` or ``max_memory`` is not a positive number.

    >>> from qiskit import QuantumCircuit
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.x(1), circuit.measure_all()
    >>> ExactSampler().run([circuit], shots=5).result()[0].data.meas.get_counts()
    {'10': 5}
    """

    def __init__(
        self,
        default_shots: int = 1024,
        seed: int | np.random.Generator | None = None,
        *,
        max_memory: float = DEFAULT_MAX_MEMORY,
    ) -> None:
        memory.check_max_memory(max_memory)
        self._default_shots: int = check_integer("default_shots", default_shots)
        self._rng: np.random.Generator = np.random.default_rng(seed)
        self._max_memory: float = max_memory

    @property
    def default_shots(self) -> int:
        """The shots of a pub for which neither it nor `run` gives a number."""
        return self._default_shots

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> BasePrimitiveJob:
        """Start a job that samples each pub.

        Args:
            pubs: Circuits, or tuples of a circuit, its parameter values and perhaps its shots.
            shots: The shots of each pub that gives no number. The default is `default_shots`.

        Returns:
            A job, whose ``result()`` has one ``SamplerPubResult`` for each pub. It raises
            ``ValueError`` for control flow, and `SimulationTooLargeError` beyond ``max_memory``.

        Raises:
            TypeError, ValueError: If a pub or ``shots`` is not valid.
        """
        shots = self._default_shots if shots is None else shots
        coerced = [SamplerPub.coerce(pub, shots) for pub in pubs]
        if any(not pub.circuit.cregs for pub in coerced):
            warn("A circuit has no classical register, so its result is empty. Add measurements.")
        # Jobs run in threads, so each gets its own generator. Their timing then changes no result.
        rng = np.random.default_rng(self._rng.integers(2**63, size=4))
        return ThreadJob(lambda: self._sample_pubs(coerced, rng))

    def _sample_pubs(self, pubs: list[SamplerPub], rng: np.random.Generator) -> PrimitiveResult:
        checkpoints = self._checkpoints()
        results = [self._sample(pub, rng, checkpoints) for pub in pubs]
        return PrimitiveResult(results, metadata={"version": 2})

    def _checkpoints(self) -> Checkpoints:
        """Those for one job. They are new, since the user may change a gate between two jobs."""
        return Checkpoints()

    def _sample(
        self, pub: SamplerPub, rng: np.random.Generator, checkpoints: Checkpoints
    ) -> SamplerPubResult:
        """Sample one pub for each set of its parameter values, and pack the bits by register."""
        circuit, registers = pub.circuit, pub.circuit.cregs
        arrays = [np.zeros((*pub.shape, pub.shots, (r.size + 7) // 8), np.uint8) for r in registers]
        for index in np.ndindex(pub.shape):
            # Binding copies the circuit, which is slow for a large one.
            bound = pub.parameter_values.bind(circuit, index) if circuit.parameters else circuit
            outcomes = self._draw(bound, pub.shots, rng, checkpoints)
            for register, array in zip(registers, arrays, strict=True):
                for place, clbit in enumerate(register):
                    if clbit in outcomes:  # A BitArray has its most significant byte first.
                        array[index][:, -1 - place // 8] |= outcomes[clbit] << place % 8
        data = {r.name: BitArray(a, r.size) for r, a in zip(registers, arrays, strict=True)}
        return SamplerPubResult(
            DataBin(**data, shape=pub.shape),
            metadata={"shots": pub.shots, "circuit_metadata": circuit.metadata},
        )

    def _draw(
        self,
        circuit: QuantumCircuit,
        shots: int,
        rng: np.random.Generator,
        checkpoints: Checkpoints,
    ) -> dict[Clbit, NDArray[np.uint8]]:
        """The value of each clbit in every shot. One that nothing writes to may be left out."""
        outcomes: dict[Clbit, NDArray[np.uint8]] = {}
        for part in independent_parts(circuit):
            table = sample(part, shots, rng, max_memory=self._max_memory, checkpoints=checkpoints)
            outcomes.update(zip(part.clbits, table, strict=True))
        return outcomes


class SerialSampler(ExactSampler):
    """An `ExactSampler` whose jobs share their checkpoints. Each job must end before the next."""

    def __init__(self, seed: np.random.Generator) -> None:
        super().__init__(seed=seed)
        self._shared = Checkpoints()

    def _checkpoints(self) -> Checkpoints:
        return self._shared
