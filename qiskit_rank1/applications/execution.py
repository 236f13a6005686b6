"""Run programs on any sampler, and count what they cost."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import BaseSamplerV2, DataBin
from qiskit.transpiler import PassManager

from qiskit_rank1.alerts import warn
from qiskit_rank1.applications.postselection import keep_successful
from qiskit_rank1.applications.samplers import CircuitAdapter, reseeded
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.registers import POSTSELECT
from qiskit_rank1.hardware import limits
from qiskit_rank1.progress import ProgressBar, progress_bar
from qiskit_rank1.resources import count_resources
from qiskit_rank1.simulation import ExactSampler

Seed: TypeAlias = int | np.random.Generator | None
"""A non-negative integer, a NumPy generator, or None for fresh entropy."""

MAX_SHOTS = 10**8
"""The outcomes of more shots than this would fill a workstation's memory."""

_EXACT_JOB_SHOTS = 2**20
"""The exact sampler's table of this many shots is well within its default memory."""

_CHANCE_REPEAT = 1e-9
"""Two jobs that agree in every shot, against lower odds than this, share a seed."""


class Executor:
    """A sampler, with whatever it needs to accept our circuits. Use it in a ``with`` block.

    Attributes:
        shots: The shots taken so far.
        oracle_calls: The oracle calls in those shots.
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
        self._sampler = ExactSampler(seed=self._rng) if sampler is None else sampler
        self._adapter = CircuitAdapter(self._sampler, pass_manager, self._rng)
        if seed is not None and sampler is not None and not self._adapter.is_random:
            warn("seed is ignored, as it only seeds the default sampler. Seed your own instead.")
        self._task, self._max_shots = task, max_shots
        self._progress, self._exits = ProgressBar(), ExitStack()
        self._jobs = itertools.count()
        self.shots = self.oracle_calls = 0

    def __enter__(self) -> Executor:
        self._progress = self._exits.enter_context(progress_bar(self._task))
        self._progress.set_status("compiling")
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def require_shots(self, shots: float, advice: str) -> None:
        """Refuse to go on if this many more shots would pass the limit."""
        if self.shots + shots > self._max_shots:
            raise RuntimeError(
                f"{self._task} ran out of shots: after {self.shots:,} it needs {shots:,.0f} more, "
                f"and max_shots is {self._max_shots:,}. {advice}"
            )

    def measure(self, program: Program, qubits: Sequence[int], shots: int) -> NDArray[np.bool_]:
        """The values of ``qubits``, one row for each shot in which postselection succeeds."""
        readout = ClassicalRegister(len(qubits), "readout")
        flags = ClassicalRegister(program.num_measurements, POSTSELECT)
        registers = (QuantumRegister(program.num_qubits, "q"), flags, readout)
        circuit = QuantumCircuit(*(register for register in registers if register.size))
        program.write_to(circuit)
        circuit.measure(list(qubits), readout)
        resources = count_resources(program)
        status = f"{self.shots:,} shots done, now {shots:,} of {resources.cx:,} CX"
        self._progress.set_status(status)
        circuit = self._adapter.adapt(circuit)
        is_exact = isinstance(self._sampler, ExactSampler)
        most, rows = _EXACT_JOB_SHOTS if is_exact else limits.MAX_JOB_SHOTS, []
        for done in range(0, shots, most):
            with reseeded(self._sampler, next(self._jobs)):
                result = self._sampler.run([circuit], shots=min(shots - done, most)).result()
            kept: DataBin = keep_successful(result, registers=[flags.name] if flags.size else [])
            packed = kept.readout.array[:, ::-1]
            rows.append(np.unpackbits(packed, axis=1, count=len(qubits), bitorder="little"))
        if len(rows) > 1 and _is_repeat(*rows[:2]):
            warn(
                "The sampler gave the same shots in two jobs, so they are not independent. Leave "
                f"out its seed, or take at most {most:,} shots."
            )
        self.shots += shots
        self.oracle_calls += shots * resources.oracle_calls
        return np.concatenate(rows).astype(bool)


def _is_repeat(first: NDArray[np.uint8], second: NDArray[np.uint8]) -> bool:
    count = min(len(first), len(second))
    if not count or not np.array_equal(first[:count], second[:count]):
        return False
    ones = first[:count].mean(axis=0)
    return bool((ones**2 + (1 - ones) ** 2).min() ** count < _CHANCE_REPEAT)
