"""A transpiler pass that cancels and merges commuting gates, and drops no small angle."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable

from qiskit.circuit import Qubit
from qiskit.dagcircuit import DAGCircuit, DAGOpNode
from qiskit.transpiler import TransformationPass

_AXES = {
    **dict.fromkeys(["z", "s", "sdg", "t", "tdg", "rz", "p"], "Z"),
    **dict.fromkeys(["x", "sx", "sxdg", "rx"], "X"),
    **dict.fromkeys(["y", "ry"], "Y"),
    **dict.fromkeys(["cz", "cp", "crz", "rzz"], "ZZ"),
    **{"h": "H", "cx": "ZX", "cy": "ZY"},
}
"""For each gate, the basis in which it is diagonal on each of its qubits.

Two gates commute if their bases agree on every qubit that they share.
"""

_SELF_INVERSE = {"x", "y", "z", "h", "cx", "cy", "cz"}
_ADDITIVE = {"rx", "ry", "rz", "p", "cp", "crz", "rzz"}
"""The gates of which two in a row make one, with the sum of their angles."""

_ZERO_ANGLE = 1e-14
"""A merged angle below this is the round-off of two that cancel, and its gate is removed."""


class CancelExactly(TransformationPass):
    """Cancel inverse gates and merge rotations, across gates that commute with them.

    It replaces Qiskit's ``CommutativeCancellation``, which also drops rotations below 1.3e-4.
    """

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        # For each qubit, the axis and the number of its latest run of commuting gates.
        runs: dict[Qubit, tuple[str | None, int]] = defaultdict(lambda: (None, 0))
        # Two gates can be merged if they have the same name and lie in the same runs.
        earlier: dict[Hashable, DAGOpNode] = {}
        for node in list(dag.topological_op_nodes()):
            name = node.name
            qubits = node.qargs
            axes = _AXES.get(name) if node.is_standard_gate() else None
            for place, qubit in enumerate(qubits):
                axis, number = runs[qubit]
                if axes is None or axes[place] != axis:
                    runs[qubit] = axes and axes[place], number + 1
            is_additive = name in _ADDITIVE and not node.is_parameterized()
            if axes is None or not (is_additive or name in _SELF_INVERSE):
                continue
            places = [(qubit, runs[qubit]) for qubit in qubits]
            key = name, frozenset(places) if name == "cz" else tuple(places)
            partner = earlier.pop(key, None)
            if partner is not None:
                dag.remove_op_node(partner)
                if not is_additive:
                    dag.remove_op_node(node)
                    continue
                merged = type(node.op)(float(partner.params[0]) + float(node.params[0]))
                node = dag.substitute_node(node, merged)
            if is_additive and abs(float(node.params[0])) < _ZERO_ANGLE:
                dag.remove_op_node(node)
            else:
                earlier[key] = node
        return dag
