"""Choose the oracle that gives the steps their values of f (the paper's Section II A).

A sampled function and a mean squared error go in. An :class:`Encoded` comes out: the oracle whose
step is cheapest, with the nodes on which the model sees that oracle's rounded values.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from qiskit_rank1.core import shares
from qiskit_rank1.core.alerts import warn
from qiskit_rank1.core.budget import ErrorBudget
from qiskit_rank1.core.cost_model import CX_COUNT, CostModel, Counts
from qiskit_rank1.core.types import Reals
from qiskit_rank1.core.validation import check_choice, check_value_bits
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.oracles.planning.search import ORACLES, ranked_encodings
from qiskit_rank1.oracles.planning.tolerances import MeanSquareError
from qiskit_rank1.oracles.planning.value_encoding import Arguments, ValueEncoding
from qiskit_rank1.oracles.planning.walsh.truncation import MAX_TERMS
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
"""Builds one step from an oracle and the pairs that it keeps, and counts its gates."""

GivenParts = ValueEncoding | tuple[ValueEncoding, ...]
"""A ready-made oracle, or one each for the real and the imaginary part of a complex function."""

EXACT_BITS = 6
"""If the user fixes the steps, the oracle reads every bit of a grid of at most this many qubits."""

_MAX_DROPPED_MASS = 3e-4
"""The largest mean square of dropped entries, where the leak that they cause is not modelled."""


_LEEWAY = 1.15
"""An oracle within this factor of the cheapest may still win once its whole run is planned."""

_FEW_TERMS = 64
"""A Walsh series of fewer terms is pruned far more in the final plan than in the comparison."""

_FEW_TERMS_LEEWAY = 2.5
"""The leeway for so short a series."""

_MAX_RIVAL_TERMS = 256
"""With more terms than this, rotations lose to the other oracles, so they are not even counted."""


@dataclass(frozen=True)
class StepOptions:
    """The user's choices for how a step is built, checked. See ``AdiabaticStatePrep`` for each."""

    oracle: str = "auto"
    synthesis: str = "auto"
    value_bits: int | None = None
    cost: CostModel = CX_COUNT

    def __post_init__(self) -> None:
        check_choice("oracle", self.oracle, ("auto", *ORACLES, "formula"))
        check_choice("synthesis", self.synthesis, SYNTHESES)
        if self.value_bits is not None:
            object.__setattr__(self, "value_bits", check_value_bits(self.value_bits))
        if self.oracle == "rotations" and self.is_lemma:
            raise ValueError(
                'synthesis="lemma" needs a value register, which oracle="rotations" has not; '
                'use oracle="table" or "arithmetic".'
            )

    def check_against(self, given: ValueEncoding | None) -> None:
        """Refuse options for an oracle if the user has ``given`` one, and warn of any ignored."""
        if given is not None and (self.oracle != "auto" or self.value_bits is not None):
            raise ValueError("f is itself an oracle, so leave out oracle and value_bits.")
        if self.oracle == "rotations" and self.value_bits is not None:
            warn(
                f'value_bits={self.value_bits} is ignored, as oracle="rotations" has no value '
                'register. Leave it out, or use oracle="table" or "arithmetic".'
            )

    def may_split(self, function: GridFunction) -> bool:
        """Whether each factor of a product can have a run of its own with this oracle."""
        if self.oracle != "formula":
            return True
        function.trace.require()
        return all(factor.formula is not None for factor in function.factors)

    @property
    def is_lemma(self) -> bool:
        """Whether the step is the paper's circuit, and not the tuned one."""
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
    """A function as the steps see it: through its oracles, with their rounding.

    Attributes:
        parts: The encoding of the real part, and that of the imaginary part if there is one.
        nodes: One node for each distinct output of the oracles.
        words: The contents of the real part's value register on each node.
    """

    parts: tuple[ValueEncoding, ...]
    nodes: Nodes
    words: Arguments

    @classmethod
    def of(
        cls, sampled: SampledFunction, parts: tuple[ValueEncoding, ...], *, rescale: bool = True
    ) -> Encoded:
        """Group the oracles' values into nodes. ``rescale`` makes their mean square exactly 1."""
        values = parts[0].values if len(parts) == 1 else parts[0].values + 1j * parts[1].values
        norm = float(np.sqrt(sampled.error_weights @ np.abs(values) ** 2)) if rescale else 1.0
        factor = 1 / (norm or 1)
        keys = parts[0].words if len(parts) == 1 else values
        nodes, first = group_points(sampled, values * factor, keys)
        return cls(tuple(part.scaled(factor) for part in parts), nodes, parts[0].words[first])

    @property
    def encoding(self) -> ValueEncoding:
        """The encoding of the real part, which is the only one outside the lemma's step."""
        return self.parts[0]

    @property
    def infidelity(self) -> float:
        """The infidelity of a state whose amplitudes are exactly the oracles' values."""
        state = self.nodes.uniform * self.nodes.values
        norm = float(np.vdot(state, state).real) or 1.0
        return max(0.0, 1 - float(abs(np.vdot(state, self.nodes.target))) ** 2 / norm)

    def term_overlaps(self) -> Reals:
        """Bound each term's overlap with the states on the way from ``|+>`` to f."""
        overlaps: Reals = np.abs(term_moments(self.encoding, self.nodes, self.words)[1]).max(axis=1)
        return overlaps

    def pruned_nodes(self, pairs: Pairs) -> Nodes:
        """Return the nodes for modelling a step that keeps only these ``pairs``."""
        return replace(self.nodes, dropped=dropped_entries(self.encoding, self.words, pairs))

    def harmless_pairs(self, allowed: float, mass: float | None = None) -> Pairs:
        """Return the fewest pairs that move the state by at most the norm ``allowed``.

        ``mass`` bounds the mean square of the entries that are dropped.
        """
        if len(self.parts) > 1 or allowed <= 0:
            return all_pairs(self.encoding)
        mass = min(allowed, _MAX_DROPPED_MASS) if mass is None else mass
        return harmless_pairs(self.encoding, self.nodes, self.words, allowed, mass)


def encode(
    sampled: SampledFunction,
    max_error: float,
    options: StepOptions,
    count_step: StepCounter,
    *,
    given: GivenParts | None = None,
    is_exact: bool = False,
    rescale: bool = True,
) -> Encoded:
    """Return the oracles that make a step cheapest, within the mean squared error ``max_error``.

    Args:
        given: The user's own oracle or a formula's, which is then the only choice.
        is_exact: Whether the oracle must read every index bit, and the step keep every pair.
        rescale: Whether to scale the oracle's values to mean square 1.
    """
    return next(
        rival_encodings(
            sampled, max_error, options, count_step, given=given, is_exact=is_exact, rescale=rescale
        )
    )


def rival_encodings(
    sampled: SampledFunction,
    max_error: float,
    options: StepOptions,
    count_step: StepCounter,
    *,
    given: GivenParts | None = None,
    is_exact: bool = False,
    rescale: bool = True,
) -> Iterator[Encoded]:
    """Yield what :func:`encode` returns, and then the other oracles that cost nearly as little."""
    if given is not None:
        yield Encoded.of(sampled, given if isinstance(given, tuple) else (given,), rescale=rescale)
        return

    def count(encoding: ValueEncoding) -> Counts:
        alone = Encoded.of(sampled, (encoding,), rescale=False)
        allowed = (
            0 if is_exact else ErrorBudget(max_error**0.5).part(shares.PRUNING.while_comparing)
        )
        return count_step(alone, alone.harmless_pairs(allowed))

    parts = [sampled] if sampled.is_real else [sampled.mapped(np.real), sampled.mapped(np.imag)]
    real_ranking, *other_rankings = (
        ranked_encodings(
            MeanSquareError(part, max_error / len(parts), options.value_bits, is_exact),
            options.oracles,
            options.cost,
            count,
            most_terms=MAX_TERMS if options.oracle == "rotations" else _MAX_RIVAL_TERMS,
        )
        for part in parts
    )
    least_cost = real_ranking[0][0]
    imaginary = [ranking[0][1] for ranking in other_rankings]
    for step_cost, encoding in real_ranking:
        has_few_terms = encoding.loader is None and len(encoding.masks) < _FEW_TERMS
        if step_cost <= (_FEW_TERMS_LEEWAY if has_few_terms else _LEEWAY) * least_cost:
            yield Encoded.of(sampled, (encoding, *imaginary), rescale=rescale)
