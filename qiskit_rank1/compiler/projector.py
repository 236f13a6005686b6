"""The evolution as ``P (a phase on |0>) P†``, where P is any unitary preparation of f.

``A / N`` is the projector onto the state of f times its mean square, so no steps are needed when
that is known. The cost does not depend on the time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from qiskit_rank1.arithmetic.comparison import two_halves
from qiskit_rank1.circuits.block import Block
from qiskit_rank1.circuits.program import Program
from qiskit_rank1.circuits.standard import X
from qiskit_rank1.compiler.table import build_cheapest, read_methods
from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.validation import OutOfReach
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.numerics.snapping import TRANSPILER_SHARE
from qiskit_rank1.preparation.products import by_register
from qiskit_rank1.preparation.sampled_norms import STANDARD_ERRORS
from qiskit_rank1.rank1.evolution.evolution import Evolution
from qiskit_rank1.synthesis.parity import apply_phases

MAX_SENSITIVITY = 2.0
"""The largest ``|exp(-i phase) - 1|``, by which the preparation's error norm is multiplied."""

_COARSEST_PREPARATION = 0.1
"""However little the evolution does, the state is prepared at least this well."""

_NORM_SHARE = 0.5
"""The most of the error norm that an uncertain mean square may take."""

_SAMPLES = 3
"""Their spread shows how well a quadrature sample gives the mean square."""


def design_projector(
    function: GridFunction, phase: float, infidelity: float, cost: CostModel
) -> Evolution:
    """The evolution that gives the state of f the phase ``-phase``, for any input."""
    drift, allowed = abs(phase) * _norm_uncertainty(function), math.sqrt(infidelity)
    if not drift <= _NORM_SHARE * allowed:
        raise OutOfReach(
            f'synthesis="projector" needs the norm of f, whose uncertainty would shift the phase '
            f"by {drift:.1e} over this time. Shorten time, allow a larger infidelity, or for an "
            "oracle give mean_square to FunctionOracle.from_circuit."
        )
    # Two projectors whose states have the infidelity e differ by sqrt(e) in the spectral norm.
    sensitivity = MAX_SENSITIVITY * abs(math.sin(phase / 2))
    norm = min((allowed - drift) / (sensitivity or 1), math.sqrt(_COARSEST_PREPARATION))
    build = partial(build_cheapest, cost=cost, methods=read_methods("auto"))
    candidate = by_register(function, norm**2, build).require(norm**2)
    distance = (sensitivity * math.sqrt(candidate.infidelity) + drift) ** 2
    preparation = Block("preparation", candidate.program, "P")
    tolerance = TRANSPILER_SHARE**2 * infidelity / 4

    def write(program: Program, index: Sequence[int], controls: Sequence[int]) -> None:
        qubits = [*index, *program.register(preparation.num_qubits - len(index))]
        with program.scope():
            program.compute(preparation.inverse(), qubits)
            program.compute_each(X, qubits)
            _phase_all_ones(program, [*qubits, *controls], -phase, tolerance)

    return Evolution(write, distance, oracle=candidate.oracle, value_bits=candidate.value_bits)


def _phase_all_ones(program: Program, qubits: list[int], phase: float, tolerance: float) -> None:
    """Multiply by ``exp(i phase)`` where all of ``qubits`` are 1. It must be inside a scope."""
    last = qubits if len(qubits) <= 2 else two_halves(program, qubits)
    masks = np.arange(2 ** len(last))
    terms = math.remainder(phase, math.tau) * (-1.0) ** np.bitwise_count(masks) / len(masks)
    program.global_phase += terms[0]
    apply_phases(program, last, masks, terms, tolerance)


def _norm_uncertainty(function: GridFunction) -> float:
    """A bound on the relative error of the mean square."""
    round_off = 4 * float(np.finfo(float).eps)
    if function.is_known_whole:
        return round_off
    if function.oracle is not None:
        return round_off + STANDARD_ERRORS * math.sqrt(function.norm_variance)
    fresh = [function.resampled(seed) for seed in range(1, _SAMPLES + 1)]
    return round_off + max(abs(float(each.mean(np.abs(each.values) ** 2)) - 1) for each in fresh)
