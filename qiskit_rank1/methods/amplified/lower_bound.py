"""Show cheaply that amplitude amplification will lose, before any oracle is designed for it.

A circuit must act on every index bit on which f depends noticeably. Each round reflects about all
of those bits, and each rotation of the flag reads those that the envelope does not cover. For a
smooth f, these gates alone often cost more than the whole circuit of a rival method.
"""

from __future__ import annotations

from bisect import bisect_right
from functools import cache

import numpy as np

from qiskit_rank1.arithmetic.comparison import ZeroReflectionGate
from qiskit_rank1.circuits.resources import Resources, count_resources
from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.functions.sampled_function import SampledFunction, share_bits
from qiskit_rank1.methods.amplified.planner import AmplificationPlan

_MAX_TESTED_BITS = 24
"""The most bits that are tested. Each takes one evaluation of f on the whole sample."""

_SAMPLING_MARGIN = 2
"""A bit counts as needed only if ignoring it loses this many times the allowed error."""


def give_up_if_too_many_bits(plan: AmplificationPlan, max_error: float, cost: CostModel) -> None:
    """Raise ``OutOfReach`` if f depends on so many bits that the cost must pass its limit."""
    sampled = plan.sampled

    def least_cost(num_bits: int) -> float:
        """The least that the plan can cost if it acts on this many index bits."""
        read = max(num_bits - sum(plan.top_bits), 0)
        rotation = cost.estimate(Gates(cx=read))
        return plan.rounds * cost.of(_reflection(num_bits + 1)) + (plan.rounds + 1) * rotation

    most = min(sum(sampled.bits), _MAX_TESTED_BITS)
    if not plan.rounds or least_cost(most) <= cost.limit:
        return
    too_many = bisect_right(range(most), cost.limit, key=least_cost)
    top_bits = share_bits(sampled.bits, too_many)
    # The lowest bit is the likeliest not to matter, so it is tested first.
    if all(
        _loss_if_uniform(sampled, variable, bit) > _SAMPLING_MARGIN * max_error
        for variable, (size, top) in enumerate(zip(sampled.bits, top_bits, strict=True))
        for bit in range(size - top, size)
    ):
        cost.give_up_beyond_limit(least_cost(too_many), "amplified")


def _loss_if_uniform(sampled: SampledFunction, variable: int, bit: int) -> float:
    """A lower bound on the infidelity of any state in which this bit of a variable is ``|+>``.

    That infidelity is at least the weight of the part of f that is odd in the bit.
    """
    flipped = sampled.indices.copy()
    flipped[:, variable] ^= np.uint64(1 << bit)
    values = sampled.values
    partners = sampled.evaluate(flipped)
    # The sample is dense only where f is large, so each pair is counted from its larger end.
    odd_part = np.where(np.abs(values) >= np.abs(partners), (values - partners) / 2, 0)
    return float(sampled.mean(np.abs(odd_part) ** 2) / sampled.mean(np.abs(values) ** 2))


@cache
def _reflection(num_qubits: int) -> Resources:
    return count_resources(ZeroReflectionGate(num_qubits))
