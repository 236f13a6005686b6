"""Read the distribution of an expectation, and build the gates that load it.

A distribution is either a function, whose square root the compiler prepares as precisely as it is
asked to, or the user's own circuit, which counts as exact. Nothing is known of a circuit's
probabilities, since it is never run.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from qiskit import transpile
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, Gate, Instruction, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.transpiler.passes import HLSConfig

from qiskit_rank1.applications.accuracy import MAX_READING_INFIDELITY
from qiskit_rank1.applications.densities import read_density
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import H
from qiskit_rank1.compiler.design import design_preparation
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Sizes
from qiskit_rank1.core.validation import check_choice
from qiskit_rank1.functions.encoding.sources import ENCODINGS
from qiskit_rank1.functions.grid import Grid, amend_grid
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, GridOptions, read_grid
from qiskit_rank1.functions.reading.kinds import is_oracle
from qiskit_rank1.functions.reading.naming import named
from qiskit_rank1.plugins import StatePreparationPlugin
from qiskit_rank1.preparation.base import Preparation, on_all_qubits
from qiskit_rank1.synthesis.clifford_t.synthesis import within_max_error

_GATES = [name for name, op in get_standard_gate_name_mapping().items() if isinstance(op, Gate)]
"""The names of Qiskit's standard gates."""

_IDLE = ("barrier", "delay")
"""The instructions that do nothing to the state, and are left out of a user's circuit."""

_NOT_UNITARY = {"reset", "measure", "initialize", "store", *CONTROL_FLOW_OP_NAMES}
"""The instructions that a Grover step could not undo."""


@dataclass(frozen=True)
class Distribution:
    """A distribution on a grid.

    Attributes:
        roots: The square roots of its probabilities, or None if it is given by its gates.
        load: Gives the cheapest program that prepares them within an infidelity. The program's
            first qubits are the index. The others need not end at 0.
    """

    grid: Grid
    roots: GridFunction | None
    load: Callable[[ErrorBudget, CostModel], Program]

    @classmethod
    def of_gates(cls, grid: Grid, program: Program) -> Distribution:
        """The distribution that a program prepares. Only Clifford+T synthesis adds an error."""
        return cls(grid, None, partial(_finished, program))

    @classmethod
    def uniform(cls, grid: Grid) -> Distribution:
        """The uniform distribution, which Hadamard gates prepare."""
        program = Program()
        program.apply_each(H, program.register(grid.num_qubits))
        return cls.of_gates(grid, program)

    def loader(self, max_angle: float, cost: CostModel) -> Block:
        """The gate that prepares a state within ``max_angle`` of the ideal one."""
        return Block("distribution", self.load(ErrorBudget(math.sin(max_angle) ** 2), cost), "P")


def is_circuit(distribution: object) -> bool:
    """Whether this is a circuit or a gate, other than an oracle, which stands for its function."""
    return isinstance(distribution, QuantumCircuit | Instruction) and not is_oracle(distribution)


def read_distribution(
    distribution: Any, sizes: Sizes, options: GridOptions, defaults: Grid | None
) -> Distribution:
    """Check the user's distribution. Grid options that were left out come from ``defaults``."""
    if is_circuit(distribution):
        grid = _grid_of_circuit(distribution, sizes, options, defaults)
        return Distribution.of_gates(grid, _program_of(distribution, grid))

    def read(infidelity: float) -> GridFunction:
        with named("distribution"):
            return read_density(
                "distribution", distribution, sizes, infidelity, defaults=defaults, **options
            )

    rough = read(MAX_READING_INFIDELITY)

    @cache  # The two parts of a complex payoff often ask for the same loader.
    def load(budget: ErrorBudget, cost: CostModel) -> Program:
        with named("distribution"):
            # A more precise loader needs a closer fit, unless all the values are known already.
            function = rough if rough.is_known_whole else read(budget)
            return on_all_qubits(design_preparation(function, budget, cost).program, function.grid)

    return Distribution(rough.grid, rough, load)


def check_points_are_known(circuit: object, grid: Grid) -> None:
    """Refuse or warn if a payoff would be read on (0, 1), only because no domain was given.

    Of all circuits, only our own preparations know which points their basis states stand for.
    """
    if not isinstance(circuit, Preparation):
        own = "domain=distribution.bounds and endpoint=True, as qiskit-finance's circuits need"
        warn(
            "distribution is a circuit whose points are not known, so the payoff is read on "
            f"(0, 1). Give {own if hasattr(circuit, 'bounds') else 'domain'}."
        )
    elif (sizes := circuit._target.grid.sizes) != grid.sizes:
        raise ValueError(
            f"distribution was built for the sizes {sizes}, so its grid does not fit "
            f"num_state_qubits={grid.sizes}. Give those sizes, or give domain."
        )


def _finished(program: Program, budget: ErrorBudget, cost: CostModel) -> Program:
    """A given program as it is or, for ``optimize="t"``, with its rotations in Clifford+T."""
    return cost.finish(program, lambda exact: within_max_error(exact, math.sqrt(budget)).program)


def _grid_of_circuit(
    circuit: object, sizes: Sizes, options: GridOptions, defaults: Grid | None
) -> Grid:
    """The points that a circuit's basis states stand for. Our own preparations know theirs."""
    check_choice("encoding", options["encoding"], ENCODINGS)
    if isinstance(circuit, Preparation):
        defaults = circuit._target.grid
    domain, endpoint, grid_map = options["domain"], options["endpoint"], options["grid_map"]
    grid = read_grid(None, sizes, domain, endpoint, grid_map)
    if defaults is None or defaults.sizes != grid.sizes:
        return grid
    return amend_grid(
        defaults, domain, None if endpoint is DEFAULT_ENDPOINT else endpoint, grid_map
    )


def _program_of(given: QuantumCircuit | Instruction, grid: Grid) -> Program:
    """Check a user's loader, and return it in standard gates and blocks of ours.

    Any other gate is translated, since the inverse of some of Qiskit's crashes Aer.
    """
    circuit = _without_idling(given)
    if circuit.num_qubits < grid.num_qubits:
        raise ValueError(
            f"distribution is a circuit of {circuit.num_qubits} qubits, but num_state_qubits asks "
            f"for {grid.num_qubits}. Give the number of its first qubits that hold the index."
        )
    if circuit.parameters:
        raise ValueError(
            f"distribution has {circuit.num_parameters} unbound parameters, such as "
            f"{circuit.parameters[0]}. Give them values with assign_parameters."
        )
    layout = getattr(given, "layout", None)
    if layout and (order := layout.final_index_layout()) != [*range(len(order))]:
        raise ValueError(
            "distribution was transpiled, and its qubits are no longer in order. Pass the circuit "
            "as it was before, and transpile the result."
        )
    operations = [step.operation for step in circuit.data]
    if all(isinstance(each, Block) or each.name in _GATES for each in operations):
        return Program.of_circuit(circuit)
    try:
        if not (found := _non_unitary_names(circuit)):
            return Program.of_circuit(_without_idling(_in_standard_gates(circuit)))
    except (QiskitError, ValueError) as error:
        raise ValueError(
            f"distribution has a gate that Qiskit cannot translate into standard ones: {error} "
            "Pass the distribution itself, or its probabilities as an array."
        ) from error
    raise ValueError(
        f"distribution contains {' and '.join(sorted(found))}, so amplitude estimation cannot undo "
        "it. Use a unitary circuit: StatePrep, prepare_state in place of initialize, or "
        "remove_final_measurements."
    )


def _in_standard_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """Translate a loader exactly, for the input 0, on which alone it matters.

    Qiskit's own synthesis of ``StatePreparation`` fails on plain Gaussians, so ours goes first.
    """
    config = HLSConfig(state_preparation=[StatePreparationPlugin()])
    return transpile(circuit, basis_gates=_GATES, optimization_level=0, hls_config=config)


def _without_idling(given: QuantumCircuit | Instruction) -> QuantumCircuit:
    """A plain circuit of the same instructions, but for barriers and delays."""
    circuit = QuantumCircuit(given.num_qubits, given.num_clbits)
    circuit.compose(given, inplace=True, copy=False)
    circuit.data = [step for step in circuit.data if step.name not in _IDLE]
    return circuit


def _non_unitary_names(circuit: QuantumCircuit) -> set[str]:
    """The instructions without an inverse, at any depth. A gate cannot hold one."""
    found = set()
    for step in circuit.data:
        if step.name in _NOT_UNITARY:
            found.add(step.name)
        elif not isinstance(step.operation, Gate) and getattr(step.operation, "definition", None):
            found |= _non_unitary_names(step.operation.definition)
    return found
