"""A sparse state seen through pending one-qubit gates, with resets and measurements."""

import cmath
import copy
from collections.abc import Callable, Collection, Iterable, Sequence

from qiskit_rank1.engine import frames, purification, slices, tape
from qiskit_rank1.engine.frames import Frame
from qiskit_rank1.engine.slices import Amplitudes
from qiskit_rank1.engine.state import SparseState

# Conditioning on one less likely outcome would magnify the noise of transpiled angles.
_MIN_INEXACT_PROBABILITY = 1e-14


class Machine:
    """Applies operations to a state, as late and as cheaply as it can.

    The true state is `state` with each qubit's frame applied. So a qubit that has met only
    one-qubit gates takes no rows. A reset or a measurement moves or copies the qubit's slice past
    the first `width`, and all such slices are traced out together before the state next grows.

    Attributes:
        postselected: The clbits whose measurements are projected on 0.
        is_inexact: Whether transpiled gates have run, whose angles are less exact.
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
        self.is_inexact = False
        self.records: dict[int, int] | None = None
        self.before_gate: Callable[[], None] = lambda: None
        self._last_trace = (0, 0)

    def copy(self) -> "Machine":
        """Return a machine with its own state and frames."""
        other = copy.copy(self)
        other.state, other.frames = self.state.copy(), self.frames.copy()
        return other

    def move(self, destinations: dict[int, int]) -> None:
        """Permute the qubits."""
        bits, moved = self.state.bits, self.state.bits.copy()
        for source, destination in destinations.items():
            moved[destination] = bits[source]
        self.state.bits = moved
        self.frames = {destinations.get(qubit, qubit): f for qubit, f in self.frames.items()}

    def defer(self, frame: Frame, qubit: int) -> None:
        """Add a gate to a qubit's frame."""
        earlier = self.frames.get(qubit)
        if earlier is not None:
            frame = frames.multiply(frame, earlier)
        self.frames[qubit] = frames.snapped(frame) if self.is_inexact else frame

    def rotate(self, frame: Frame, qubit: int) -> None:
        """Apply a one-qubit gate: at once if the qubit is entangled, since rows may merge."""
        self.defer(frame, qubit)
        if not self.state.is_constant(qubit):
            self.prepare_to_branch()
            self.flush([qubit])

    def prepare_to_branch(self) -> None:
        """Shrink the state where earlier resets and measurements allow."""
        self.before_gate()
        state = self.state
        discarded = len(state.bits) - self.width
        # A state that is smaller untraced is left so until more is discarded or it has grown.
        if discarded > self._last_trace[0] or (discarded and state.rows > self._last_trace[1]):
            purification.trace_out(state, self.width)
            self._last_trace = (len(state.bits) - self.width, 2 * state.rows)

    def flush(self, qubits: Iterable[int]) -> None:
        """Apply the frames of some qubits to the rows."""
        state, noise = self.state, frames.NOISE if self.is_inexact else 0.0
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
        """Flush frames until, of some qubits, only unentangled ones have any."""
        self.flush([qubit for qubit in qubits if not self.state.is_constant(qubit)])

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
        if frames.is_monomial(self.frames.get(qubit, frames.IDENTITY)):
            self.flush([qubit])  # a qubit that is already 0 keeps its global phase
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
        """Postselect, record or merely dephase a qubit."""
        self.is_unitary = False
        state = self.state
        self.expose([qubit])
        outcome = state.bits[qubit]
        if clbit in self.postselected:
            self._postselect(qubit, clbit)
        elif self.records is None:
            self.dephase(qubit)
        elif clbit in self.records:
            state.bits.append(state.bits[self.records[clbit]])
            state.bits[self.records[clbit]] = outcome
        else:
            self.records[clbit] = self.width
            state.bits.insert(self.width, outcome)
            self.width += 1

    def _postselect(self, qubit: int, clbit: int) -> None:
        zeros = slices.zeros(self.state.bits[qubit], self.state.rows)
        probability = self.state.condition(zeros) if len(zeros) else 0.0
        if probability <= (_MIN_INEXACT_PROBABILITY if self.is_inexact else 0.0):
            raise ValueError(
                f"Postselection is impossible: qubit {qubit} reads 0 into clbit {clbit} with "
                f"probability {probability:.1g}, which is zero to within round-off. "
                "Pass postselect=False to average over the outcomes."
            )
        self.success_probability *= probability

    def project_others_on_zero(self, qubits: Sequence[int]) -> bool:
        """Keep, unscaled, the part with every other qubit at 0, and tell whether there is one."""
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
                state.keep(slices.zeros(state.bits[qubit], state.rows))
        return True
