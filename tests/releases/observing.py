"""What a user can see of an object, through public names alone."""

import dataclasses
from collections.abc import Mapping
from functools import cache, partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.circuit.library import IGate, get_standard_gate_name_mapping

import qiskit_rank1 as api
from qiskit_rank1 import arithmetic
from tests.synthesis.clifford_t.counting import opened_t_count

STANDARD = {gate.base_class for gate in get_standard_gate_name_mapping().values()}
MEMBERS = [
    *("num_qubits", "num_clbits", "num_state_qubits", "num_value_qubits", "value_bits", "label"),
    *("infidelity", "infidelity_is_estimate", "success_probability", "max_error", "refused"),
    *("method", "oracle", "steps", "total_time", "time", "default_shots", "args"),
    *("infidelity_is_bound", "num_index_qubits", "optimize"),
]
METHODS = ["grid", "target_state", "resources", "statevector", "density_matrix", "probabilities"]
# The members of Resources that are computed when they are read.
COSTS = ["depth", "t"]
# A simulation of more state qubits than this takes seconds.
MAX_SIMULATED = 8
# The qubits on which a state is given and read: all that these cases act on, but for work qubits.
PROBED = 6


def probes(subject):
    """Each thing that can be seen of the subject, as a function that looks at it."""
    found = {"class": lambda: public_classes(subject)}
    found |= {name: partial(getattr, subject, name) for name in MEMBERS if hasattr(subject, name)}
    found |= {f"{name}()": getattr(subject, name) for name in METHODS if hasattr(subject, name)}
    if dataclasses.is_dataclass(subject):
        found |= result_probes(subject)
    if isinstance(subject, Mapping):
        found["order"] = lambda: list(subject)
        found["prints"] = lambda: all(key in str(subject) for key in subject)
        for key, value in subject.items():
            found |= probes_of_part(f"[{key}]", value)
    if isinstance(subject, QuantumCircuit | Instruction):
        found |= circuit_probes(subject)
    if hasattr(subject, "decode"):
        found["decode()"] = lambda: [subject.decode(code) for code in codes(subject)]
    if isinstance(subject, api.FunctionOracle):
        found["as f"] = partial(as_f, subject)
    if isinstance(subject, api.EntryOracle):
        found["in a step"] = lambda: state(api.Rank1StepGate(subject, 0.3))
    if isinstance(subject, api.ColumnOracle):
        entries = api.EntryOracle.from_matrix([[0, 1], [1, 0]], value_bits=2)
        found["in a step"] = lambda: state(api.OneSparseGate(subject, entries, 0.3))
    if isinstance(subject, api.ExactSampler):
        found["run()"] = partial(counts_of_one, subject)
    return found


def probes_of_part(prefix, part):
    return {f"{prefix} {name}": probe for name, probe in probes(part).items()}


def result_probes(subject):
    """The fields of a result, and what it computes from them."""
    found = {}
    for name in (field.name for field in dataclasses.fields(subject) if field.name[0] != "_"):
        value = getattr(subject, name)
        if isinstance(value, QuantumCircuit) or dataclasses.is_dataclass(value):
            found |= probes_of_part(name, value)
        else:
            found[name] = partial(getattr, subject, name)
    found |= {name: partial(getattr, subject, name) for name in COSTS if name in dir(subject)}
    if hasattr(subject, "post_processing"):
        found["post_processing()"] = lambda: subject.post_processing(0.25)
    return found


def circuit_probes(subject):
    found = {"gates": cache(lambda: flattened(as_circuit(subject)))}
    if isinstance(subject, QuantumCircuit):
        found["registers"] = lambda: [(r.name, r.size) for r in (*subject.qregs, *subject.cregs)]
    # A sparse state is simulated exactly at any width.
    is_sparse = getattr(subject, "method", None) == "sparse"
    if hasattr(subject, "target_state") and (is_small(subject) or is_sparse):
        found["simulated infidelity"] = lambda: api.simulate(subject).infidelity
    if not is_small(subject):
        return found
    result = cache(lambda: simulated(in_use(subject)))
    found["state"] = lambda: weighted_state(result(), subject.num_qubits)
    found["amplitudes"] = lambda: result().statevector(probed(subject.num_qubits))
    found["copy()"] = lambda: state(subject.copy())
    if hasattr(subject, "resources"):
        found["depth and T count"] = partial(computed_costs, subject)
    if not {"reset", "measure"} & {gate[0] for gate in found["gates"]()["gates"]}:
        found["inverse()"] = lambda: amplitudes(subject.inverse())
    if {"FunctionPhase", "FunctionRotation"} & set(public_classes(subject)):
        found["control()"] = partial(controlled_angle_gate, subject, 1, 1)
        found["control(2, ctrl_state=1)"] = partial(controlled_angle_gate, subject, 2, 1)
    elif hasattr(subject, "append_to"):
        found["append_to()"] = partial(state_after_append_to, subject)
        found["to_gate()"] = lambda: amplitudes(subject.to_gate())
        # Qiskit controls each gate in turn, which is slow for a long circuit.
        if isinstance(subject, api.Rank1Evolution) or is_short(subject):
            found["control()"] = lambda: state(subject.control())
    if isinstance(subject, api.Rank1Evolution):
        # One that no longer knows that it is as compiled has Qiskit control every gate instead.
        found["control() has resources()"] = lambda: hasattr(subject.control(), "resources")
    return found


def computed_costs(subject):
    cost = subject.resources()
    return {name: getattr(cost, name) for name in COSTS if hasattr(cost, name)}


def is_short(subject):
    """Whether it has few CX, and no long words of T gates."""
    cost = subject.resources()
    return cost.cx < 30 and not getattr(cost, "t", None)


def controlled_angle_gate(gate, num_controls, value):
    """Whether the controlled gate keeps its promises. Its gates are the current compiler's choice.

    The controls are in uniform superposition. Where they spell ``value`` the result must be that of
    the gate alone, and elsewhere the input. Both gates are within ``max_error`` of the ideal one.
    """
    width = gate.num_state_qubits + ("FunctionRotation" in public_classes(gate))

    def output(operation, controls):
        circuit = QuantumCircuit(max(operation.num_qubits, controls + width))
        for qubit in range(controls):
            circuit.h(qubit)
        for qubit in range(width):
            circuit.u(1.1 + qubit, 0.4, 0, controls + qubit)
        circuit.append(operation, range(operation.num_qubits))
        return simulated(circuit).statevector(range(controls + width)).data

    controlled = gate.control(num_controls, ctrl_state=value)
    branches = [output(IGate(), 0)] * 2**num_controls
    branches[value] = output(gate, 0)
    found = output(controlled, num_controls).reshape(-1, len(branches)).T * len(branches) ** 0.5
    errors = np.linalg.norm(found - branches, axis=1)
    promises = {"is within max_error": errors.max() <= 2 * gate.max_error}
    if gate.optimize == "t":
        promises["has T gates and no angle"] = opened_t_count(as_circuit(controlled)) > 0
    return promises


def public_classes(subject):
    kinds = {"QuantumCircuit": QuantumCircuit, "Instruction": Instruction}
    for module in (api, arithmetic):
        kinds |= {name: getattr(module, name) for name in module.__all__}
    return {
        name: True
        for name, kind in kinds.items()
        if isinstance(kind, type) and isinstance(subject, kind)
    }


def is_small(subject):
    return (
        isinstance(subject, Instruction) or getattr(subject, "num_state_qubits", 0) <= MAX_SIMULATED
    )


def as_circuit(subject):
    if isinstance(subject, QuantumCircuit):
        return subject
    circuit = QuantumCircuit(subject.num_qubits, subject.num_clbits)
    circuit.append(subject, circuit.qubits, circuit.clbits)
    return circuit


def flattened(circuit):
    """The standard gates of a circuit, each with its wires and angles, and the global phase."""
    gates = []

    def walk(part, wires):
        places = dict(zip([*part.qubits, *part.clbits], wires, strict=True))
        phase = float(part.global_phase)
        for step in part.data:
            operation, on = step.operation, [places[bit] for bit in (*step.qubits, *step.clbits)]
            if operation.base_class in STANDARD:
                gates.append([operation.name, *on, *map(float, operation.params)])
            else:
                phase += walk(operation.definition, on)
        return phase

    phase = walk(circuit, range(circuit.num_qubits + circuit.num_clbits))
    return {"gates": gates, "phase": np.exp(1j * phase)}


def in_use(subject):
    """The subject on an input that shows its phases. A preparation starts from 0."""
    body = as_circuit(subject)
    circuit = QuantumCircuit(body.qubits, body.clbits, *body.cregs)
    if not hasattr(subject, "target_state"):
        for qubit in range(min(getattr(subject, "num_state_qubits", 4), 4, body.num_qubits)):
            circuit.u(1.1 + qubit, 0.4, 0, qubit)
    return circuit.compose(body)


def simulated(circuit):
    return api.simulate(circuit, postselect=True)


def probed(num_qubits):
    return range(min(num_qubits, PROBED))


def weighted_state(result, num_qubits):
    """The density matrix of the first qubits, weighted by the chance of success."""
    return result.density_matrix(probed(num_qubits)).data * result.success_probability


def state_of(circuit):
    return weighted_state(simulated(circuit), circuit.num_qubits)


def state(subject):
    return state_of(in_use(subject))


def amplitudes(subject):
    """The state of the first qubits with the global phase, where all others are 0."""
    return simulated(in_use(subject)).statevector(probed(subject.num_qubits))


def state_after_append_to(subject):
    circuit = QuantumCircuit(subject.num_state_qubits)
    subject.append_to(circuit, circuit.qubits[::-1])
    return state_of(circuit)


def codes(oracle):
    return [0, 1, 2 ** (oracle.num_value_qubits - 1), 2**oracle.num_value_qubits - 1]


def as_f(oracle):
    """What a preparation makes of the oracle. Its gates are the current compiler's choice."""
    prep = api.StatePrep(oracle, oracle.num_state_qubits, infidelity=1e-2)
    if not is_small(prep):
        return {"keeps its promise": prep.infidelity <= 1e-2}
    return {
        "keeps its promise": api.simulate(prep).infidelity <= 1e-2,
        "grid": prep.grid(),
        "target": prep.target_state(),
    }


def counts_of_one(sampler):
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.measure_all()
    return sampler.run([circuit]).result()[0].data.meas.get_counts()
