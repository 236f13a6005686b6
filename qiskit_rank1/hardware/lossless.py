"""Qiskit's preset pass managers, with exact passes in place of those that approximate.

Levels 2 and 3 drop small rotations and round nearly special two-qubit blocks. Each loss is below
1e-9 of fidelity, but they add up, and a circuit may have been promised to 1e-12.
"""

from __future__ import annotations

from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import PassManager, Target, generate_preset_pass_manager, passes

from qiskit_rank1.hardware.cancellation import CancelExactly
from qiskit_rank1.hardware.resynthesis import PackBlocks, ResynthesiseExactly
from qiskit_rank1.hardware.unitaries import SynthesiseUnitariesExactly


def lossless_pass_manager(target: Target, level: int, seed: int | None) -> PassManager:
    """Build a pass manager that routes as Qiskit's ``level`` does, and optimises only exactly."""

    def preset(level: int) -> PassManager:
        # Level 0 would take the first qubits as they come, broken or not.
        layout = None if level else "sabre"
        return generate_preset_pass_manager(
            level, target=target, layout_method=layout, seed_transpiler=seed
        )

    manager = preset(level)
    # Level 1 only cancels inverses and merges one-qubit gates, which is exact.
    exact = preset(1) if level > 1 else manager
    # Custom gates are opened first, so that the unitaries inside them are synthesised exactly too.
    leaves = {*get_standard_gate_name_mapping(), *target.operation_names, "unitary"}
    init = PassManager(
        [
            passes.HighLevelSynthesis(
                basis_gates=sorted(leaves), equivalence_library=SessionEquivalenceLibrary
            ),
            SynthesiseUnitariesExactly(),
        ]
    )
    if exact.init is not None:
        init += exact.init
    if level > 1:
        init += [passes.ElidePermutations(), passes.RemoveDiagonalGatesBeforeMeasure()]
        init += [CancelExactly(), ResynthesiseExactly(None), PackBlocks()]
        optimization = PassManager()
        for _ in range(level - 1):
            optimization += ResynthesiseExactly(target)
            optimization += manager.translation + exact.optimization
            optimization += CancelExactly()
            optimization += manager.translation + exact.optimization
        manager.optimization = optimization
    manager.init = init
    return manager
