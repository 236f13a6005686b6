"""Run programs on any sampler, and count what they cost."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.transpiler import Target

from qiskit_rank1.applications.postselection import keep_successful
from qiskit_rank1.applications.progress import Progress
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.registers import POSTSELECT
from qiskit_rank1.resources import count_resources
from qiskit_rank1.simulation import ExactSampler

MAX_SHOTS = 10**8
MAX_STATEVECTOR_QUBITS = 24
_BATCH_SHOTS = 2**20
_STANDARD_GATES = ["u", "rz", "h", "x", "z", "cx", "cz", "ccx"]


class Executor:
    """A sampler, with whatever it needs to accept our circuits. Use it in a ``with`` block.

    Attributes:
        shots: The shots taken so far.
        oracle_calls: The oracle calls in those shots.
    """

    def __init__(
        self, task: str, sampler: Any, pass_manager: Any, seed: Any, max_shots: float = math.inf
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
        self._task, self._pass_manager, self._max_shots = task, pass_manager, max_shots
        self._progress = Progress(task)
        self.shots = self.oracle_calls = 0

    def __enter__(self) -> Executor:
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.stop()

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
        self._progress.status = f"{self.shots:,} shots done, now {shots:,} of {resources.cx:,} CX"
        circuit, rows = self._accepted(circuit), []
        # Other samplers start again from their seed in each run, so batches would be copies.
        batch = _BATCH_SHOTS if isinstance(self._sampler, ExactSampler) else shots
        for done in range(0, shots, batch):
            result = self._sampler.run([circuit], shots=min(shots - done, batch)).result()
            kept = keep_successful(result, registers=[flags.name] if flags.size else [])
            packed = kept.readout.array[:, ::-1]
            rows.append(np.unpackbits(packed, axis=1, count=len(qubits), bitorder="little"))
        self.shots += shots
        self.oracle_calls += shots * resources.oracle_calls
        return np.concatenate(rows).astype(bool)

    def _accepted(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """The circuit in a form that the sampler runs correctly."""
        if isinstance(self._sampler, StatevectorSampler):
            _check_statevector_can_run(circuit)
        if self._pass_manager is not None:
            return self._pass_manager.run(circuit)
        if isinstance(self._sampler, ExactSampler):
            return circuit
        target = _target_of(self._sampler)
        # Higher optimisation levels drop the small rotations that the steps are made of.
        if target is not None:
            seed = int(self._rng.integers(2**31))
            return transpile(circuit, target=target, optimization_level=1, seed_transpiler=seed)
        return transpile(circuit, basis_gates=_STANDARD_GATES, optimization_level=0)


def _target_of(sampler: BaseSamplerV2) -> Target | None:
    backend = getattr(sampler, "backend", None)
    target = getattr(backend() if callable(backend) else backend, "target", None)
    if target is None:
        # Aer's sampler hides its backend, which matters only if it imitates a device.
        target = getattr(getattr(sampler, "_backend", None), "target", None)
        if isinstance(target, Target) and target.build_coupling_map() is None:
            return None
    return target if isinstance(target, Target) else None


def _check_statevector_can_run(circuit: QuantumCircuit) -> None:
    fault, measured = None, set[Any]()
    if circuit.num_qubits > MAX_STATEVECTOR_QUBITS:
        fault = f"{circuit.num_qubits} qubits, beyond the limit of {MAX_STATEVECTOR_QUBITS}"
    for instruction in circuit.data:
        if instruction.name == "reset":
            fault = "resets, of which it would follow only one outcome"
        elif measured.intersection(instruction.qubits):
            fault = "measurements before its end"
        elif instruction.name == "measure":
            measured.update(instruction.qubits)
    if fault:
        raise ValueError(
            f"StatevectorSampler cannot run this circuit, which has {fault}. Leave sampler out, or "
            "use ExactSampler."
        )
