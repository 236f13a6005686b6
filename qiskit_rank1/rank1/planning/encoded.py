"""A function as the steps see it: through its oracles, with their error."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.cost_model import CX_COUNT, CostModel, Counts
from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import check_choice, check_value_bits
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.search import ORACLES, ranked_encodings
from qiskit_rank1.oracles.planning.tolerances import MeanSquareError
from qiskit_rank1.oracles.planning.value_encoding import ValueEncoding, Words
from qiskit_rank1.oracles.planning.walsh_encoding import MAX_TERMS
from qiskit_rank1.rank1.planning.nodes import Nodes, group_points
from qiskit_rank1.rank1.planning.pruning import (
    Pairs,
    all_pairs,
    dropped_entries,
    harmless_pairs,
    term_moments,
)

SYNTHESES = ("auto", "lemma")

StepCounter = Callable[["Encoded", Pairs | None], Counts]
"""Builds one step and counts its gates."""

EXACT_BITS = 6
"""A run whose steps the user fixes reads a grid this small exactly."""

_MAX_DROPPED_MASS = 3e-4
"""The most of the squared matrix that pruning drops without a model of the leak that follows."""

_PRUNING_SHARE = 0.1
"""The part of the oracle's error norm by which steps are pruned when oracles are compared."""

_FEW_TERMS, _FEW_TERMS_LEEWAY, _LEEWAY = 64, 2.5, 1.15
"""An oracle within a factor of the best may still win once its run is planned. The factor is larger
for a few Walsh terms, which the exact model prunes far more than the comparison does."""

_MAX_RIVAL_TERMS = 256
"""With more terms than this, rotations lose to the other oracles, so they are not even counted."""


@dataclass(frozen=True)
class StepOptions:
    """The user's choices for how a step is built."""

    oracle: str = "auto"
    synthesis: str = "auto"
    value_bits: int | None = None
    cost: CostModel = CX_COUNT

    def __post_init__(self) -> None:
        check_choice("oracle", self.oracle, ("auto", *ORACLES))
        check_choice("synthesis", self.synthesis, SYNTHESES)
        if self.value_bits is not None:
            object.__setattr__(self, "value_bits", check_value_bits(self.value_bits))
        if self.oracle == "rotations" and self.is_lemma:
            raise ValueError(
                'synthesis="lemma" needs a value register, which oracle="rotations" has not; '
                'use oracle="table" or "arithmetic".'
            )

    def check_against(self, given: ValueEncoding | None) -> None:
        """Refuse choices of an oracle if the user brought one, and warn of any without effect."""
        if given is not None and (self.oracle != "auto" or self.value_bits is not None):
            raise ValueError("f is itself an oracle, so leave out oracle and value_bits.")
        if self.oracle == "rotations" and self.value_bits is not None:
            warn(
                f'value_bits={self.value_bits} is ignored, as oracle="rotations" has no value '
                'register. Leave it out, or use oracle="table" or "arithmetic".'
            )

    @property
    def is_lemma(self) -> bool:
        return self.synthesis == "lemma"

    @property
    def oracles(self) -> tuple[str, ...]:
        """The oracles to choose among."""
        if self.oracle != "auto":
            return (self.oracle,)
        needs_register = self.is_lemma or self.value_bits is not None
        return tuple(name for name in ORACLES if not (needs_register and name == "rotations"))


@dataclass(frozen=True, eq=False)
class Encoded:
    """The encodings of a function's real part and, if it has one, its imaginary part.

    Attributes:
        nodes: One node for each distinct output of the oracles.
        words: The real part's word on each node.
    """

    parts: tuple[ValueEncoding, ...]
    nodes: Nodes
    words: Words

    @classmethod
    def of(
        cls, sampled: SampledFunction, parts: tuple[ValueEncoding, ...], *, rescale: bool = True
    ) -> Encoded:
        """Join encodings of ``sampled``. Rescaling gives their values mean square 1 exactly."""
        values = parts[0].values if len(parts) == 1 else parts[0].values + 1j * parts[1].values
        norm = float(np.sqrt(sampled.error_weights @ np.abs(values) ** 2)) if rescale else 1.0
        factor = 1 / (norm or 1)
        keys = parts[0].words if len(parts) == 1 else values
        nodes, first = group_points(sampled, values * factor, keys)
        return cls(tuple(part.scaled(factor) for part in parts), nodes, parts[0].words[first])

    @property
    def encoding(self) -> ValueEncoding:
        return self.parts[0]

    @property
    def infidelity(self) -> float:
        """How far the oracles' own state is from the target."""
        state = self.nodes.uniform * self.nodes.values
        norm = float(np.vdot(state, state).real) or 1.0
        return max(0.0, 1 - float(abs(np.vdot(state, self.nodes.target))) ** 2 / norm)

    def term_overlaps(self) -> Reals:
        """For each term, a bound on its overlap with any state on the way from ``|+>`` to f."""
        overlaps: Reals = np.abs(term_moments(self.encoding, self.nodes, self.words)[1]).max(axis=1)
        return overlaps

    def pruned_nodes(self, pairs: Pairs) -> Nodes:
        return replace(self.nodes, dropped=dropped_entries(self.encoding, self.words, pairs))

    def harmless_pairs(self, allowed: float, mass: float | None = None) -> Pairs:
        """The fewest pairs that move the state by at most the norm ``allowed``.

        ``mass`` bounds the part of the squared matrix that is dropped.
        """
        if len(self.parts) > 1 or allowed <= 0:
            return all_pairs(self.encoding)
        mass = min(allowed, _MAX_DROPPED_MASS) if mass is None else mass
        return harmless_pairs(self.encoding, self.nodes, self.words, allowed, mass)


def encode(
    sampled: SampledFunction,
    budget: float,
    options: StepOptions,
    count_step: StepCounter,
    *,
    given: ValueEncoding | None = None,
    is_exact: bool = False,
    rescale: bool = True,
) -> Encoded:
    """The oracles of the cheapest step within a mean squared error, unless one is ``given``."""
    return next(
        rival_encodings(
            sampled, budget, options, count_step, given=given, is_exact=is_exact, rescale=rescale
        )
    )


def rival_encodings(
    sampled: SampledFunction,
    budget: float,
    options: StepOptions,
    count_step: StepCounter,
    *,
    given: ValueEncoding | None = None,
    is_exact: bool = False,
    rescale: bool = True,
) -> Iterator[Encoded]:
    """What :func:`encode` gives, then the other oracles that come close enough to overtake it."""
    if given is not None:
        yield Encoded.of(sampled, (given,), rescale=rescale)
        return

    def count(encoding: ValueEncoding) -> Counts:
        alone = Encoded.of(sampled, (encoding,), rescale=False)
        allowed = 0 if is_exact else _PRUNING_SHARE * budget**0.5
        return count_step(alone, alone.harmless_pairs(allowed))

    parts = [sampled] if sampled.is_real else [sampled.mapped(np.real), sampled.mapped(np.imag)]
    first, *others = (
        ranked_encodings(
            MeanSquareError(part, budget / len(parts), options.value_bits, is_exact),
            options.oracles,
            options.cost,
            count,
            most_terms=MAX_TERMS if options.oracle == "rotations" else _MAX_RIVAL_TERMS,
        )
        for part in parts
    )
    for spent, encoding in first:
        has_few_terms = encoding.loader is None and len(encoding.masks) < _FEW_TERMS
        if spent <= (_FEW_TERMS_LEEWAY if has_few_terms else _LEEWAY) * first[0][0]:
            yield Encoded.of(sampled, (encoding, *(rest[0][1] for rest in others)), rescale=rescale)
