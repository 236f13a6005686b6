"""``FunctionOracle``, the public gate that writes f(x) into a register.

It is compiled from f, as ``function_design`` chooses, or wraps the user's own circuit.
"""

from __future__ import annotations

from qiskit.circuit import Gate, QuantumCircuit

from qiskit_rank1.arithmetic.hashing import HashGate
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.resources import CountedBlock
from qiskit_rank1.core.docstrings import fill_docstring
from qiskit_rank1.core.types import Domain, FunctionLike, GridMap, Sizes
from qiskit_rank1.core.validation import (
    MAX_VALUE_BITS,
    MIN_INFIDELITY,
    check_choice,
    check_flag,
    check_integer,
    check_positive,
    check_real,
    check_value_bits,
)
from qiskit_rank1.functions.grid import INDEX_BITS, Grid
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.intake import DEFAULT_ENDPOINT, grid_options, read_function
from qiskit_rank1.oracles.function_design import design_registers
from qiskit_rank1.oracles.loader import Loader
from qiskit_rank1.oracles.user_circuit import Moments, ValueFormat, learn_function, standard_program


@fill_docstring
class FunctionOracle(CountedBlock, kind="FunctionOracle"):
    """Evaluate a function: maps ``|j>|0>`` to ``|j>|f(x_j)>``, with no phase.

    The qubits are the index, the value, and then work qubits that return to 0.

    Args:
        {f}
        {num_state_qubits}
        {grid}
        value_bits: Asks for ``max_error <= 2**(1 - value_bits) * max|f|``. The value register may
            have a few more qubits than this.
        method: ``"arithmetic"`` for piecewise polynomials, ``"table"`` for a lookup,
            ``"formula"`` for reversible arithmetic that follows the NumPy operations of f, or
            ``"auto"`` for the one with the fewest Toffolis.

    Attributes:
        num_state_qubits: The size of the index register.
        num_value_qubits: The size of the value register.
        value_bits, method: What was given or chosen.
        max_error: A bound on ``|decode(value) - f(x_j)|``. That of ``"formula"`` is proven by
            interval arithmetic. On a grid too large to evaluate, that of the other methods rests
            on the points where the fit was checked.

    Raises:
        {raises}

    >>> import numpy as np
    >>> oracle = FunctionOracle(np.sin, 32, value_bits=12)
    >>> oracle.max_error <= 2**-11, oracle.method
    (True, 'arithmetic')
    >>> FunctionOracle(np.maximum, (16, 16), value_bits=16).method
    'formula'
    """

    _is_oracle = True

    _oracle_grid: Grid | None = None
    """The grid on which f was compiled. A user's circuit has none."""

    _as_written: QuantumCircuit | Gate | None = None
    """The user's circuit before translation, which is quicker to simulate."""

    def __init__(
        self,
        f: FunctionLike,
        num_state_qubits: Sizes,
        *,
        domain: Domain | None = None,
        encoding: str = "pointwise",
        endpoint: bool = DEFAULT_ENDPOINT,
        grid_map: GridMap | None = None,
        pad: bool = False,
        value_bits: int,
        method: str = "auto",
    ) -> None:
        self.value_bits = check_value_bits(value_bits)
        check_choice("method", method, ("auto", "arithmetic", "table", "formula"))
        function = read_function(
            f,
            num_state_qubits,
            infidelity=max(4.0**-self.value_bits, MIN_INFIDELITY),
            **grid_options(domain, encoding, endpoint, grid_map, pad),
        )
        design = design_registers(function, self.value_bits, method)
        program = Program()
        index = program.register(function.grid.num_qubits)
        indexed = [index[qubit] for register in function.grid.registers for qubit in register]
        values = program.registers(*(field.width for field in design.fields))
        for loader, value in zip(map(Loader, design.encodings), values, strict=True):
            program.apply(loader.gate, loader.read_qubits(indexed), value)
        self._describe(program, len(index), design.fields, design.max_error, design.method)
        self._oracle_grid = function.grid

    @classmethod
    def from_circuit(
        cls,
        circuit: QuantumCircuit | Gate,
        num_state_qubits: int,
        num_value_qubits: int,
        *,
        scale: float = 1.0,
        offset: float = 0.0,
        signed: bool = False,
        mean_square: float | None = None,
        mean: float | None = None,
    ) -> FunctionOracle:
        """Use your own reversible circuit as the oracle. Pass the result as ``f``.

        Args:
            circuit: Maps ``|j>|0>|0>`` to ``|j>|v>|0>`` on the index, value and any work qubits.
            num_state_qubits: The size of the index register.
            num_value_qubits: The size of the value register.
            scale: The meaning of the value is ``f = offset + scale * v``.
            offset: See ``scale``.
            signed: Whether ``v`` is in two's complement.
            mean_square: The mean of ``f**2`` over the grid. Without it, a grid too large to run
                whole is sampled, and the uncertainty is added to the predicted infidelity.
            mean: The mean of f. Give it with ``mean_square`` for the adiabatic method.

        Returns:
            The oracle, in standard gates.

        Raises:
            TypeError: If ``circuit`` is neither a circuit nor a gate.
            ValueError: If it is too narrow, not unitary, or has unbound parameters.

        >>> from qiskit import QuantumCircuit
        >>> parity = QuantumCircuit(3)
        >>> _ = parity.cx([0, 1], 2)
        >>> FunctionOracle.from_circuit(parity, 2, 1, scale=2, offset=1).decode(1)
        3.0
        """
        index_bits = check_integer("num_state_qubits", num_state_qubits)
        width = check_integer("num_value_qubits", num_value_qubits, 1, MAX_VALUE_BITS)
        unit = check_positive("scale", scale)
        lowest = check_real("offset", offset)
        sign_bit = 2 ** (width - 1) * check_flag("signed", signed)
        field = ValueFormat(width, lowest - unit * sign_bit, unit, sign_bit)
        oracle: FunctionOracle = cls.__new__(cls)
        oracle._describe(
            standard_program(circuit, index_bits + width), index_bits, [field], 0.0, "circuit"
        )
        oracle.value_bits = width
        oracle._moments = Moments(mean_square, mean)
        oracle._as_written = circuit.copy()
        return oracle

    @classmethod
    def pseudo_random(
        cls, num_state_qubits: int, *, value_bits: int = 8, seed: int = 0
    ) -> FunctionOracle:
        """The paper's example of a mapping that cannot be compressed: a hash of the index.

        The values are spread evenly between -1 and 1, so their norms are known exactly.

        Args:
            num_state_qubits: The size of the index register, from 2 to 64.
            value_bits: The size of the value register, at most that of the index.
            seed: Chooses the hash.

        Returns:
            The oracle.

        Raises:
            ValueError: If a size is out of range.

        >>> FunctionOracle.pseudo_random(32).num_value_qubits
        8
        """
        bits = check_integer("num_state_qubits", num_state_qubits, 2, INDEX_BITS)
        width = min(check_value_bits(value_bits), bits)
        return cls.from_circuit(
            HashGate(bits, width, check_integer("seed", seed, least=0)),
            bits,
            width,
            scale=2.0 ** (1 - width),
            offset=2.0**-width - 1,
            mean_square=(1 - 4.0**-width) / 3,
            mean=0,
        )

    def decode(self, value: int) -> float | complex:
        """The number that the value register stands for.

        Args:
            value: The register as an unsigned integer, its first qubit lowest.

        Returns:
            A float, or a complex number if f is complex.

        Raises:
            ValueError: If the register cannot hold ``value``.
        """
        code = check_integer("value", value, 0, 2**self.num_value_qubits - 1)
        parts = []
        for field in map(ValueFormat._make, self._fields):
            parts.append(field.offset + field.unit * (code % 2**field.width ^ field.flipped))
            code >>= field.width
        return parts[0] if len(parts) == 1 else complex(*parts)

    def _describe(
        self,
        program: Program,
        index_bits: int,
        fields: list[ValueFormat],
        error: float,
        method: str,
    ) -> None:
        """Set the gates and the attributes that every constructor shares.

        ``fields`` has the format of the value register, or of its real and imaginary parts.
        """
        Block.__init__(self, "function_oracle", program, "f")
        self.num_state_qubits = index_bits
        self.max_error = error
        self.method = method
        self.num_value_qubits = sum(field.width for field in fields)
        self._fields = [tuple(field) for field in fields]
        self._moments = Moments()

    def _as_grid_function(self, grid: Grid, infidelity: float) -> GridFunction:
        """The function that this gate computes, learned by running it."""
        if grid.num_qubits != self.num_state_qubits or grid.num_qubits != sum(grid.bits):
            raise ValueError(
                f"num_state_qubits is {grid.num_qubits}, but the oracle has "
                f"{self.num_state_qubits} index qubits. They must be equal, and at most 64 for "
                "each variable."
            )
        if len(self._fields) > 1:
            raise ValueError("An oracle of a complex function cannot be loaded; pass f itself.")
        return learn_function(
            self,
            self._as_written,
            ValueFormat._make(self._fields[0]),
            self._moments,
            grid,
            infidelity,
        )
