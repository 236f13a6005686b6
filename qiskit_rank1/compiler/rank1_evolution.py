"""The public class of the evolution under a rank-1 matrix, by steps or as a projector."""

from __future__ import annotations

import math
from dataclasses import replace

from qiskit.circuit import QuantumCircuit

from qiskit_rank1.arithmetic.comparison import conjunction
from qiskit_rank1.circuits.program import Program, select
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.circuits.standard import X
from qiskit_rank1.compiler.projector import MAX_SENSITIVITY, design_projector
from qiskit_rank1.core import shares
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, read_objective
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.progress import progress_bar
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes
from qiskit_rank1.core.validation import (
    MIN_INFIDELITY,
    check_choice,
    check_infidelity,
    check_integer,
    check_real,
)
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, grid_options, read_function
from qiskit_rank1.preparation.base import reported_infidelity, rests_on_sample
from qiskit_rank1.preparation.compiled import CompiledCircuit, warn_below_transpiler_floor
from qiskit_rank1.rank1.evolution.evolution import ControlledEvolution, Evolution
from qiskit_rank1.rank1.evolution.steps import design_steps
from qiskit_rank1.rank1.planning.encoded import SYNTHESES, StepOptions
from qiskit_rank1.rank1.planning.schedule import ANCILLAS
from qiskit_rank1.rank1.planning.search import MAX_STEPS


class _DefaultChoice(str):
    """Tells a default from the same word given by the user."""


_DEFAULT_ANCILLAS = _DefaultChoice("reset")


@fill_docstring
class Rank1Evolution(CompiledCircuit, kind="Rank1Evolution"):
    """``exp(-i time A / N)`` with ``A[j, k] = f(x_j) * conj(f(x_k))``. f is not rescaled.

    The state with amplitudes f gains the phase ``-time * mean|f|**2``, and all orthogonal to it
    are left alone.

    Args:
        {f}
        {num_state_qubits}
        {grid}
        time: The evolution time, of either sign.
        infidelity: The most squared distance from the exact result, for the worst input. With
            ``steps`` given it only sets the precision of the oracle.
        synthesis: ``"projector"`` for a phase between a preparation's inverse and itself, which is
            unitary, by far the cheapest, and takes none of the next four arguments. ``"auto"`` is
            for tuned steps, and ``"lemma"`` for the paper's.
        steps: The number of steps. By default, the fewest that meet ``infidelity``.
        ancillas: ``"reset"``, ``"postselect"`` or ``"reflect"``, after each step.
        oracle: ``"arithmetic"``, ``"table"``, ``"rotations"``, ``"formula"`` for f's own
            operations in reversible arithmetic, or ``"auto"`` for the cheapest.
        value_bits: The precision of the oracle's value register.
        {optimize}

    Attributes:
        num_state_qubits: How many of the first qubits evolve. Ancillas follow, and start at 0.
        infidelity: The predicted bound on the squared distance.
        infidelity_is_estimate: Whether it rests on a sample of a grid too large to evaluate, or on
            Clifford+T words too entangled to simulate.
        success_probability: With postselection, the least over all inputs. Otherwise 1.
        time, steps, oracle, value_bits: What was given or chosen, or None.

    Raises:
        {raises}

    >>> evolution = Rank1Evolution(lambda x: 1 + x, 10, time=10, synthesis="projector")
    >>> evolution.infidelity < 1e-3, evolution.resources().cx < 100
    (True, True)
    """

    def __init__(
        self,
        f: FunctionLike,
        num_state_qubits: Sizes,
        time: float,
        *,
        steps: int | None = None,
        ancillas: str = _DEFAULT_ANCILLAS,
        infidelity: float = 1e-3,
        domain: Domain | None = None,
        encoding: str = "pointwise",
        endpoint: bool = DEFAULT_ENDPOINT,
        grid_map: GridMap | None = None,
        pad: bool = False,
        value_bits: int | None = None,
        oracle: str = "auto",
        synthesis: str = "auto",
        optimize: str = "cx",
    ) -> None:
        self.time = check_real("time", time)
        check_choice("ancillas", ancillas, ANCILLAS)
        is_projector = (
            check_choice("synthesis", synthesis, (*SYNTHESES, "projector")) == "projector"
        )
        infidelity = check_infidelity(infidelity)
        cost = read_objective(optimize).at(infidelity)
        options = StepOptions(oracle, "auto" if is_projector else synthesis, value_bits, cost)
        if is_projector:
            _check_no_steps(steps, ancillas, options)
        if steps is not None:
            steps = check_integer("steps", steps, 1, MAX_STEPS[ancillas])
        # The projector multiplies the error norm of its preparation, so f must be known better.
        finest = infidelity / MAX_SENSITIVITY**2 if is_projector else infidelity
        function = read_function(
            f,
            num_state_qubits,
            infidelity=max(finest, MIN_INFIDELITY),
            **grid_options(domain, encoding, endpoint, grid_map, pad),
        )
        if function.grid.num_qubits > sum(function.grid.bits):
            raise ValueError("Rank1Evolution takes at most 64 qubits for each variable.")
        options.check_against(function.oracle)
        if function.oracle is not None:
            rare = ErrorBudget(infidelity).part(shares.UNSEEN.rare_values)
            function.analysis.check_unseen_mass(rare)
        self._sizes = function.grid.sizes
        # The errors are distances from the exact result, so their norms add.
        split = shares.EVOLUTION_BY_PROJECTOR if is_projector else shares.EVOLUTION_BY_STEPS
        norm = ErrorBudget(math.sqrt(infidelity))
        for_words = norm.part(split.words)
        budget = ErrorBudget(
            infidelity if cost.keeps_rotations_exact() else norm.without(split.words) ** 2
        )

        def in_steps(cost: CostModel) -> Evolution:
            own = replace(options, cost=cost)
            return design_steps(function, self.time, budget, str(ancillas), steps, own)

        def written(evolution: Evolution) -> Program:
            return evolution.written(sum(self._sizes))

        with progress_bar("compiling"):
            if is_projector:
                evolution = design_projector(function, self.time, budget, cost)
            else:
                evolution = cost.best_design(in_steps, lambda each: count_resources(written(each)))
        evolution = cost.finish(evolution, lambda each: each.in_clifford_t(for_words))
        self._controlled = ControlledEvolution(evolution.write, sum(self._sizes))
        program = written(evolution)
        super().__init__("rank1_evolution", self._sizes, program)
        self.infidelity_is_estimate = rests_on_sample(function, evolution.is_estimate)
        self.infidelity = reported_infidelity(
            evolution.infidelity, function, self.infidelity_is_estimate
        )
        self.success_probability, self.steps = evolution.success_probability, evolution.steps
        self.oracle, self.value_bits = evolution.oracle, evolution.value_bits
        warn_below_transpiler_floor(infidelity, program)

    def control(
        self,
        num_ctrl_qubits: int = 1,
        label: str | None = None,
        ctrl_state: str | int | None = None,
        annotated: bool | None = None,
    ) -> QuantumCircuit:
        """The evolution with control qubits in front. They act on its rotations, not its oracles.

        Unlike Qiskit's own ``control``, this also works with resets and postselection.

        Args:
            num_ctrl_qubits: The number of controls.
            label: The name of the new circuit.
            ctrl_state: The value that they must spell, as a number or digits. By default all are 1.
            annotated: Passed to Qiskit, if the circuit has been changed since it was compiled.

        Returns:
            A circuit on the controls, the state qubits and the ancillas.

        Raises:
            ValueError: If ``ctrl_state`` does not fit the controls.
        """
        count = check_integer("num_ctrl_qubits", num_ctrl_qubits)
        if not self._is_as_compiled():
            return super().control(count, label, ctrl_state, annotated)
        state = _read_ctrl_state(ctrl_state, count)
        program = Program()
        controls, index = program.registers(count, sum(self._sizes))
        with program.scope():
            program.compute_each(X, select(controls, ~state))
            inner, qubits = self._controlled.program, [conjunction(program, controls), *index]
            program.include(inner, qubits + program.register(inner.num_qubits - len(qubits)))
        return CompiledCircuit(label or f"c_{self.name}", self._sizes, program, num_controls=count)


def _read_ctrl_state(ctrl_state: str | int | None, count: int) -> int:
    """The number that ``count`` controls must spell."""
    if ctrl_state is None:
        return (1 << count) - 1
    if not isinstance(ctrl_state, str):
        return check_integer("ctrl_state", ctrl_state, 0, 2**count - 1)
    if len(ctrl_state) != count or set(ctrl_state) - {"0", "1"}:
        raise ValueError(f"ctrl_state={ctrl_state!r} must have {count} digits, each 0 or 1.")
    return int(ctrl_state, 2)


def _check_no_steps(steps: int | None, ancillas: str, options: StepOptions) -> None:
    """Refuse or warn of the arguments that mean nothing to the projector."""
    if steps is not None or options.value_bits is not None or options.oracle != "auto":
        raise ValueError(
            'synthesis="projector" has no steps and chooses its own preparation, so leave out '
            "steps, oracle and value_bits."
        )
    if ancillas is not _DEFAULT_ANCILLAS and ancillas != "reflect":
        warn(f'ancillas="{ancillas}" is ignored, as synthesis="projector" is unitary.')
