"""A sparse state seen through pending one-qubit gates, with resets and measurements."""

import cmath
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from qiskit_rank1.engine import frames, purification, slices, tape
from qiskit_rank1.engine.frames import Frame
from qiskit_rank1.engine.slices import Amplitudes
from qiskit_rank1.engine.state import SparseState


class Machine:
    """Applies operations to a state, as late and as cheaply as it can.

    The true state is `state` with each qubit's frame applied. So a qubit that has met only
    one-qubit gates takes no rows. A reset or a measurement moves or copies the qubit's slice past
    the first `width`, and all such slices are traced out together before the state next grows.

    Attributes:
        postselected: The clbits whose measurements are projected on 0.
        records: For a run that keeps outcomes, the slice that holds each clbit.
        before_gate: Called before each gate that may add rows.
    """

    def __init__(self, state: SparseState, postselected: Collection[int] = ()) -> None:
        self.state = state
        self.width = len(state.bits)
        self.frames: dict[int, Frame] = {}
        self.postselected = postselected
        self.success_probability = 1.0
        self.is_unitary = True
        self.records: dict[int, int] | None = None
        self.before_gate: Callable[[], None] = lambda: None

    def defer(self, frame: Frame, qubit: int) -> None:
        """Add a gate to a qubit's frame."""
        earlier = self.frames.get(qubit)
        self.frames[qubit] = frame if earlier is None else frames.multiply(frame, earlier)

    def rotate(self, frame: Frame, qubit: int) -> None:
        """Apply a one-qubit gate: at once if the qubit is entangled, since rows may merge."""
        self.defer(frame, qubit)
        if not self.state.is_constant(qubit):
            self.prepare_to_branch()
            self.flush([qubit])

    def prepare_to_branch(self) -> None:
        """Shrink the state where earlier resets and measurements allow."""
        self.before_gate()
        if len(self.state.bits) > self.width:
            purification.trace_out(self.state, self.width)

    def flush(self, qubits: Iterable[int], noise: float = 0.0) -> None:
        """Apply the frames of some qubits to the rows."""
        state = self.state
        # Entangled qubits go first, because only they can merge rows.
        for qubit in sorted(filter(self.frames.__contains__, qubits), key=state.is_constant):
            frame = self.frames[qubit]
            if frames.is_monomial(frame):
                entries, phase = frames.to_tape(frame, qubit)
                tape.play(entries, state.bits, state)
                state.phase *= cmath.exp(1j * phase)
            else:
                state.apply_matrix(frames.to_matrix(frame), [qubit], noise)
            del self.frames[qubit]

    def expose(self, qubits: Iterable[int]) -> None:
        """Flush the frames of the qubits that a gate is about to act on."""
        pending = [qubit for qubit in qubits if qubit in self.frames]
        if not all(frames.is_monomial(self.frames[qubit]) for qubit in pending):
            self.prepare_to_branch()
        self.flush(pending)

    def transform(self, matrix: Amplitudes, qubits: Sequence[int]) -> None:
        """Apply a small unitary."""
        self.prepare_to_branch()
        self.flush(qubits)
        self.state.apply_matrix(matrix, qubits)

    def reset(self, qubit: int) -> None:
        """Swap a qubit for a fresh one. Its frame leaves with it."""
        self.is_unitary = False
        self.frames.pop(qubit, None)
        if not self.state.is_constant(qubit):
            self.state.bits.append(self.state.bits[qubit])
        self.state.bits[qubit] = 0

    def measure(self, qubit: int, clbit: int, noise: float = 0.0) -> None:
        """Postselect, record or merely dephase a qubit."""
        self.is_unitary = False
        state = self.state
        self.flush([qubit], noise)
        outcome = state.bits[qubit]
        if clbit in self.postselected:
            if outcome == state.ones:
                raise ValueError(
                    f"Postselection is impossible: qubit {qubit} never reads 0 into clbit "
                    f"{clbit}. Pass postselect=False to average over the outcomes."
                )
            if outcome:
                zeros = np.flatnonzero(slices.unpack([outcome], state.rows)[0] == 0)
                self.success_probability *= state.condition(zeros)
        elif self.records is None:
            if not state.is_constant(qubit):
                state.bits.append(outcome)
        elif clbit in self.records:
            state.bits.append(state.bits[self.records[clbit]])
            state.bits[self.records[clbit]] = outcome
        else:
            self.records[clbit] = self.width
            state.bits.insert(self.width, outcome)
            self.width += 1
