"""Transpile for a backend, after checking that it can run the circuit at all."""

from __future__ import annotations

from qiskit import ClassicalRegister, QuantumCircuit, transpile
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from qiskit_rank1.circuits.registers import READOUT
from qiskit_rank1.hardware import limits
from qiskit_rank1.hardware.couplers import usable_width, without_dead_couplers
from qiskit_rank1.hardware.report import HardwareReport, assess
from qiskit_rank1.preparation.compiled import CompiledCircuit
from qiskit_rank1.resources import count_resources
from qiskit_rank1.validation import check_flag, check_integer


def fit_to_backend(
    circuit: QuantumCircuit,
    backend: BackendV2,
    *,
    measure: bool = False,
    optimization_level: int = 2,
    seed: int | None = 0,
) -> tuple[QuantumCircuit, HardwareReport]:
    """Return the ISA circuit for a backend, and a report on it. Nothing is run or sent.

    Couplers that the backend marks as broken are left out of the routing.

    Args:
        circuit: A preparation, or any circuit, such as one of yours that contains one.
        measure: Whether to measure the state qubits into a register ``meas``, for a sampler.
            In a circuit of yours, these are all the qubits that are not ancillas.
        optimization_level: As for Qiskit's ``transpile``.
        seed: The transpiler's seed.

    >>> from qiskit.providers.fake_provider import GenericBackendV2
    >>> from qiskit_rank1 import StatePrep
    >>> isa, report = fit_to_backend(StatePrep(lambda x: 1 + x, 4), GenericBackendV2(5, seed=0))
    >>> report.expected_fidelity > 0.9, report.exceeded_limits
    (True, ())
    """
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, not {type(circuit).__name__}.")
    if not isinstance(backend, BackendV2):
        raise TypeError(f"backend must be a backend object like FakeKingston(), not {backend!r}.")
    level = check_integer("optimization_level", optimization_level, 0, 3)
    # Once gates are added to a preparation, its prediction no longer describes it.
    is_predicted = isinstance(circuit, CompiledCircuit) and circuit._is_as_compiled()
    infidelity = float(getattr(circuit, "infidelity", 0)) if is_predicted else 0.0
    circuit = _with_readout(circuit) if check_flag("measure", measure) else circuit
    target = without_dead_couplers(backend.target)
    _require_fit(circuit, target, backend.name)
    isa = transpile(
        circuit,
        target=target,
        optimization_level=level,
        # Level 0 would take the first qubits as they come, broken or not.
        layout_method=None if level else "sabre",
        seed_transpiler=None if seed is None else check_integer("seed", seed, 0),
    )
    return isa, assess(isa, backend, infidelity)


def _with_readout(circuit: QuantumCircuit) -> QuantumCircuit:
    if any(register.name == READOUT for register in circuit.cregs):
        raise ValueError(f"The circuit already has a register {READOUT}; leave out measure=True.")
    ancillas = set(circuit.ancillas)
    state = [qubit for qubit in circuit.qubits if qubit not in ancillas]
    readout = ClassicalRegister(len(state), READOUT)
    measured = circuit.copy()
    measured.add_register(readout)
    measured.measure(state, readout)
    return measured


def _require_fit(circuit: QuantumCircuit, target: Target, name: str) -> None:
    width = usable_width(target)
    if circuit.num_qubits > width:
        state_qubits = circuit.num_qubits - circuit.num_ancillas
        way_out = f'{circuit.num_ancillas} are ancillas, and StatePrep with method="mps" needs none'
        if state_qubits > width:
            way_out = f"Lower num_state_qubits to {width} or less"
        elif circuit.num_ancillas > state_qubits + 1:
            way_out += '. With synthesis="auto", oracle="rotations" needs fewer'
        raise ValueError(
            f"The circuit has {circuit.num_qubits} qubits, but {name} has only {width} that are "
            f"connected and working. {way_out}."
        )
    cost = count_resources(circuit)
    if cost.resets and "reset" not in target:
        raise ValueError(
            f"The circuit has {cost.resets:,} resets, but {name} has no reset instruction. Use "
            'ancillas="reflect" or ancillas="postselect".'
        )
    if cost.cx > limits.MAX_TWO_QUBIT_GATES:
        raise ValueError(
            f"The circuit has {cost.cx:,} CX gates before routing, and IBM's service limit is "
            f'{limits.MAX_TWO_QUBIT_GATES:,}. Use schedule="resonant" with ancillas="reflect", a '
            "larger infidelity, or StatePrep."
        )
