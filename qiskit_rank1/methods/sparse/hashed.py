"""Prepare a sparse vector as a short dense one, whose indices are then turned into the keys.

A *key* is the basis state of an entry. A perfect hash numbers the s keys consecutively, with
``index = slot XOR displacements[bucket]``, where the slot and the bucket are linear in the key.
The circuit runs that hash backwards:

1. A dense loader puts each amplitude on its index.
2. A lookup by the index writes the bucket and the rest of the key.
3. A lookup by the bucket XORs the displacement into the index, which makes it the slot.
4. CX gates undo the linear map, and fill in the qubits that are XORs of others.

With split lookups, the T count on n qubits grows as ``sqrt(s n)``.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qiskit_rank1.arithmetic.row_lookup import RowLookupGate, row_lookup_ancillas, row_lookup_gates
from qiskit_rank1.arithmetic.split_lookup import extend_products
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program, Register, select
from qiskit_rank1.circuits.standard import CX, H, X
from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.types import Values
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.functions.sparse_function import Bits, bits_of
from qiskit_rank1.methods.lookup.circuit import rotate_by_lookups, write_lookups
from qiskit_rank1.methods.lookup.planner import LookupPlan, plan_lookups
from qiskit_rank1.methods.schmidt.circuit import build_schmidt
from qiskit_rank1.methods.sparse.entries import MAX_INDEX_BITS, RankedEntries
from qiskit_rank1.methods.sparse.hash_choice import choose_hash
from qiskit_rank1.numerics.boolean_polynomials import product_qubits
from qiskit_rank1.numerics.perfect_hash import AffineSpan, PerfectHash
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.fault_tolerant import with_fine_words


def build_hashed(entries: RankedEntries, cost: CostModel) -> Candidate:
    """Prepare the largest entries, of which there must be several, through a hash of their keys.

    Raises:
        OutOfReach: If the circuit would pass the limit of ``cost``, or its ``max_ancillas``.
    """
    kept, span, hashing = choose_hash(entries, cost)
    # The qubits outside the span serve as ancillas, until they are filled in at the end.
    spare = cost.max_ancillas + kept.bits.shape[1] - len(hashing.images)
    writer = _HashWriter(hashing, span.coordinates(kept.bits), replace(cost, max_ancillas=spare))
    budget = entries.budget.without(shares.WORDS.unsimulated)
    budget = budget.after("the entries left out", kept.lost)
    error = writer.prepare(kept.amplitudes, budget, entries.function.infidelity)
    candidate = kept.prepared_by(_on_all_qubits(writer.program, span, hashing), error)
    # Only the phase gradient has rotations. Words too fine to sway the prediction cost little, and
    # keep it sound however wide the circuit is.
    return cost.finish(candidate, with_fine_words)


class _HashWriter:
    """Writes the circuit on the padded keys' qubits, with ``cost.max_ancillas`` more.

    The dense loaders rotate their highest qubit first, and the lookups hold the products of the
    lowest bits of the index. So that both hold the same, the index lies on its qubits in reverse.
    """

    def __init__(self, hashing: PerfectHash, keys: Bits, cost: CostModel) -> None:
        self._hashing, self._cost = hashing, cost
        self.program = Program()
        size, bucket_bits = hashing.index_bits, hashing.bucket_bits
        self._value = self.program.register(len(hashing.images))[size:]
        self._index = list(reversed(range(size)))
        self._start = int(hashing.indices.min())
        self._table = np.zeros((2**size, len(self._value)), bool)
        buckets = hashing.buckets[:, None] >> np.arange(bucket_bits) & 1 > 0
        rest = keys[:, np.array(hashing.places) >= size + bucket_bits]
        self._table[hashing.indices] = np.hstack([buckets, rest])
        self._is_negated = np.zeros(2**size, bool)

    def prepare(self, amplitudes: Values, budget: ErrorBudget, infidelity: float) -> float:
        """Write the four steps, and return the infidelity of the dense loader."""
        hashing, program, size = self._hashing, self.program, len(self._index)
        bucket = self._value[: hashing.bucket_bits]
        shifts = bits_of(hashing.displacements.tolist(), size)
        low_bits = self._best_split(len(shifts), size, len(bucket))[1]
        displacement = RowLookupGate(shifts, np.zeros(len(shifts), bool), low_bits)

        # The second lookup reverses some signs, so they are reversed beforehand too.
        flips = displacement.sign_bits[hashing.buckets] & bits_of(hashing.indices.tolist(), size)
        vector = np.zeros(2**size, amplitudes.dtype)
        vector[hashing.indices] = np.where(flips.sum(axis=1) % 2, -amplitudes, amplitudes)
        if self._cost.may_split_lookup() and np.isrealobj(vector):
            # Signs are free in the first lookup, and would cost the loader a bit of every angle.
            self._is_negated, vector = vector < 0, np.abs(vector)
        dense = read_function(vector.reshape([2] * size).T.ravel(), size, infidelity=infidelity)
        error = self._load_and_look_up(dense, budget)

        with program.scope():
            self._look_up(displacement, [], low_bits, bucket, self._index)
        if (unmixing := _linear_map(hashing)).operations:
            program.apply(Block("linear_hash", unmixing, "hash"), self._index, self._value)
        return error

    def _load_and_look_up(self, dense: GridFunction, budget: ErrorBudget) -> float:
        """Write the first two steps, and return the infidelity of the first."""
        program, size = self.program, len(self._index)
        count = len(self._table) - self._start
        price, low_bits = self._best_split(count, len(self._value), size)
        # A loader that ends before the lookup begins can use the qubits that this will write.
        roomy = replace(self._cost, max_ancillas=self._cost.max_ancillas + len(self._value))
        products: Register = []
        with program.scope():
            if self._cost.keeps_rotations_exact():
                candidate = build_schmidt(dense, budget, roomy)
                self._load_apart(candidate.program)
                error = candidate.infidelity
            else:
                plan = plan_lookups(dense, budget, MAX_INDEX_BITS)
                own = plan.best_low_bits(roomy)
                if plan.ancillas(own) > roomy.max_ancillas:
                    raise _too_narrow()
                shared = self._shared_split(plan, price + roomy.estimate(plan.gates(own)))
                if shared is None:
                    self._load_apart(write_lookups(plan, size, own))
                else:
                    program.apply_each(H, self._index)
                    products, low_bits = rotate_by_lookups(program, plan, shared), shared
                error = plan.infidelity
            lookup = RowLookupGate(self._table, self._is_negated, low_bits, self._start)
            self._look_up(lookup, products, low_bits, self._index, self._value)
        return error

    def _load_apart(self, loader: Program) -> None:
        """Run a loader of its own on the index, with the value's qubits as its first ancillas."""
        qubits = [*reversed(self._index), *self._value]
        with self.program.scope():
            qubits += self.program.borrow(max(loader.num_qubits - len(qubits), 0))
            self.program.include(loader, qubits[: loader.num_qubits])

    def _look_up(
        self, gate: Block, products: Register, low_bits: int, index: Register, value: Register
    ) -> None:
        """Apply a lookup, after computing those of its products that are not held yet."""
        for qubit in index[len(products).bit_length() : low_bits]:
            products = extend_products(self.program, products, qubit)
        if gate._program.operations or gate._program.global_phase:
            self.program.apply(gate, products, index[low_bits:], value)

    def _best_split(self, count: int, value_bits: int, index_bits: int) -> tuple[float, int]:
        """The cost and the low bits of the cheapest lookup that computes its own products."""
        if not (value_bits or self._is_negated.any()):
            return 0, 0
        cost = self._cost
        options = [
            (
                cost.estimate(row_lookup_gates(count, value_bits, low_bits))
                + cost.estimate(Gates(toffoli=2 * product_qubits(low_bits))),
                low_bits,
            )
            for low_bits in range(1 + index_bits * cost.may_split_lookup())
            if row_lookup_ancillas(index_bits, low_bits) <= cost.max_ancillas
        ]
        if not options:
            raise _too_narrow()
        return min(options)

    def _shared_split(self, plan: LookupPlan, to_beat: float) -> int | None:
        """The low bits at which the loader and the lookup best share products, if that pays."""
        cost, size, best = self._cost, len(self._index), None
        for low_bits in range(size + 1):
            gates = row_lookup_gates(len(self._table) - self._start, len(self._value), low_bits)
            price = cost.estimate(plan.gates(low_bits)) + cost.estimate(gates)
            while_writing = plan.gradient_bits + row_lookup_ancillas(size, low_bits)
            if price < to_beat and max(plan.ancillas(low_bits), while_writing) <= cost.max_ancillas:
                best, to_beat = low_bits, price
        return best


def _linear_map(hashing: PerfectHash) -> Program:
    """The CX gates that take the slot, the bucket and the rest of a key back to the padded key."""
    program = Program()
    hashed = program.register(len(hashing.images))[: hashing.index_bits + hashing.bucket_bits]
    for bit, image in reversed(list(enumerate(hashing.images.tolist()))):
        targets = select(hashed, image & ~(1 << bit))
        program.apply_each(CX, [bit] * len(targets), targets)
    return program


def _on_all_qubits(inner: Program, span: AffineSpan, hashing: PerfectHash) -> Program:
    """Run the writer's program on the free bits of the span, and then fill in the other bits."""
    program = Program()
    size = len(span.origin)
    ancillas = program.register(max(size, inner.num_qubits))[size:]
    free, spare = dict(zip(hashing.places, span.free, strict=True)), iter([*span.sums, *ancillas])
    qubits = [free[place] if place in free else next(spare) for place in range(inner.num_qubits)]
    qubits[: hashing.index_bits] = reversed(qubits[: hashing.index_bits])
    program.include(inner, qubits)
    for qubit, sources in span.sums.items():
        program.apply_each(CX, sources, [qubit] * len(sources))
    program.apply_each(X, np.flatnonzero(span.origin).tolist())
    return program


def _too_narrow() -> OutOfReach:
    return OutOfReach("A hash of the entries needs more ancillas than max_ancillas allows.")
