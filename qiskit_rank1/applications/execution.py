"""Run programs on any ``SamplerV2``, and count the shots and oracle calls that they take.

Every application measures through one :class:`Executor`. A ``Program`` goes in, and the measured
bits of each shot come out. On the way the circuit is adapted to the sampler, the shots are split
into jobs, and those that fail postselection are dropped.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import BaseSamplerV2, DataBin
from qiskit.transpiler import PassManager

from qiskit_rank1.applications.circuit_adapter import CircuitAdapter
from qiskit_rank1.applications.postselection import keep_successful
from qiskit_rank1.applications.reseeding import needs_equal_shots, reseeded
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.registers import POSTSELECT
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.progress import ProgressBar, progress_bar
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.engine.memory import SimulationTooLargeError
from qiskit_rank1.hardware import limits
from qiskit_rank1.simulation.sampler import ExactSampler, SerialSampler

Seed: TypeAlias = int | np.random.Generator | None
"""A non-negative integer, a NumPy generator, or None for fresh entropy."""

MAX_SHOTS = 10**8
"""The outcomes of more shots than this would fill a workstation's memory."""

_EXACT_JOB_SHOTS = 2**20
"""The most shots in one job of an ``ExactSampler``. Their outcomes fit well in its default
memory."""

_USUAL_PUBS = 20
"""A job of equal shots is split into about this many pubs, unless its counts call for more."""

_FAIR_REQUEST = 64
"""A sampler that returns no shots is asked for more, up to this many, before it is given up."""

_CHANCE_REPEAT = 1e-9
"""Two jobs with identical shots share a seed, if chance would do that less often than this."""


class SamplerTooSmallError(OutOfReach, SimulationTooLargeError):
    """The simulator ran out of memory in an application, which has no ``max_memory`` argument."""


class CircuitSeries(NamedTuple):
    """Circuits that differ only in how often they repeat one operation of a unitary program.

    Attributes:
        qubit: The qubit that is read at the end.
        step: The place of that operation in ``program``.
        repeats, shots: How often each circuit has it, and the shots to take of that circuit.
    """

    program: Program
    qubit: int
    step: int
    repeats: Sequence[int]
    shots: Sequence[int]


class Executor:
    """Runs an application's programs on a sampler, and keeps count. Use it in a ``with`` block.

    The block shows a progress bar. ``task`` names the application there and in error messages.

    Attributes:
        shots: The shots that the sampler has returned so far.
        oracle_calls: The oracle calls in those shots.
        is_sparse: Whether the sampler is an ``ExactSampler``, which can simulate wide circuits.
        has_default_sampler: Whether the user passed no sampler, so that an ``ExactSampler`` runs.
    """

    def __init__(
        self,
        task: str,
        sampler: BaseSamplerV2 | None,
        pass_manager: PassManager | None,
        seed: Seed,
        max_shots: float = math.inf,
    ) -> None:
        if not (sampler is None or isinstance(sampler, BaseSamplerV2)):
            raise TypeError(
                f"sampler must be a SamplerV2, not {type(sampler).__name__}. A backend goes "
                "through BackendSamplerV2(backend=...)."
            )
        if not (pass_manager is None or hasattr(pass_manager, "run")):
            raise TypeError(f"pass_manager must be a PassManager, not {pass_manager!r:.60}.")
        try:
            self._rng = np.random.default_rng(seed)
        except (TypeError, ValueError) as error:
            raise type(error)(f"seed must be a non-negative integer, not {seed!r}.") from None
        self.has_default_sampler = sampler is None
        self._sampler = SerialSampler(self._rng) if sampler is None else sampler
        self.is_sparse = isinstance(self._sampler, ExactSampler)
        self._adapter = CircuitAdapter(self._sampler, pass_manager, self._rng)
        if seed is not None and sampler is not None and not self._adapter.is_random:
            warn(
                "seed is ignored. It seeds the default sampler and the routing for a device, and "
                "neither is used here. Seed your own sampler instead."
            )
        self._task = task
        self._max_shots = max_shots
        self._progress = ProgressBar()
        self._exits = ExitStack()
        self._jobs = itertools.count()
        self.shots = self.oracle_calls = 0

    def __enter__(self) -> Executor:
        self._progress = self._exits.enter_context(progress_bar(self._task))
        self._progress.set_status("compiling")
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    @property
    def is_noisy(self) -> bool:
        """Whether the sampler is known to have some noise."""
        return self._adapter.is_noisy

    @property
    def needs_equal_shots(self) -> bool:
        """Whether all pubs of a job get the same number of shots."""
        return needs_equal_shots(self._sampler)

    def require_shots(self, shots: float, advice: str) -> None:
        """Raise a ``RuntimeError`` with ``advice`` if ``shots`` more would pass ``max_shots``."""
        if self.shots + shots > self._max_shots:
            raise RuntimeError(
                f"{self._task} ran out of shots: after {self.shots:,} it needs {shots:,.0f} more, "
                f"and max_shots is {self._max_shots:,}. {advice}"
            )

    def measure(self, program: Program, qubits: Sequence[int], shots: int) -> NDArray[np.bool_]:
        """The values of ``qubits``, one row for each shot in which postselection succeeds.

        At least ``shots`` are taken. A sampler may return more than it is asked for, as IBM's does
        when it twirls, and all of them are kept. If it returns fewer, further jobs take the rest.
        """
        resources = count_resources(program)
        before = self.shots
        circuit = self._adapter.adapt(_measured(program, qubits))
        (rows,) = self._run_jobs([circuit], [shots], resources.cx)
        self.oracle_calls += (self.shots - before) * resources.oracle_calls
        return rows

    def count_ones(self, series: Sequence[CircuitSeries], cx: int) -> list[list[tuple[int, int]]]:
        """Run all the circuits of some series in one job. Return the shots and the ones of each.

        The shots that come back may be more than those asked for. ``cx`` is the cost of the largest
        circuit, for the progress bar. The caller counts the oracle calls.
        """
        circuits = [
            circuit
            for each in series
            for circuit in self._adapter.adapt_repeats(
                _measured(each.program, [each.qubit]), each.step, each.repeats
            )
        ]
        shots = [count for each in series for count in each.shots]
        results = iter(self._run_jobs(circuits, shots, cx))
        return [
            [(len(rows), int(rows.sum())) for rows in itertools.islice(results, len(each.shots))]
            for each in series
        ]

    def choose_shots(self, rows: NDArray[Any], count: int) -> NDArray[Any]:
        """Exactly ``count`` of the rows. They are drawn at random, as a sampler may sort them."""
        if len(rows) == count:
            return rows
        # The seed is not the user's, so that a seeded sampler alone fixes the result.
        rng = np.random.default_rng(self.shots)
        return rows[rng.choice(len(rows), count, replace=False)]

    def _run_jobs(
        self, circuits: Sequence[QuantumCircuit], shots: Sequence[int], cx: int
    ) -> list[NDArray[np.bool_]]:
        """Run jobs until each circuit's shots have come back. Return the readouts that are kept."""
        self._progress.set_status(f"{self.shots:,} shots done, now {sum(shots):,} of {cx:,} CX")
        limit = _EXACT_JOB_SHOTS if self.is_sparse else limits.MAX_JOB_SHOTS
        missing = list(shots)
        asked = {place: min(count, limit) for place, count in enumerate(shots)}
        rows: list[list[NDArray[np.uint8]]] = [[] for _ in circuits]
        while asked:
            results = self._run_job([(circuits[place], count) for place, count in asked.items()])
            for (place, count), (returned, kept) in zip(list(asked.items()), results, strict=True):
                most = min(max(shots[place], _FAIR_REQUEST), limit)
                if not returned and count == most:
                    raise RuntimeError(
                        f"The sampler returned none of the {count:,} shots that it was asked for. "
                        "Check its options, or leave sampler out."
                    )
                rows[place].append(kept)
                missing[place] -= returned
                # Expect the next job to lose the same part of its shots as this one.
                needed = missing[place] * max(count / returned, 1) if returned else 2 * count
                asked[place] = min(math.ceil(needed), most)
            asked = {place: count for place, count in asked.items() if missing[place] > 0}
        if any(len(jobs) > 1 and _is_repeat(*jobs[:2]) for jobs in rows):
            warn(
                "The sampler gave the same shots in two jobs, so they are not independent. Leave "
                "out its seed, or take no more shots than one job returns."
            )
        return [np.concatenate(jobs).astype(bool) for jobs in rows]

    def _run_job(
        self, requests: Sequence[tuple[QuantumCircuit, int]]
    ) -> list[tuple[int, NDArray[np.uint8]]]:
        """Run one job. For each circuit, return how many shots came back, and the kept readouts."""
        counts = [shots for _, shots in requests]
        if len(requests) == 1 or self.needs_equal_shots:
            # A circuit is sent several times. To spare pubs, large counts may be rounded up.
            unit = max(math.gcd(*counts), min(*counts, sum(counts) // _USUAL_PUBS))
            copies = [-(-shots // unit) for shots in counts]
            pubs = [each for (each, _), n in zip(requests, copies, strict=True) for _ in range(n)]
            options = {"shots": unit}
        else:
            copies = [1] * len(requests)
            pubs, options = [(circuit, None, shots) for circuit, shots in requests], {}
        try:
            with reseeded(self._sampler, next(self._jobs)):
                results = iter(self._sampler.run(pubs, **options).result())
        except SimulationTooLargeError as error:
            raise SamplerTooSmallError(
                f"The sampler has too little memory for the circuit of {self._task}. Use fewer "
                "variables or qubits, or pass sampler=ExactSampler(max_memory=...) with more bytes."
            ) from error
        outcomes = []
        for count in copies:
            bins = [result.data for result in itertools.islice(results, count)]
            returned = sum(data.readout.num_shots for data in bins)
            self.shots += returned
            outcomes.append((returned, np.concatenate([_kept_readouts(data) for data in bins])))
        return outcomes


def _measured(program: Program, qubits: Sequence[int]) -> QuantumCircuit:
    """The circuit of a program, which ends by reading ``qubits``."""
    readout = ClassicalRegister(len(qubits), "readout")
    flags = ClassicalRegister(program.num_measurements, POSTSELECT)
    registers = (QuantumRegister(program.num_qubits, "q"), flags, readout)
    circuit = QuantumCircuit(*(register for register in registers if register.size))
    program.write_to(circuit)
    circuit.measure(list(qubits), readout)
    return circuit


def _kept_readouts(data: DataBin) -> NDArray[np.uint8]:
    """The readout of each shot in which postselection succeeded, as a row of bits."""
    kept: DataBin = keep_successful(data, registers={POSTSELECT} & set(data.keys()))
    packed = kept.readout.array[:, ::-1]  # A BitArray has its most significant byte first.
    return np.unpackbits(packed, axis=1, count=data.readout.num_bits, bitorder="little")


def _is_repeat(first: NDArray[np.uint8], second: NDArray[np.uint8]) -> bool:
    """Whether two jobs gave the same shots, although their bits vary too much for a coincidence."""
    count = min(len(first), len(second))
    if not count or not np.array_equal(first[:count], second[:count]):
        return False
    ones = first[:count].mean(axis=0)
    return bool((ones**2 + (1 - ones) ** 2).min() ** count < _CHANCE_REPEAT)
