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
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import BaseSamplerV2, DataBin
from qiskit.transpiler import PassManager

from qiskit_rank1.applications.circuit_adapter import CircuitAdapter
from qiskit_rank1.applications.postselection import keep_successful
from qiskit_rank1.applications.reseeding import reseeded
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.registers import POSTSELECT
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.progress import ProgressBar, progress_bar
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.engine.memory import SimulationTooLargeError
from qiskit_rank1.hardware import limits
from qiskit_rank1.simulation import ExactSampler

Seed: TypeAlias = int | np.random.Generator | None
"""A non-negative integer, a NumPy generator, or None for fresh entropy."""

MAX_SHOTS = 10**8
"""The outcomes of more shots than this would fill a workstation's memory."""

_EXACT_JOB_SHOTS = 2**20
"""The most shots in one job of an ``ExactSampler``. Their outcomes fit well in its default
memory."""

_CHANCE_REPEAT = 1e-9
"""Two jobs with identical shots share a seed, if chance would do that less often than this."""


class SamplerTooSmallError(OutOfReach, SimulationTooLargeError):
    """The simulator ran out of memory in an application, which has no ``max_memory`` argument."""


class Executor:
    """Runs an application's programs on a sampler, and keeps count. Use it in a ``with`` block.

    The block shows a progress bar. ``task`` names the application there and in error messages.

    Attributes:
        shots: The shots that the sampler has returned so far.
        oracle_calls: The oracle calls in those shots.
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
        self._sampler = ExactSampler(seed=self._rng) if sampler is None else sampler
        self._adapter = CircuitAdapter(self._sampler, pass_manager, self._rng)
        if seed is not None and sampler is not None and not self._adapter.is_random:
            warn("seed is ignored, as it only seeds the default sampler. Seed your own instead.")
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
        readout = ClassicalRegister(len(qubits), "readout")
        flags = ClassicalRegister(program.num_measurements, POSTSELECT)
        registers = (QuantumRegister(program.num_qubits, "q"), flags, readout)
        circuit = QuantumCircuit(*(register for register in registers if register.size))
        program.write_to(circuit)
        circuit.measure(list(qubits), readout)
        resources = count_resources(program)
        status = f"{self.shots:,} shots done, now {shots:,} of {resources.cx:,} CX"
        self._progress.set_status(status)
        before = self.shots
        try:
            rows = self._run_jobs(self._adapter.adapt(circuit), shots)
        except SimulationTooLargeError as error:
            raise SamplerTooSmallError(
                f"The sampler has too little memory for the circuit of {self._task}. Use fewer "
                "variables or qubits, or pass sampler=ExactSampler(max_memory=...) with more bytes."
            ) from error
        self.oracle_calls += (self.shots - before) * resources.oracle_calls
        return rows

    def choose_shots(self, rows: NDArray[Any], count: int) -> NDArray[Any]:
        """Exactly ``count`` of the rows. They are drawn at random, as a sampler may sort them."""
        if len(rows) == count:
            return rows
        # The seed is not the user's, so that a seeded sampler alone fixes the result.
        rng = np.random.default_rng(self.shots)
        return rows[rng.choice(len(rows), count, replace=False)]

    def _run_jobs(self, circuit: QuantumCircuit, shots: int) -> NDArray[np.bool_]:
        """Run jobs until ``shots`` have come back, and return the readouts that are kept."""
        is_exact = isinstance(self._sampler, ExactSampler)
        full_job = min(shots, _EXACT_JOB_SHOTS if is_exact else limits.MAX_JOB_SHOTS)
        asked = full_job
        missing = shots
        rows = []
        while missing > 0:
            returned, kept = self._run_job(circuit, asked)
            if not returned and asked == full_job:
                raise RuntimeError(
                    f"The sampler returned none of the {asked:,} shots that it was asked for. "
                    "Check its options, or leave sampler out."
                )
            rows.append(kept)
            missing -= returned
            # Expect the next job to lose the same part of its shots as this one.
            expected = math.ceil(missing * max(asked / returned, 1)) if returned else full_job
            asked = min(expected, full_job)
        if len(rows) > 1 and _is_repeat(*rows[:2]):
            warn(
                "The sampler gave the same shots in two jobs, so they are not independent. Leave "
                "out its seed, or take no more shots than one job returns."
            )
        return np.concatenate(rows).astype(bool)

    def _run_job(self, circuit: QuantumCircuit, shots: int) -> tuple[int, NDArray[np.uint8]]:
        """Run one job. Return how many shots came back, and the bits of those that succeeded."""
        with reseeded(self._sampler, next(self._jobs)):
            data: DataBin = self._sampler.run([circuit], shots=shots).result()[0].data
        kept: DataBin = keep_successful(data, registers={POSTSELECT} & set(data.keys()))
        self.shots += data.readout.num_shots
        packed = kept.readout.array[:, ::-1]  # A BitArray has its most significant byte first.
        width = data.readout.num_bits
        return data.readout.num_shots, np.unpackbits(packed, axis=1, count=width, bitorder="little")


def _is_repeat(first: NDArray[np.uint8], second: NDArray[np.uint8]) -> bool:
    """Whether two jobs gave the same shots, although their bits vary too much for a coincidence."""
    count = min(len(first), len(second))
    if not count or not np.array_equal(first[:count], second[:count]):
        return False
    ones = first[:count].mean(axis=0)
    return bool((ones**2 + (1 - ones) ** 2).min() ** count < _CHANCE_REPEAT)
