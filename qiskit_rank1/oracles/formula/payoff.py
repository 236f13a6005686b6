"""Design the register of a payoff, of which only the mean under a distribution is wanted."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit_rank1.core.cost_model import CostModel
from qiskit_rank1.core.types import Reals
from qiskit_rank1.functions.formula.graph import Formula
from qiskit_rank1.oracles.formula.design import FormulaDesign, design_formula


def design_payoff(
    formula: Formula, max_error: float, cost: CostModel, marginals: Sequence[Reals] | None = None
) -> FormulaDesign:
    """Design a register whose mean is within ``max_error`` of that of a real formula."""
    return design_formula(formula, max_error, cost)
