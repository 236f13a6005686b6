"""Sample a formula's values on a grid that is too large to evaluate whole, without fitting them.

A real formula goes in, and an :class:`Analysis` comes out, as for a user's oracle. The sample is
stratified, with two random points in each cell. In few variables that is far more accurate than
independent points, and the differences within the pairs show by how much.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from qiskit_rank1.core.progress import progress
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.encoding.sources import Source
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.functions.formula.operations import in_order
from qiskit_rank1.functions.grid import all_indices
from qiskit_rank1.functions.sampled_function import SampledFunction
from qiskit_rank1.functions.sampling.analysis import (
    Analysis,
    Scaled,
    analyse_samples,
    root_mean_square,
)
from qiskit_rank1.functions.sampling.scanning import stratified_points
from qiskit_rank1.oracles.user_circuit import (
    MAX_SAMPLED_INPUTS,
    Moments,
    analyse_random,
    sample_size,
)

_PILOT_SIZES = (2**12, 2**16)
"""The points of the first, rough sample. The larger size is for a peaked f."""

_LEAST_HITS = 16
"""A sample is of use only if the weight of f is spread over at least this many of its points."""

_MAX_COORDINATES = 2**24
"""A sample keeps at most this many coordinates, which take 128 MB."""

_MAX_NORM_WORK = 2**31
"""Further samples for the norms alone may take this many operations, which is a few seconds."""

_WORK_PER_COORDINATE = 8
"""Drawing one coordinate of a point costs about as much as this many operations."""

_TOLERATED_EXCESS = 4
"""Those samples are drawn only if the variance is this many times more than was asked for."""

_GROWTH = 4
"""A sample that leaves the norms too uncertain is replaced by one this many times as large."""


def pilot_sample(source: Source, bits: tuple[int, ...]) -> Analysis:
    """A small sample, which shows the scale of f and how peaked it is.

    Raises:
        OutOfReach: If f fills so little of the grid that its oracle would be called too often.
    """
    for count in _PILOT_SIZES:
        drawn = stratified_sample(source, bits, count, seed=0)
        if drawn.peak and count * (root_mean_square(drawn) / drawn.peak) ** 2 >= _LEAST_HITS:
            scale = root_mean_square(drawn)
            evaluate = Scaled(source, scale, drawn.is_real)
            return Analysis(replace(drawn, evaluate=evaluate, values=drawn.values / scale), scale)
    raise OutOfReach(
        "f is too peaked for an oracle of its formula: its filling ratio is below the limit of "
        f'1/{count // _LEAST_HITS:,}. Narrow the domain, or use StatePrep with method="mps".'
    )


def random_sample(
    source: Source, formula: Formula, infidelity: float, max_variance: float
) -> Analysis:
    """A sample large enough to show errors of this ``infidelity``, and to give the norms.

    It grows, within the limits on work, until :func:`joint_variance` is at most ``max_variance``.
    If it would be as large as the grid, it is the grid.

    Args:
        source: The real function.
        formula: Its formula, whose range bounds what the sample can have missed.
    """
    bits, ends = formula.grid.bits, formula.ranges[formula.output]
    most = min(MAX_SAMPLED_INPUTS, 1 << int(math.log2(_MAX_COORDINATES / len(bits))))
    count = min(sample_size(infidelity), most)
    while True:
        if 2 ** sum(bits) <= min(_GROWTH * count, most):
            return analyse_samples(bits, source(all_indices(bits)))
        drawn = stratified_sample(source, bits, count, seed=1)
        analysis = _with_paired_variances(analyse_random(drawn, ends, Moments()))
        if joint_variance(analysis) <= max_variance:
            return analysis
        if count == most:
            break
        count = min(_GROWTH * count, most)

    # Further samples are not kept. Their norms only correct the weights of this one.
    work = len(in_order([formula.output.written])) + _WORK_PER_COORDINATE * len(bits)
    excess = joint_variance(analysis) / max_variance
    repeats = math.ceil(min(excess, _MAX_NORM_WORK // (count * work)))
    if excess < _TOLERATED_EXCESS or repeats < 2:
        return analysis
    sums = np.zeros(2)
    for seed in progress(range(1, repeats + 1), "sampling the norm of f"):
        values = (drawn if seed == 1 else stratified_sample(source, bits, count, seed)).values
        sums += np.mean(values**2), np.mean(values)
    try:
        corrected = analyse_random(drawn, ends, Moments(*(sums / repeats).tolist()))
    except ValueError as error:
        raise OutOfReach(
            "Random samples of f disagree on its norm, as rare large values hold much of its "
            "weight. Narrow the domain, or clip f."
        ) from error
    return replace(
        corrected,
        mean_variance=analysis.mean_variance / repeats,
        norm_variance=analysis.norm_variance / repeats,
    )


def joint_variance(analysis: Analysis) -> float:
    """About the infidelity by which a wrong mean and mean square detune an adiabatic run.

    No other method is as sensitive to them.
    """
    return 2 * analysis.mean_variance + analysis.norm_variance


def stratified_sample(
    source: Source, bits: tuple[int, ...], count: int, seed: int
) -> SampledFunction:
    """The function at ``count`` points. Each half of them has one in every cell."""
    rng = np.random.default_rng(seed)
    level = count.bit_length() - 2
    indices = np.concatenate([stratified_points(bits, level, rng) for _ in range(2)])
    weights = np.full(len(indices), 1 / len(indices))
    return SampledFunction(bits, source, indices, weights, source(indices), is_whole=False)


def _with_paired_variances(analysis: Analysis) -> Analysis:
    """Estimate the variances of a stratified sample's norms from the differences in its cells."""
    first, second = np.split(analysis.sampled.values, 2)
    mean_variance, norm_variance = (
        float(np.sum((first**power - second**power) ** 2)) / (2 * len(first)) ** 2
        for power in (1, 2)
    )
    return replace(analysis, mean_variance=mean_variance, norm_variance=norm_variance)
