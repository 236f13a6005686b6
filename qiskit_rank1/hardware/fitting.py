"""Transpile a circuit for a backend without losing accuracy, and report on the result.

The circuit is first checked against the backend's width, instructions and limits, so that a refusal
is quick and names a way out.
"""

from __future__ import annotations

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import AncillaRegister
from qiskit.providers import BackendV2
from qiskit.transpiler import Target, TranspilerError

from qiskit_rank1.circuits.layout import final_positions, has_full_layout, state_positions
from qiskit_rank1.circuits.registers import READOUT
from qiskit_rank1.circuits.resources.counting import count_gates
from qiskit_rank1.circuits.resources.hierarchy import body_of
from qiskit_rank1.core.qiskit_private import narrow_layout
from qiskit_rank1.core.validation import check_flag, check_integer
from qiskit_rank1.hardware import limits
from qiskit_rank1.hardware.lossless import lossless_pass_manager
from qiskit_rank1.hardware.report import HardwareReport, assess
from qiskit_rank1.hardware.targets import usable_width, without_dead_couplers
from qiskit_rank1.preparation.compiled import CompiledCircuit

_ROUTING_ATTEMPTS = (1, 1, 4, 8)
"""How many routings each optimisation level tries. Their costs differ by up to a fifth."""

_MAX_RETRIED_CX = 2_000
"""A circuit with more CX is routed once. Its luck averages out, and each routing takes seconds."""


def fit_to_backend(
    circuit: QuantumCircuit,
    backend: BackendV2,
    *,
    measure: bool = False,
    optimization_level: int = 2,
    seed: int | None = 0,
) -> tuple[QuantumCircuit, HardwareReport]:
    """Transpile a circuit for a backend, and report on it. Nothing is run or sent.

    Unlike ``transpile``, this never drops a small rotation, so a preparation keeps its accuracy at
    every level. Couplers that the backend marks as broken are left out of the routing.

    Args:
        circuit: A preparation, or any circuit, such as one of yours that contains one. If it is
            already transpiled, it is laid out again, and its qubits keep their first numbers.
        backend: Any ``BackendV2``, such as ``FakeKingston()``.
        measure: Whether to measure the state qubits into a register ``meas``, for a sampler.
            In a circuit of yours, these are all the qubits that are not ancillas.
        optimization_level: From 0 to 3. A higher level searches longer for a layout and a routing.
            From 2 on, commuting gates are cancelled and two-qubit blocks are resynthesised, and a
            short circuit is routed several times, to keep the fewest two-qubit gates.
        seed: The transpiler's seed, or None for a random one.

    Returns:
        The ISA circuit and its `HardwareReport`.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If the backend has too few working qubits or lacks an instruction that the
            circuit needs, or if the circuit has over 5 million CX gates.

    >>> from qiskit.providers.fake_provider import GenericBackendV2
    >>> from qiskit_rank1 import StatePrep
    >>> isa, report = fit_to_backend(StatePrep(lambda x: 1 + x, 4), GenericBackendV2(5, seed=0))
    >>> report.expected_fidelity > 0.9, report.exceeded_limits
    (True, ())
    """
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, not {type(circuit).__name__}.")
    check_backend(backend)
    level = check_integer("optimization_level", optimization_level, 0, 3)
    seed = None if seed is None else check_integer("seed", seed, 0)
    # Once gates are added to a preparation, its prediction no longer describes it.
    is_predicted = isinstance(circuit, CompiledCircuit) and circuit._is_compiled_then_measured()
    infidelity = float(getattr(circuit, "infidelity", 0)) if is_predicted else 0.0
    num_input_qubits = len(final_positions(circuit))
    circuit = _with_measurements(circuit) if check_flag("measure", measure) else circuit
    circuit = _on_virtual_qubits(circuit) if has_full_layout(circuit) else circuit
    target = without_dead_couplers(backend.target)
    require_width(circuit, target, backend.name, _way_to_narrow(circuit, usable_width(target)))
    is_short = count_gates(body_of(circuit)).cx <= _MAX_RETRIED_CX
    rivals = []
    for attempt in range(_ROUTING_ATTEMPTS[level] if is_short else 1):
        own_seed = None if seed is None else seed + attempt
        isa = transpile_exactly(circuit, target, backend.name, level, own_seed)
        narrow_layout(isa, num_input_qubits)
        rivals.append((isa, assess(isa, target, backend.name, infidelity)))
    return min(rivals, key=lambda fit: (fit[1].two_qubit_gates, -(fit[1].expected_fidelity or 0)))


def check_backend(backend: object) -> BackendV2:
    """Return ``backend``, or raise ``TypeError`` if it is not a ``BackendV2``."""
    if not isinstance(backend, BackendV2):
        raise TypeError(f"backend must be a backend object like FakeKingston(), not {backend!r}.")
    return backend


def require_width(circuit: QuantumCircuit, target: Target, name: str, way_out: str) -> None:
    """Raise ``ValueError``, ending in ``way_out``, if the circuit is too wide for the target."""
    if circuit.num_qubits > (width := usable_width(target)):
        raise ValueError(
            f"The circuit has {circuit.num_qubits} qubits, but {name} has only {width} that are "
            f"connected and working. {way_out}."
        )


def transpile_exactly(
    circuit: QuantumCircuit, target: Target, name: str, level: int, seed: int | None
) -> QuantumCircuit:
    """Transpile a circuit once with the lossless passes. ``name`` is the target's, for messages.

    Raises:
        ValueError: If the target lacks an instruction, or the circuit passes IBM's limit on gates.
    """
    cost = count_gates(body_of(circuit))
    if cost.resets and "reset" not in target:
        raise ValueError(
            f"The circuit has {cost.resets:,} resets, but {name} has no reset instruction. Use "
            'ancillas="reflect" or ancillas="postselect".'
        )
    if cost.cx > limits.MAX_TWO_QUBIT_GATES:
        raise ValueError(
            f"The circuit has {cost.cx:,} CX gates before routing, and IBM's service limit is "
            f'{limits.MAX_TWO_QUBIT_GATES:,}. Use schedule="counterdiabatic" with '
            'ancillas="reflect", a larger infidelity, or StatePrep.'
        )
    try:
        return lossless_pass_manager(target, level, seed).run(circuit)
    except TranspilerError as error:
        reason = error.message
        if any(step.name == "delay" and step.is_parameterized() for step in circuit.data):
            reason += " A delay has an unbound parameter, so call assign_parameters first."
        raise ValueError(f"{name} cannot run this circuit: {reason}") from error


def _with_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Copy a circuit, and measure its state qubits into a new register."""
    if any(register.name == READOUT for register in circuit.cregs):
        raise ValueError(f"The circuit already has a register {READOUT}; leave out measure=True.")
    state = state_positions(circuit)
    outcomes = ClassicalRegister(len(state), READOUT)
    measured = circuit.copy()
    measured.add_register(outcomes)
    measured.measure(state, outcomes)
    return measured


def _on_virtual_qubits(transpiled: QuantumCircuit) -> QuantumCircuit:
    """Undo the layout of a transpiled circuit, so that it can be laid out again.

    The gates stay the same. Each wire becomes the original qubit that ends on it, and idle wires
    are removed.
    """
    names = {transpiled.qubits[wire]: qubit for qubit, wire in final_positions(transpiled).items()}
    virtual = QuantumCircuit([*names.values()], transpiled.clbits, *transpiled.cregs)
    virtual.name = transpiled.name
    virtual.metadata = dict(transpiled.metadata)
    registers = transpiled.layout.initial_layout.get_registers()
    for register in sorted(registers, key=lambda register: register.name):
        if set(register) <= set(names.values()):
            virtual.add_register(register)

    # Wires that routing only passed through still carry gates, so they become ancillas.
    active = (step for step in transpiled.data if step.name not in ("barrier", "delay"))
    idle = set(transpiled.qubits).difference(names, *(step.qubits for step in active))
    if passed_through := [q for q in transpiled.qubits if q not in names and q not in idle]:
        virtual.add_register(routing := AncillaRegister(len(passed_through), "rank1_routing"))
        names.update(zip(passed_through, routing, strict=True))
    virtual.global_phase = transpiled.global_phase
    for variable in transpiled.iter_input_vars():
        virtual.add_input(variable)
    for variable in transpiled.iter_declared_vars():
        virtual.add_uninitialized_var(variable)
    for stretch in transpiled.iter_declared_stretches():
        virtual.add_stretch(stretch)
    for step in transpiled.data:
        qubits = [names[qubit] for qubit in step.qubits if qubit not in idle]
        if len(qubits) == len(step.qubits):
            virtual.append(step.replace(qubits=qubits))
        elif qubits:  # Only a barrier can span both idle and active wires.
            virtual.barrier(qubits)
    return virtual


def _way_to_narrow(circuit: QuantumCircuit, width: float) -> str:
    """Advise how to get a circuit of at most ``width`` qubits, for an error message."""
    state_qubits = circuit.num_qubits - circuit.num_ancillas
    if state_qubits > width:
        return f"Lower num_state_qubits to {width} or less"
    way_out = f'{circuit.num_ancillas} are ancillas, and StatePrep with method="mps" needs none'
    if circuit.num_ancillas > state_qubits + 1:
        way_out += '. With synthesis="auto", oracle="rotations" needs fewer'
    return way_out
