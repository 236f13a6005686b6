"""Transpile a circuit into the form that a given sampler runs correctly.

For a device, or a simulator of one, the circuit is routed onto the working couplers. For a plain
simulator it is translated into standard gates. With a noise model it uses the gates that carry the
noise, since any others would run without it. An ``ExactSampler`` takes the circuit as it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.transpiler import PassManager, Target

from qiskit_rank1.applications.repeats import RepeatedCircuit, marked
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.qiskit_private import hidden_backend
from qiskit_rank1.hardware.fitting import require_width, transpile_exactly
from qiskit_rank1.hardware.lossless import lossless_pass_manager
from qiskit_rank1.hardware.report import assess
from qiskit_rank1.hardware.targets import restricted, without_dead_couplers
from qiskit_rank1.simulation import ExactSampler

MAX_STATEVECTOR_QUBITS = 24
"""Beyond this, ``StatevectorSampler`` takes seconds for each gate."""

_SIMULATOR_GATES = {"u", "rz", "h", "x", "z", "cx", "cz", "ccx"}
"""The gates for a simulator without noise. Every simulator has them, and a Toffoli stays one
gate."""

_ENTANGLERS = {"cx", "cy", "cz", "ecr", "iswap", "rxx", "ryy", "rzz", "rzx"}
"""The two-qubit gates of which any one can stand in for the others."""

_NARROWER = "That includes ancillas: lower num_state_qubits, or use a larger backend"
"""The advice in the error for a circuit with more qubits than the device."""


class CircuitAdapter:
    """Transpiles circuits for one sampler, with the user's ``pass_manager`` if there is one."""

    def __init__(
        self, sampler: BaseSamplerV2, pass_manager: PassManager | None, rng: np.random.Generator
    ) -> None:
        self._sampler = sampler
        self._pass_manager = pass_manager
        self._rng = rng
        self._backend = backend_of(sampler)
        self._name = getattr(self._backend, "name", "the sampler")

    @property
    def is_random(self) -> bool:
        """Whether circuits are routed here, which draws random numbers."""
        return self._pass_manager is None and self._device is not None

    @property
    def is_noisy(self) -> bool:
        """Whether the sampler shows a noise model, or a device whose gates have errors."""
        gates = () if self._device is None else self._device.values()
        errors = (getattr(each, "error", None) for gate in gates for each in gate.values())
        return bool(getattr(self._noise_model, "noise_instructions", ())) or any(errors)

    def adapt(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return the circuit to send, or raise a ``ValueError`` if the sampler cannot run it."""
        if isinstance(self._sampler, StatevectorSampler):
            _check_statevector_can_run(circuit)
        if self._device is not None:
            require_width(circuit, self._device, self._name, _NARROWER)
        if self._pass_manager is not None:
            return self._pass_manager.run(circuit)
        if isinstance(self._sampler, ExactSampler) and self._device is None:
            return circuit
        if self._device is None:
            return lossless_pass_manager(self._simulator, 1, 0).run(circuit)
        isa = transpile_exactly(
            circuit, self._device, self._name, 1, int(self._rng.integers(2**31))
        )
        self._check_limits(isa)
        return isa

    def adapt_repeats(
        self, circuit: QuantumCircuit, step: int, repeats: Sequence[int]
    ) -> list[QuantumCircuit]:
        """Like :meth:`adapt`, for a circuit with its instruction ``step`` repeated so many times.

        The step is transpiled only once, unless routing leaves its qubits in other places.
        """
        plain = RepeatedCircuit.around(circuit, step)
        adapted = None
        if not (isinstance(self._sampler, ExactSampler) and self._pass_manager is None):
            adapted = RepeatedCircuit.between_marks(self.adapt(marked(circuit, step)))
        if adapted is None:
            return [self.adapt(plain.repeated(count)) for count in repeats]
        # The transpiled head holds the first step.
        circuits = [
            adapted.repeated(count - 1) if count else self.adapt(plain.repeated(0))
            for count in repeats
        ]
        self._check_limits(max(circuits, key=len))
        return circuits

    def _check_limits(self, isa: QuantumCircuit) -> None:
        """Raise a ``ValueError`` if a circuit that was routed here is too large for the device."""
        if self._device is None or self._pass_manager is not None:
            return
        if exceeded := assess(isa, self._device, self._name, 0.0).exceeded_limits:
            raise ValueError(
                f"After routing for {self._name}, the circuit has {'; '.join(exceeded)}. Ask for "
                "less accuracy, or lower num_state_qubits."
            )

    @cached_property
    def _device(self) -> Target | None:
        """The working part of the backend's target, or None for a plain simulator."""
        target = getattr(self._backend, "target", None)
        if not isinstance(target, Target):
            return None
        # Aer runs any standard gate, and with some methods more qubits than its target has.
        is_aer = hasattr(getattr(self._backend, "options", None), "noise_model")
        if is_aer and target.build_coupling_map() is None:
            return None
        target = without_dead_couplers(target)
        if noiseless := self._noiseless(set(target.operation_names)):
            return restricted(target, lambda name, _: name not in noiseless)
        return target

    @cached_property
    def _simulator(self) -> Target:
        """The target for a plain simulator, in which any two qubits can interact.

        Aer attaches noise to gates by their names, so a noise model decides which gates are used.
        """
        gates, noise = _SIMULATOR_GATES, self._noise_model
        if noise is not None:
            gates = set(noise.basis_gates) & set(get_standard_gate_name_mapping())
            gates -= self._noiseless(gates)
            if gates.isdisjoint({"u", "u3"}):
                gates |= {"rz"} if gates & {"sx", "rx"} else {"rz", "sx"}
            if gates.isdisjoint(_ENTANGLERS):
                gates |= {"cx"}
            _warn_if_noise_needs_couplers(noise)
        return Target.from_configuration(sorted(gates | {"measure", "reset"}))

    @cached_property
    def _noise_model(self) -> Any:
        """The Aer noise model in the options of the sampler or its backend, or None."""
        options = getattr(self._sampler, "options", None)
        models = (
            (getattr(options, "run_options", None) or {}).get("noise_model"),
            getattr(getattr(options, "simulator", None), "noise_model", None),
            getattr(getattr(self._backend, "options", None), "noise_model", None),
        )
        return next((model for model in models if hasattr(model, "noise_instructions")), None)

    def _noiseless(self, gates: set[str]) -> set[str]:
        """The two-qubit gates among ``gates`` that have no noise, although others have some."""
        noisy = set(getattr(self._noise_model, "noise_instructions", ())) & _ENTANGLERS & gates
        return gates & _ENTANGLERS - noisy if noisy else set()


def backend_of(sampler: BaseSamplerV2) -> Any:
    """The backend that a sampler runs on, or None if it shows none."""
    backend = getattr(sampler, "backend", None)
    return (backend() if callable(backend) else backend) or hidden_backend(sampler)


def _warn_if_noise_needs_couplers(noise: Any) -> None:
    """Warn if the noise is tied to pairs of qubits, which an unrouted circuit will not keep to."""
    errors = noise.to_dict()["errors"] if noise.noise_qubits else []
    if any(len(qubits) == 2 for error in errors for qubits in error.get("gate_qubits", ())):
        warn(
            "The noise model is for particular pairs of qubits, but the sampler has no coupling "
            "map, so gates on other pairs run without noise. Use SamplerV2.from_backend, or give "
            "a pass_manager."
        )


def _check_statevector_can_run(circuit: QuantumCircuit) -> None:
    """Raise a ``ValueError`` if ``StatevectorSampler`` would be too slow or give wrong shots."""
    fault = None
    measured = set[Any]()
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
