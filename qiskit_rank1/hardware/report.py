"""Predict the duration and fidelity of a transpiled circuit from its backend's calibration.

An ISA circuit, which has only the backend's own instructions, goes in, and a
:class:`HardwareReport` comes out. Errors are taken to be independent, so their fidelities multiply.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.circuit import Bit, CircuitInstruction, ControlFlowOp
from qiskit.transpiler import Target

from qiskit_rank1.circuits.layout import state_positions
from qiskit_rank1.circuits.resources.counting import costliest_branch
from qiskit_rank1.circuits.resources.hierarchy import repetitions
from qiskit_rank1.hardware import limits
from qiskit_rank1.stored import Storable


@dataclass(frozen=True)
class HardwareReport(Storable, kind="HardwareReport"):
    """What to expect of an ISA circuit, as `fit_to_backend` returns it. It prints as a table.

    Control flow counts as its costliest branch, a ``for`` loop as all its iterations, and a
    ``while`` loop as one.

    Attributes:
        backend: The backend's name.
        qubits: The physical qubits in use, those that routing passes through included.
        two_qubit_gates: Their number after routing.
        depth: The depth in all of the backend's instructions.
        duration: Seconds for one shot, or None if some instruction or delay has no known length.
        expected_fidelity: A prediction: the product of the fidelities of the preparation, of each
            gate and measurement, and of each wait. None if the backend gives no error rates.
        exceeded_limits: One phrase for each limit of IBM's service that the circuit passes.
        state_qubits: The physical qubits that hold the state at the end, least significant first.

    >>> from qiskit.providers.fake_provider import GenericBackendV2
    >>> from qiskit_rank1 import StatePrep, fit_to_backend
    >>> _, report = fit_to_backend(StatePrep([1, 0, 0, 1], 2), GenericBackendV2(2, seed=0))
    >>> report.two_qubit_gates, sorted(report.state_qubits)
    (1, [0, 1])
    """

    backend: str
    qubits: int
    two_qubit_gates: int
    depth: int
    duration: float | None
    expected_fidelity: float | None
    exceeded_limits: tuple[str, ...]
    state_qubits: tuple[int, ...] = ()

    def __str__(self) -> str:
        duration, fidelity = self.duration, self.expected_fidelity
        rows = {
            "backend": self.backend,
            "physical qubits": f"{self.qubits:,}",
            "state on qubits": ", ".join(map(str, self.state_qubits)) + " (lowest bit first)",
            "two-qubit gates": f"{self.two_qubit_gates:,}",
            "depth": f"{self.depth:,}",
            "duration": "unknown" if duration is None else f"{duration * 1e6:,.1f} us",
            "expected fidelity": "unknown" if fidelity is None else f"{fidelity:.3g} (predicted)",
            "limits exceeded": "; ".join(self.exceeded_limits) or "none",
        }
        return "\n".join(f"{label:<21}{value}" for label, value in rows.items())


def assess(isa: QuantumCircuit, target: Target, name: str, infidelity: float) -> HardwareReport:
    """Report on an ISA circuit for the backend ``name``. Without noise it has ``infidelity``."""
    state_qubits = tuple(state_positions(isa))
    if isa.has_control_flow_op() or isa.num_vars:
        isa = _longest_path(isa)
    position = {qubit: index for index, qubit in enumerate(isa.qubits)}
    timeline = _Timeline(target)
    load: Counter[int] = Counter()
    two_qubit_gates = 0
    for step in isa.data:
        qubits = tuple(position[qubit] for qubit in step.qubits)
        if step.is_directive():
            timeline.align(qubits)
            continue
        timeline.run(step, qubits)
        two_qubit_gates += len(qubits) == 2
        for qubit in qubits:
            load[qubit] += limits.CONTROL_INSTRUCTIONS.get(_kind(step), 1)
    timeline.finish()
    return HardwareReport(
        backend=name,
        qubits=len(load),
        two_qubit_gates=two_qubit_gates,
        depth=isa.depth(),
        duration=timeline.end if timeline.is_timed else None,
        expected_fidelity=(1 - infidelity) * timeline.fidelity if timeline.has_errors else None,
        exceeded_limits=limits.exceeded(
            isa.count_ops(), two_qubit_gates, max(load.values(), default=0)
        ),
        state_qubits=state_qubits,
    )


def _kind(step: CircuitInstruction) -> str:
    """The instruction's name without the suffix of a variant, as in IBM's ``measure_2``."""
    return str(step.name).partition("_")[0]


def _longest_path(isa: QuantumCircuit) -> QuantumCircuit:
    """Flatten control flow, by unrolling loops and taking the costliest of each set of branches."""
    path = QuantumCircuit(isa.qubits, isa.clbits)
    source: dict[Bit, Bit] = {}  # The qubit that was last measured into each classical bit.

    def follow(circuit: QuantumCircuit, outer: Sequence[Bit]) -> None:
        bits = dict(zip((*circuit.qubits, *circuit.clbits), outer, strict=True))
        for step in circuit.data:
            qubits, clbits = [bits[q] for q in step.qubits], [bits[c] for c in step.clbits]
            if isinstance(step.operation, ControlFlowOp) and step.operation.blocks:
                # A branch waits for the measurements that it depends on.
                path.barrier(*{*qubits, *(source[clbit] for clbit in clbits if clbit in source)})
                branch = costliest_branch(step.operation)
                for _ in range(repetitions(step.operation)):
                    follow(branch, qubits + clbits)
            elif qubits and step.name not in ("break_loop", "continue_loop"):
                path.append(step.operation, qubits, clbits, copy=False)
                source.update(zip(clbits, qubits, strict=False))

    follow(isa, [*isa.qubits, *isa.clbits])
    return path


class _Timeline:
    """Schedules each instruction as early as possible, and multiplies the fidelities.

    Attributes:
        fidelity: The product over all instructions and waits so far.
        is_timed: Whether each of them had a known duration.
        has_errors: Whether any of them had a known error rate.
    """

    def __init__(self, target: Target) -> None:
        self.fidelity = 1.0
        self.is_timed = True
        self.has_errors = False
        self._target = target
        self._coherence = target.qubit_properties
        self._free_at: dict[int, float] = {}
        # Only these qubits decay while they wait. One that has not been entangled yet could as well
        # have started later, and one that was measured or reset has nothing left to lose.
        self._live: set[int] = set()

    @property
    def end(self) -> float:
        return max(self._free_at.values(), default=0.0)

    def run(self, step: CircuitInstruction, qubits: tuple[int, ...]) -> None:
        """Schedule one instruction on these physical qubits."""
        if step.name == "delay":
            (qubit,) = qubits
            self._wait(qubit, self._free_at.get(qubit, 0.0) + self._seconds(step))
            return
        start = self.align(qubits)
        properties = self._target[step.name].get(qubits) if step.name in self._target else None
        duration, error = (properties.duration, properties.error) if properties else (None, None)
        self.is_timed &= duration is not None
        self.has_errors |= error is not None
        self.fidelity *= 1 - float(error or 0)
        self._free_at.update(dict.fromkeys(qubits, start + float(duration or 0)))
        if _kind(step) in ("reset", "measure"):
            self._live.difference_update(qubits)
        elif len(qubits) > 1:
            self._live.update(qubits)

    def align(self, qubits: tuple[int, ...]) -> float:
        """Let the qubits wait for the last of them, and return that time."""
        time = max((self._free_at.get(qubit, 0.0) for qubit in qubits), default=0.0)
        for qubit in qubits:
            self._wait(qubit, time)
        return time

    def finish(self) -> None:
        """Let every qubit wait until the end of the circuit."""
        self.align(tuple(self._free_at))

    def _wait(self, qubit: int, until: float) -> None:
        """Leave a qubit idle until the given time, and charge for its decoherence."""
        wait = until - self._free_at.get(qubit, 0.0)
        self._free_at[qubit] = until
        if wait and qubit in self._live and self._coherence and self._coherence[qubit]:
            times = self._coherence[qubit]
            relaxed, dephased = (math.exp(-wait / (t or math.inf)) for t in (times.t1, times.t2))
            # The fidelity of thermal relaxation, averaged over states as a gate's is.
            self.fidelity *= (3 + relaxed + 2 * dephased) / 6

    def _seconds(self, delay: CircuitInstruction) -> float:
        """The length of a delay. An unknown one counts as 0, and makes the duration unknown."""
        units = {"dt": self._target.dt, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
        unit = None if delay.is_parameterized() else units.get(delay.operation.unit)
        self.is_timed &= unit is not None
        return 0.0 if unit is None else float(delay.params[0] * unit)
