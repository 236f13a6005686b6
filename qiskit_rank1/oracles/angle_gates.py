"""``FunctionRotation`` and ``FunctionPhase``, the public gates that apply a function as an angle.

Both meet ``max_error`` at every grid point. ``angle_design`` chooses their gates, and
``angle_control`` derives their controlled forms and powers.
"""

from __future__ import annotations

import math
from functools import partial
from typing import ClassVar

from qiskit.circuit import QuantumCircuit

from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.placement import Qubits, place_on
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import CountedBlock, count_resources
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.cost_model import read_objective
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.progress import progress_bar
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes
from qiskit_rank1.core.validation import check_real
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, GridOptions, grid_options
from qiskit_rank1.functions.reading.naming import named
from qiskit_rank1.numerics.snapping import TRANSPILER_FLOOR
from qiskit_rank1.oracles.angle_control import add_constant, controlled_rotations, scaled_rotations
from qiskit_rank1.oracles.angle_design import MIN_ERROR, design_angle, in_clifford_t
from qiskit_rank1.oracles.values import read_values

_LEAST_SAFE_ERROR = TRANSPILER_FLOOR**0.5
"""A smaller ``max_error`` draws a warning, since the transpiler's chance rounding may exceed it."""


class _AngleGate(CountedBlock):
    """What the two gates share: the design, controls and powers."""

    _is_oracle = True

    _argument: ClassVar[str]
    """What the function is called in the signature and in messages: ``"angle"`` or ``"phase"``."""

    _with_angles: Program
    """The gates before any Clifford+T synthesis. Controls and powers start from these."""

    _offset: float | None = None
    """The whole periods by which the gates' angle exceeds the user's, in radians, if those are
    known to be the same at every point."""

    def __init__(
        self,
        name: str,
        f: FunctionLike,
        sizes: Sizes,
        max_error: float,
        optimize: str,
        max_ancillas: int | None,
        grid: GridOptions,
    ) -> None:
        cost = read_objective(optimize, max_ancillas)
        self.optimize = optimize
        self.max_error = check_real("max_error", max_error)
        if self.max_error < MIN_ERROR:
            raise ValueError(f"max_error={max_error} is too small; use at least {MIN_ERROR:g}.")
        with named(self._argument), progress_bar("compiling"):
            values = read_values(f, sizes, **grid)
            design = cost.best_design(
                partial(design_angle, values, self._is_phase, self.max_error),
                lambda design: count_resources(design.program()),
            )
            self._with_angles = design.program()
            program = self._finished(self._with_angles, self.max_error)
        self.num_state_qubits = values.grid.num_qubits
        self.oracle = design.oracle
        self._offset = design.offset
        Block.__init__(self, name, program, self._argument)
        is_unsafe = self.max_error < _LEAST_SAFE_ERROR and not math.isclose(
            self.max_error, _LEAST_SAFE_ERROR
        )
        if is_unsafe and cost.keeps_rotations_exact():
            warn(
                f"max_error={max_error:g} is below {_LEAST_SAFE_ERROR:g}, where Qiskit's "
                "optimization levels 2 and 3 now and then round a rotation away. The gate itself "
                "meets it. Transpile with optimization_level=1, or use fit_to_backend."
            )

    def append_to(
        self, circuit: QuantumCircuit, qubits: Qubits, ancillas: Qubits | None = None
    ) -> None:
        """Append onto ``qubits`` of ``circuit``, and add the work qubits that this needs.

        Args:
            circuit: The circuit to change.
            qubits: The index qubits, lowest first, and then the target if this is a rotation.
            ancillas: Qubits of ``circuit`` in the state 0, to use in place of new ones. There may
                be more than are needed. They end at 0.

        Raises:
            TypeError: If ``circuit`` is not a circuit.
            ValueError: If the qubits are too few, repeated, or not the circuit's. The circuit is
                then unchanged.

        >>> circuit = QuantumCircuit(9)
        >>> FunctionRotation(lambda x: 1.0 * (x > 0.3), 8).append_to(circuit, [range(1, 9), 0])
        """
        size = self.num_state_qubits + (not self._is_phase)
        circuit.append(self, place_on(circuit, qubits, ancillas, size, self.num_qubits - size))

    @property
    def _is_phase(self) -> bool:
        return self._argument == "phase"

    def _controlled(self, count: int) -> Block:
        """This gate with ``count`` controls. Only its rotations read them, so the error is kept."""
        program = controlled_rotations(self._with_angles, count, read_objective(self.optimize))
        gate = Block(f"controlled_{self.name}", self._finished(program, self.max_error))
        gate._is_oracle = True
        return gate

    def _power(self, exponent: float) -> Block:
        """The same kind of gate for a multiple of the angle, with a ``max_error`` of its own."""
        if self._offset is None and not exponent.is_integer():
            raise ValueError(
                f"exponent={exponent} is a fraction, but this gate holds its {self._argument} only "
                f"up to whole periods, which a fraction would expose. Build {type(self).__name__} "
                f"for {exponent} times the {self._argument}."
            )
        program = scaled_rotations(self._with_angles, exponent)
        offset = self._offset and exponent * self._offset
        if offset and not exponent.is_integer():
            # A fraction of whole periods would show, so it is taken off again.
            target = None if self._is_phase else self.num_state_qubits
            add_constant(program, target, -offset)
            offset = 0.0
        max_error = max(abs(exponent), 1) * self.max_error
        gate = self._as_power(self._finished(program, max_error), exponent)
        gate._with_angles = program
        gate._offset = offset
        gate.max_error = max_error
        return gate

    def _finished(self, program: Program, max_error: float) -> Program:
        """The program as it is or, for ``optimize="t"``, with its rotations in Clifford+T."""
        synthesise = partial(in_clifford_t, is_phase=self._is_phase, max_error=max_error)
        return read_objective(self.optimize).finish(program, synthesise)


@fill_docstring
class FunctionRotation(_AngleGate, kind="FunctionRotation"):
    """Rotate a qubit by a function: maps ``|j>|t>`` to ``|j> RY(angle(x_j)) |t>``.

    The qubits are the index, the target, and then work qubits that start and end at 0. From 0, the
    target reads 1 with probability ``sin(angle / 2)**2``.

    ``power(k)`` is the gate for k times the angle, at about the same cost, and its ``max_error`` is
    ``max(abs(k), 1)`` times this one's. ``control()`` keeps ``max_error``. Both stay in
    Clifford+T gates if this gate is.

    Args:
        angle: In radians. A number, a callable with one argument for each variable, an array of
            ``2**n`` samples, or any other form of f. A :class:`FunctionOracle` is used by its
            gates, and stands for the values that it decodes to.
        {num_state_qubits}
        max_error: The most that the angle may be off at any grid point, also once transpiled.
        {optimize}
        max_ancillas: The most work qubits to use. By default, any number.
        {grid}

    Attributes:
        num_state_qubits: The size of the index register, and so the position of the target.
        max_error, optimize: As given. Beyond 24 qubits the bound may rest on the points checked,
            unless ``oracle`` is ``"formula"``.
        oracle: What was chosen: ``"rotations"``, ``"table"``, ``"arithmetic"``, the ``"formula"``
            of a callable, or your ``"circuit"``.

    Raises:
        TypeError: If an argument has the wrong type.
        ValueError: If an argument is out of range, or the angle is complex or not finite.
        OutOfReach: If the circuit would pass a stated limit. It is a ``ValueError``.

    >>> import numpy as np
    >>> FunctionRotation(lambda x: np.maximum(x - 0.3, 0), 40).resources().cx < 300
    True
    """

    _argument = "angle"

    def __init__(
        self,
        angle: FunctionLike,
        num_state_qubits: Sizes,
        *,
        max_error: float = 1e-3,
        optimize: str = "cx",
        max_ancillas: int | None = None,
        domain: Domain | None = None,
        encoding: str = "pointwise",
        endpoint: bool = DEFAULT_ENDPOINT,
        grid_map: GridMap | None = None,
        pad: bool = False,
    ) -> None:
        grid = grid_options(domain, encoding, endpoint, grid_map, pad)
        super().__init__(
            "function_rotation", angle, num_state_qubits, max_error, optimize, max_ancillas, grid
        )


@fill_docstring
class FunctionPhase(_AngleGate, kind="FunctionPhase"):
    """Apply a phase by a function: maps ``|j>`` to ``exp(i phase(x_j)) |j>``.

    The qubits are the index, and then work qubits that start and end at 0. The global phase is
    kept. A quadratic phase needs no work qubit at any n, also in the order of an FFT.

    ``power(k)`` is the gate for k times the phase, at about the same cost, and its ``max_error`` is
    ``max(abs(k), 1)`` times this one's. ``control()`` keeps ``max_error``. Both stay in
    Clifford+T gates if this gate is.

    Args:
        phase: In radians. A number, a callable with one argument for each variable, an array of
            ``2**n`` samples, or any other form of f. A :class:`FunctionOracle` is used by its
            gates, and stands for the values that it decodes to.
        {num_state_qubits}
        max_error: The most that the phase may be off at any grid point, also once transpiled.
        {optimize}
        max_ancillas: The most work qubits to use. By default, any number.
        {grid}

    Attributes:
        num_state_qubits: The size of the index register.
        max_error, optimize: As given. Beyond 24 qubits the bound may rest on the points checked,
            unless ``oracle`` is ``"formula"``.
        oracle: What was chosen: ``"rotations"``, ``"table"``, ``"arithmetic"``, the ``"formula"``
            of a callable, or your ``"circuit"``.

    Raises:
        TypeError: If an argument has the wrong type.
        ValueError: If an argument is out of range, or the phase is complex or not finite.
        OutOfReach: If the circuit would pass a stated limit. It is a ``ValueError``.

    >>> chain = FunctionPhase(lambda *x: sum(a * b for a, b in zip(x, x[1:])), (1,) * 30)
    >>> chain.oracle, chain.resources().cx
    ('formula', 58)
    >>> gate = FunctionPhase(lambda x: 1000 * x**2, 16)
    >>> gate.num_qubits, gate.resources().cx <= 240
    (16, True)
    """

    _argument = "phase"

    def __init__(
        self,
        phase: FunctionLike,
        num_state_qubits: Sizes,
        *,
        max_error: float = 1e-3,
        optimize: str = "cx",
        max_ancillas: int | None = None,
        domain: Domain | None = None,
        encoding: str = "pointwise",
        endpoint: bool = DEFAULT_ENDPOINT,
        grid_map: GridMap | None = None,
        pad: bool = False,
    ) -> None:
        grid = grid_options(domain, encoding, endpoint, grid_map, pad)
        super().__init__(
            "function_phase", phase, num_state_qubits, max_error, optimize, max_ancillas, grid
        )
