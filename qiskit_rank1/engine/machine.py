"""The simulated quantum computer: a sparse state, with gates, resets and measurements on it."""

import cmath
import copy
from collections.abc import Callable, Collection, Iterable, Sequence

from qiskit_rank1.engine import bit_slices, frames, purification, tape
from qiskit_rank1.engine.bit_slices import Amplitudes
from qiskit_rank1.engine.frames import Frame
from qiskit_rank1.engine.state import SparseState

_MIN_INEXACT_PROBABILITY = 1e-14
"""Postselecting a less likely outcome would magnify the noise of transpiled angles too much."""


class Machine:
    """Applies operations to a sparse state, as late and as cheaply as it can.

    The true state is `state` with each qubit's frame applied. So a qubit that has met only
    one-qubit gates takes no rows. To *flush* a frame is to apply it to the rows.

    A reset moves its qubit's slice to the end of the state, and a measurement copies it there. Such
    *discarded* slices stand for the environment. They are traced out together before the next gate
    that may add rows.

    Attributes:
        state: The rows and their amplitudes.
        width: The number of slices that are not discarded.
        frames: The one-qubit gate that is still to be applied to each qubit, if any.
        postselected: The clbits whose measurements are projected on 0.
        success_probability: The probability that all those measurements so far read 0.
        is_unitary: Whether there has been neither a reset nor a measurement.
        is_inexact: Whether transpiled gates have run, whose angles are less exact.
        records: The slice that holds each clbit, or None if outcomes are averaged over.
        before_gate: Is called before each gate that may add rows.
    """

    def __init__(self, state: SparseState, postselected: Collection[int] = ()) -> None:
        self.state = state
        self.width = len(state.bits)
        self.frames: dict[int, Frame] = {}
        self.postselected = postselected
        self.success_probability = 1.0
        self.is_unitary = True
        self.is_inexact = False
        self.records: dict[int, int] | None = None
        self.before_gate: Callable[[], None] = lambda: None
        # The numbers of discarded slices and of rows beyond which to try tracing out again.
        self._last_trace = (0, 0)

    def copy(self) -> "Machine":
        """Return a machine with its own state and frames."""
        other = copy.copy(self)
        other.state = self.state.copy()
        other.frames = self.frames.copy()
        return other

    def move(self, destinations: dict[int, int]) -> None:
        """Permute the qubits, moving the content of each key of ``destinations`` to its value."""
        bits = self.state.bits
        moved = bits.copy()
        for source, destination in destinations.items():
            moved[destination] = bits[source]
        self.state.bits = moved
        self.frames = {destinations.get(qubit, qubit): f for qubit, f in self.frames.items()}

    def defer(self, frame: Frame, qubit: int) -> None:
        """Multiply a one-qubit gate into a qubit's frame, without touching the rows."""
        earlier = self.frames.get(qubit)
        if earlier is not None:
            frame = frames.multiply(frame, earlier)
        self.frames[qubit] = frames.snapped(frame) if self.is_inexact else frame

    def rotate(self, frame: Frame, qubit: int) -> None:
        """Apply a one-qubit gate. On an entangled qubit it is flushed, because rows may merge."""
        self.defer(frame, qubit)
        if not self.state.is_constant(qubit):
            self.prepare_to_branch()
            self.flush([qubit])

    def prepare_to_branch(self) -> None:
        """Before a gate that may add rows, trace out the discarded slices if that is worthwhile."""
        self.before_gate()
        state = self.state
        discarded = len(state.bits) - self.width
        # If tracing out did not pay last time, wait until more is discarded or the rows double.
        if discarded > self._last_trace[0] or (discarded and state.rows > self._last_trace[1]):
            purification.trace_out(state, self.width)
            self._last_trace = (len(state.bits) - self.width, 2 * state.rows)

    def flush(self, qubits: Iterable[int]) -> None:
        """Apply the frames of some qubits to the rows."""
        state = self.state
        noise = frames.NOISE if self.is_inexact else 0.0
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

    def flush_entangled(self, qubits: Iterable[int]) -> None:
        """Flush the frames of those of ``qubits`` that differ between rows."""
        self.flush([qubit for qubit in qubits if not self.state.is_constant(qubit)])

    def expose(self, qubits: Iterable[int]) -> None:
        """Flush the frames of the qubits that a gate is about to act on."""
        pending = [qubit for qubit in qubits if qubit in self.frames]
        if not all(frames.is_monomial(self.frames[qubit]) for qubit in pending):
            self.prepare_to_branch()
        self.flush(pending)

    def transform(self, matrix: Amplitudes, qubits: Sequence[int]) -> None:
        """Apply a unitary matrix to a few qubits, of which the first is the least significant."""
        self.prepare_to_branch()
        self.flush(qubits)
        self.state.apply_matrix(matrix, qubits)

    def reset(self, qubit: int) -> None:
        """Discard a qubit together with its frame, and put a fresh qubit at 0 in its place."""
        self.is_unitary = False
        if frames.is_monomial(self.frames.get(qubit, frames.IDENTITY)):
            self.flush([qubit])  # This keeps the global phase if the qubit is already 0.
        self.frames.pop(qubit, None)
        if not self.state.is_constant(qubit):
            self.state.bits.append(self.state.bits[qubit])
        self.state.bits[qubit] = 0

    def dephase(self, qubit: int) -> None:
        """Measure a qubit and forget the outcome."""
        self.flush([qubit])
        if not self.state.is_constant(qubit):
            self.state.bits.append(self.state.bits[qubit])

    def measure(self, qubit: int, clbit: int) -> None:
        """Measure a qubit. The outcome is postselected, recorded, or else forgotten."""
        self.is_unitary = False
        state = self.state
        self.expose([qubit])
        outcome = state.bits[qubit]
        if clbit in self.postselected:
            self._postselect(qubit, clbit)
        elif self.records is None:
            self.dephase(qubit)
        elif clbit in self.records:
            # The outcome that is overwritten has still dephased the state, so it is discarded.
            state.bits.append(state.bits[self.records[clbit]])
            state.bits[self.records[clbit]] = outcome
        else:
            self.records[clbit] = self.width
            state.bits.insert(self.width, outcome)
            self.width += 1

    def _postselect(self, qubit: int, clbit: int) -> None:
        """Keep the rows in which a qubit is 0, or raise if their probability is only round-off."""
        zeros = bit_slices.zeros(self.state.bits[qubit], self.state.rows)
        probability = self.state.condition(zeros) if len(zeros) else 0.0
        if probability <= (_MIN_INEXACT_PROBABILITY if self.is_inexact else 0.0):
            raise ValueError(
                f"Postselection is impossible: qubit {qubit} reads 0 into clbit {clbit} with "
                f"probability {probability:.1g}, which is zero to within round-off. "
                "Pass postselect=False to average over the outcomes."
            )
        self.success_probability *= probability

    def project_others_on_zero(self, qubits: Sequence[int]) -> bool:
        """Project all qubits but ``qubits`` on 0, without normalising. Tell if anything is left."""
        state = self.state
        for qubit in sorted(set(range(self.width)) - set(qubits)):
            if state.is_constant(qubit):
                frame = self.frames.pop(qubit, frames.IDENTITY)
                state.phase *= frames.normalised(frame)[state.bits[qubit] & 1]
                state.bits[qubit] = 0
                continue
            self.flush([qubit])
            if state.bits[qubit] == state.ones:
                return False
            if state.bits[qubit]:
                state.keep(bit_slices.zeros(state.bits[qubit], state.rows))
        return True
