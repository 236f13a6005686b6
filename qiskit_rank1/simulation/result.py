"""Simulate a circuit, and read its final state as Qiskit objects.

`simulate` decides which measurements are postselected and runs a simulator of ``engine/``.
`SimulationResult` gives amplitudes, probabilities and infidelities on the qubits that a user names.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import Clbit
from qiskit.quantum_info import DensityMatrix, Statevector

from qiskit_rank1.circuits.layout import warn_if_layout_is_lost
from qiskit_rank1.circuits.registers import POSTSELECT, READOUT, is_named
from qiskit_rank1.circuits.resources import count_resources
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.validation import check_flag
from qiskit_rank1.engine import DEFAULT_MAX_MEMORY, FinalState, memory, run
from qiskit_rank1.engine.chain_state import final_cores
from qiskit_rank1.engine.final_chain import FinalChain
from qiskit_rank1.engine.fusion import MatrixGate, flatten
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS
from qiskit_rank1.functions.sparse_function import SparseFunction
from qiskit_rank1.functions.train_function import TrainFunction
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.simulation.looked_up_rotations import has_looked_up_rotations
from qiskit_rank1.simulation.qubits import QubitFinder, Qubits
from qiskit_rank1.simulation.wide_infidelity import (
    entries_infidelity,
    sampled_infidelity,
    train_infidelity,
)

_TARGET_NORM_TOLERANCE = 1e-8
"""How far a target's norm may be from 1. It is Qiskit's tolerance for a valid ``Statevector``."""

_TRIAL_MEMORY = 2**24
"""If the amplitudes need more bytes than this, a matrix product state may be quicker."""

_TRIAL_BOND = 32
"""It is then tried up to this bond, at which it soon either finishes or fails."""

_LAST_RESORT_BOND = 128
"""If the amplitudes do not fit at all, it is tried up to this one. Failing then takes seconds."""

_ARITHMETIC = ("ccx", "rccx", "cswap", "mcx")
"""Circuits with these gates entangle distant qubits, and are left to the sparse simulator."""


def simulate(
    circuit: QuantumCircuit,
    *,
    postselect: bool | None = None,
    max_memory: float = DEFAULT_MAX_MEMORY,
) -> "SimulationResult":
    """Run a circuit exactly, gate by gate, averaging over the outcomes of its resets.

    The cost follows the number of nonzero amplitudes, not the number of qubits. If those are many,
    a unitary circuit without Toffolis runs on a matrix product state, in the order of its qubits.
    No bond is ever cut. A wide unitary preparation is run only when something is read from the
    result, since its infidelity needs no list of amplitudes.

    Args:
        circuit: Any circuit without control flow or unbound parameters. A ``PauliEvolutionGate``
            is the exact exponential, on up to 10 qubits unless its terms commute.
        postselect: Whether to condition on every measurement reading 0. If not, outcomes are
            averaged over, as those in the register ``meas`` of ``measure_all`` always are. The
            default is true, with a warning if the circuit seems to end in an ordinary readout.
        max_memory: The bytes that the state, or a dense result, may take.

    Returns:
        A `SimulationResult`, from which to read amplitudes, probabilities and infidelities.

    Raises:
        TypeError: If an argument is of the wrong type.
        ValueError: If the circuit has control flow, an unbound parameter or an opaque gate, or if
            its postselection cannot succeed.
        SimulationTooLargeError: If the state would take more than ``max_memory``.

    >>> circuit = QuantumCircuit(200)
    >>> _ = circuit.h(0), circuit.cx(0, range(1, 200)), circuit.reset(0)
    >>> simulate(circuit).probabilities([0, 199]).round(3)
    array([0.5, 0. , 0.5, 0. ])
    """
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, not {type(circuit).__name__}.")
    is_default = postselect is None
    postselect = is_default or check_flag("postselect", postselect)
    readout = _clbits_of(circuit, READOUT)
    clbits = [i for i, bit in enumerate(circuit.clbits) if postselect and bit not in readout]
    if is_default and _reads_first_qubit(circuit, readout):
        warn(
            "The final measurement of qubit 0 is postselected on 0, like all others. To average "
            "over the outcomes, pass postselect=False, or measure into a register named meas."
        )
    memory.check_max_memory(max_memory)
    return SimulationResult(circuit, clbits, max_memory)


def _clbits_of(circuit: QuantumCircuit, stem: str) -> set[Clbit]:
    """The clbits of the registers that are named ``stem``, with or without a number after it."""
    return {bit for reg in circuit.cregs if is_named(reg.name, stem) for bit in reg}


def _reads_first_qubit(circuit: QuantumCircuit, readout: set[Clbit]) -> bool:
    """Whether qubit 0 ends in a measurement that looks like a readout, but would be postselected.

    Qubit 0 is never one of our ancillas, so such a measurement is the user's own.
    """
    understood = readout | _clbits_of(circuit, POSTSELECT)
    if len(understood) == circuit.num_clbits or not circuit.num_qubits:
        return False
    on_first = (step for step in reversed(circuit.data) if circuit.qubits[0] in step.qubits)
    last = next(on_first, None)
    return last is not None and last.name.startswith("measure") and not understood >= {*last.clbits}


def _is_preparation(candidate: object) -> bool:
    """Whether the object has a target state of its own, as every preparation does."""
    return hasattr(candidate, "num_state_qubits") and hasattr(candidate, "target_state")


def _is_wide(circuit: QuantumCircuit) -> bool:
    """Whether this is a preparation whose target state is too large to list."""
    return isinstance(circuit, Preparation) and circuit.num_state_qubits > MAX_DENSE_QUBITS


def _is_unitary(circuit: QuantumCircuit) -> bool:
    """Whether the circuit has neither clbits nor resets."""
    return not (circuit.num_clbits or count_resources(circuit).resets)


def _without_arithmetic(circuit: QuantumCircuit) -> Iterator[MatrixGate]:
    """Flatten a circuit, and raise a ``ValueError`` at its first Toffoli or reset."""
    for gate in flatten(circuit, whole=_ARITHMETIC):
        if not isinstance(gate, MatrixGate):
            raise ValueError(f"The circuit has the gate {gate.operation.name}.")
        yield gate


class SimulationResult:
    """The final state of a circuit, as `simulate` returns it.

    For a transpiled circuit, qubits are numbered as they were before transpiling. OpenQASM 3 does
    not keep that, so in a circuit read from it they are the physical qubits.

    >>> from qiskit_rank1 import StatePrep
    >>> result = simulate(StatePrep([3, 4], 1))
    >>> result.probabilities().round(2), result.infidelity < 1e-4
    (array([0.36, 0.64]), True)
    """

    def __init__(self, circuit: QuantumCircuit, postselect: list[int], max_memory: float) -> None:
        self._postselect = postselect
        self._max_memory = max_memory
        self._circuit = circuit
        self._finder = QubitFinder(circuit)
        self._preparation = circuit if _is_preparation(circuit) else None
        self._default = range(
            len(self._finder) if self._preparation is None else circuit.num_state_qubits
        )
        # The infidelity of a wide unitary preparation needs no full state, which may not even fit.
        self._is_deferred = (_is_wide(circuit) and _is_unitary(circuit)) or self._has_lookups
        # Any other circuit is run now, so that a fault in it shows at once.
        if self._is_deferred or isinstance(self._state, FinalChain):
            self._circuit = circuit.copy()  # It is read later, when the user may have changed it.

    @cached_property
    def _state(self) -> FinalState | FinalChain:
        """The final state, from the quickest simulator that can hold it."""
        if self._may_be_unitary and (state := self._small_state or self._chain(_TRIAL_BOND)):
            return state
        try:
            return run(self._circuit, postselect=self._postselect, max_memory=self._max_memory)
        except memory.SimulationTooLargeError:
            if self._may_be_unitary and (state := self._chain(_LAST_RESORT_BOND)):
                return state
            raise

    @cached_property
    def _may_be_unitary(self) -> bool:
        """Whether the circuit has no clbits, and no resets unless a gate hides them."""
        return not self._circuit.num_clbits and "reset" not in self._circuit.count_ops()

    @cached_property
    def _small_state(self) -> FinalState | None:
        """The final state of a circuit without clbits, if its amplitudes take little memory."""
        with suppress(memory.SimulationTooLargeError):
            state = run(self._circuit, max_memory=min(_TRIAL_MEMORY, self._max_memory))
            state.allow(self._max_memory)
            return state
        return None

    @cached_property
    def _has_lookups(self) -> bool:
        """Whether the state is large, and from rotations that only ``train_infidelity`` follows."""
        if self._may_be_unitary and not self._small_state:
            with suppress(ValueError):  # A gate hides a reset.
                return has_looked_up_rotations(self._circuit)
        return False

    def _chain(self, max_bond: int) -> FinalChain | None:
        """The final state as a matrix product state, if the circuit suits one and it fits."""
        order = self._finder.find(range(len(self._finder)))
        order += sorted(set(range(self._circuit.num_qubits)) - set(order))
        with suppress(ValueError):
            cores = final_cores(
                _without_arithmetic(self._circuit), order, self._max_memory, max_bond
            )
            return FinalChain(cores, order, self._max_memory)
        return None

    def __repr__(self) -> str:
        return (
            f"<SimulationResult of {len(self._finder)} qubits, "
            f"success_probability={self.success_probability:.6g}>"
        )

    @property
    def success_probability(self) -> float:
        """The chance that every postselected measurement reads 0, or 1 if there is none."""
        return 1.0 if self._is_deferred else self._state.success_probability

    @cached_property
    def infidelity(self) -> float:
        """For a preparation, ``1 - <target|rho|target>`` with its own target state.

        It is exact on up to 24 state qubits, and for a sparse vector or a matrix product state.
        Otherwise the gates run on a matrix product state and are compared with f on a sample, to an
        error of about 2 %. If a few points of the sample carry the result, there is a warning.

        Raises:
            ValueError: If the circuit is not a preparation: use `infidelity_to`. Beyond 24 state
                qubits, also if it has resets or measurements.
            SimulationTooLargeError: If the state would take more than ``max_memory``.
        """
        if self._preparation is None:
            raise ValueError(
                "The circuit is not a preparation, so it has no target of its own (transpiling "
                "one gives a plain circuit). Call infidelity_to(preparation)."
            )
        return self.infidelity_to(self._preparation)

    def infidelity_to(
        self, target: QuantumCircuit | Statevector | ArrayLike, qubits: Qubits | None = None
    ) -> float:
        """Return 1 - <target|rho|target>, for a preparation's target state or a statevector.

        Args:
            target: A preparation, a ``Statevector``, or an array of 2**n amplitudes with norm 1.
            qubits: The qubits to compare, the least significant first; the others are traced out.
                By default the target is on the first qubits and, if the circuit has neither resets
                nor measurements, includes all other qubits being 0.

        Returns:
            The infidelity, from 0 to 1.

        Raises:
            TypeError: If ``target`` is none of those.
            ValueError: If ``target`` is not normalised, or does not match ``qubits`` in size.
        """
        if qubits is None:
            warn_if_layout_is_lost("The circuit", self._circuit, "Name them with qubits=[...].")
        unlisted = (
            target if isinstance(target, Preparation) and self._stays_unlisted(target) else None
        )
        if unlisted is not None:
            width = unlisted.num_state_qubits
        else:
            vector = _amplitudes_of(target)
            width = len(vector).bit_length() - 1
        positions = self._finder.find(
            range(min(width, len(self._finder))) if qubits is None else qubits
        )
        if len(positions) != width:
            raise ValueError(
                f"target is a state of {width} qubits, but is compared with {len(positions)}. "
                "Pass as many qubits as it has."
            )
        if unlisted is not None:
            is_traced = qubits is not None and width < len(self._finder)
            return self._wide_infidelity(unlisted, positions, is_traced)
        others_zero = qubits is None and self._state.is_unitary
        return self._state.infidelity(vector, positions, others_zero=others_zero)

    def _stays_unlisted(self, target: Preparation) -> bool:
        """Whether to compare with this target without listing its amplitudes."""
        if _is_wide(target):
            return True
        return target._target.is_train and (
            self._has_lookups or isinstance(self._state, FinalChain)
        )

    def _wide_infidelity(self, target: Preparation, positions: list[int], is_traced: bool) -> float:
        """The infidelity to a preparation whose target state is too large to list."""
        function = target._function
        chain = (
            self._state if not self._is_deferred and isinstance(self._state, FinalChain) else None
        )
        if not (chain or _is_unitary(self._circuit)) or (
            is_traced and not isinstance(function, TrainFunction)
        ):
            raise ValueError(
                f"Beyond {MAX_DENSE_QUBITS} state qubits the infidelity needs a pure state: a "
                "circuit without resets or measurements and, unless f is a matrix product state, "
                'no qubits traced out. Use StatePrep or ancillas="reflect", or fewer qubits.'
            )
        if isinstance(function, TrainFunction):
            return train_infidelity(
                self._circuit,
                function.cores,
                positions,
                self._max_memory,
                others_zero=not is_traced,
                known=chain,
            )
        if not isinstance(function, SparseFunction):
            return sampled_infidelity(self._circuit, function, positions, self._max_memory)
        if "mps" in target.method or isinstance(self._state, FinalChain):
            return entries_infidelity(self._circuit, function.entries, positions, self._max_memory)
        return function.entries.infidelity(self._state.nonzero_amplitudes(positions))

    def density_matrix(self, qubits: Qubits | None = None) -> DensityMatrix:
        """Return the state of some qubits, with the others traced out.

        Args:
            qubits: A register, or integers or ``Qubit`` objects, the least significant first. The
                default is the state qubits of a preparation, and otherwise all qubits.

        Returns:
            The reduced ``DensityMatrix``.

        Raises:
            ValueError: If a qubit is repeated or not in the circuit.
            SimulationTooLargeError: If the result would take more than ``max_memory``.
        """
        positions = self._find(qubits)
        memory.require(
            memory.AMPLITUDE_BYTES << 2 * len(positions),
            self._max_memory,
            f"A density matrix of {len(positions)} qubits",
            "ask for fewer qubits, or for their probabilities",
        )
        factor = self._state.factor(positions)
        return DensityMatrix(factor @ factor.conj().T)

    def probabilities(self, qubits: Qubits | None = None) -> NDArray[np.float64]:
        """Return the probability of each value of some qubits.

        Args:
            qubits: A register, or integers or ``Qubit`` objects, the least significant first. The
                default is the state qubits of a preparation, and otherwise all qubits.

        Returns:
            An array of ``2**len(qubits)`` probabilities.

        Raises:
            ValueError: If a qubit is repeated or not in the circuit.
            SimulationTooLargeError: If the result would take more than ``max_memory``.
        """
        return self._state.probabilities(self._find(qubits))

    def statevector(self, qubits: Qubits | None = None) -> Statevector:
        """Return the amplitudes on some qubits with every other qubit at 0, global phase included.

        Args:
            qubits: A register, or integers or ``Qubit`` objects, the least significant first. The
                default is the state qubits of a preparation, and otherwise all qubits.

        Returns:
            A ``Statevector`` that is not renormalised, so a norm below 1 shows that other qubits
            are not clean.

        Raises:
            ValueError: If a qubit is repeated or not in the circuit, or the state is mixed.
            SimulationTooLargeError: If the result would take more than ``max_memory``.
        """
        return Statevector(self._state.amplitudes(self._find(qubits)))

    def _find(self, qubits: Qubits | None) -> list[int]:
        """The final wires of ``qubits``, or of the default qubits if that is None."""
        return self._finder.find(self._default if qubits is None else qubits)


def _amplitudes_of(target: QuantumCircuit | Statevector | ArrayLike) -> NDArray[np.complex128]:
    """The checked amplitudes of the ``target`` argument of `SimulationResult.infidelity_to`."""
    if hasattr(target, "target_state"):
        target = target.target_state()
    if not isinstance(target, Statevector | np.ndarray | list | tuple):
        raise TypeError(
            f"target must be a preparation or a Statevector, not {type(target).__name__}."
        )
    vector = np.asarray(target, np.complex128)
    if vector.ndim != 1 or len(vector).bit_count() != 1:
        raise ValueError(f"target must have 2**n amplitudes, but its shape is {vector.shape}.")
    norm = np.linalg.norm(vector)
    if not abs(norm - 1) < _TARGET_NORM_TOLERANCE:
        raise ValueError(f"target has norm {norm}. Normalise it to 1.")
    return vector
