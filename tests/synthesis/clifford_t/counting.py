"""A count of T gates that knows nothing of the package."""

from qiskit.circuit import Gate

CLIFFORDS = {"id", "x", "y", "z", "h", "s", "sdg", "sx", "sxdg", "cx", "cy", "cz", "swap"}


def opened_t_count(circuit, known=None):
    """Open every definition down to named Clifford and T gates. Any other leaf fails."""
    known, total = {} if known is None else known, 0
    for step in circuit.data:
        if step.name in ("t", "tdg"):
            total += 1
        elif step.name not in CLIFFORDS | {"reset", "measure"}:
            gate = step.operation
            assert isinstance(gate, Gate)
            assert not gate.params, f"{gate.name} has an angle"
            if id(gate) not in known:
                known[id(gate)] = opened_t_count(gate.definition, known), gate
            total += known[id(gate)][0]
    return total
