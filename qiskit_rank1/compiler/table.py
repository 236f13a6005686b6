"""The methods of ``StatePrep``, and what each knows of when it is worth trying."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from qiskit_rank1.core import shares
from qiskit_rank1.core.budget import ErrorBudget, Share
from qiskit_rank1.core.cost_model import CostModel, Gates
from qiskit_rank1.core.validation import OutOfReach, check_choice
from qiskit_rank1.functions.grid import MAX_DENSE_QUBITS
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.sparse_function import SparseFunction
from qiskit_rank1.functions.train_function import TrainFunction
from qiskit_rank1.methods.amplified.circuit import amplify_through, build_amplified
from qiskit_rank1.methods.amplified.planner import rounds_for
from qiskit_rank1.methods.grover_rudolph.circuit import build_grover_rudolph
from qiskit_rank1.methods.lookup.circuit import build_lookup
from qiskit_rank1.methods.mps.circuit import build_mps
from qiskit_rank1.methods.mps.entries import has_short_train
from qiskit_rank1.methods.mps.given.design import build_given_mps
from qiskit_rank1.methods.schmidt.circuit import build_schmidt, is_unstructured
from qiskit_rank1.methods.sparse.circuit import build_sparse, is_contiguous
from qiskit_rank1.preparation.candidate import Candidate
from qiskit_rank1.preparation.sampled_norms import GivenOracle
from qiskit_rank1.rank1.adiabatic.circuit import unitary_run_by_fit, unitary_run_through

ORACLE_OVERHEAD = Gates(cx=16, toffoli=8)
"""The least that a method with an oracle spends, whatever f is."""


@dataclass(frozen=True)
class Method:
    """One way of preparing a state with a unitary circuit.

    A plain ``Method`` is tried on every function whose values can be sampled. A subclass that can
    tell in advance that it will probably lose says so, which saves the time of building it.

    Attributes:
        name: The value of ``method`` that asks for it.
        build: Takes the function, the error budget and the cost model, or raises ``OutOfReach``.
    """

    name: str
    build: Callable[[GridFunction, ErrorBudget, CostModel], Candidate]

    def refusal(self, function: GridFunction) -> str | None:
        """Why it cannot work from this form of f, or None if it can."""
        width = function.grid.num_qubits
        if isinstance(function, TrainFunction) and width > MAX_DENSE_QUBITS:
            return (
                f"f is a matrix product state on {width} qubits, and this method would list all "
                f"its amplitudes. The limit for that is {MAX_DENSE_QUBITS} qubits. Use "
                'method="mps".'
            )
        if isinstance(function, SparseFunction):
            return (
                f"f is a sparse vector whose entries differ in {width} qubits, and this method "
                'would list all its zeros. Use method="sparse" or "mps".'
            )
        return None

    def is_native(self, function: GridFunction) -> bool:
        """Whether f comes in this method's own form, for which it ranks whole circuits itself.

        Its rivals are then tried only if the user names them.
        """
        return False

    def suits(self, cost: CostModel) -> bool:
        """Whether it can ever be the best for this objective."""
        return True

    def turn(self, function: GridFunction, budget: ErrorBudget) -> int:
        """When to try it on this function: -1 for before the others, or 1 for after them."""
        return 0

    def may_beat(self, best: Candidate, cost: CostModel) -> bool:
        """Whether it is worth building, given the best candidate so far."""
        return True


class _SparseMethod(Method):
    def refusal(self, function: GridFunction) -> str | None:
        return None if isinstance(function, SparseFunction) else super().refusal(function)

    def turn(self, function: GridFunction, budget: ErrorBudget) -> int:
        return int(not isinstance(function, SparseFunction) and is_contiguous(function, budget))


def _build_mps(function: GridFunction, budget: ErrorBudget, cost: CostModel) -> Candidate:
    if isinstance(function, TrainFunction):
        return build_given_mps(function, budget, cost)
    return build_mps(function, budget, cost)


class _MpsMethod(Method):
    def refusal(self, function: GridFunction) -> None:
        return None

    def is_native(self, function: GridFunction) -> bool:
        return isinstance(function, TrainFunction)

    def turn(self, function: GridFunction, budget: ErrorBudget) -> int:
        if isinstance(function, SparseFunction):
            return -int(has_short_train(function.entries, budget))
        return -1 if self.is_native(function) else int(is_unstructured(function, budget))


class _LookupMethod(Method):
    def suits(self, cost: CostModel) -> bool:
        """It spends Toffolis to save the words of rotations, and saves nothing else."""
        return not cost.keeps_rotations_exact()


@dataclass(frozen=True)
class OracleMethod(Method):
    """A method that calls an oracle of f, and so needs ancillas and Toffolis.

    Attributes:
        through: Builds it through a ready-made oracle, such as that of a formula.
        copies: How many value registers it holds at once, each with its work qubits.
    """

    through: Callable[[GivenOracle, ErrorBudget, CostModel], Candidate]
    copies: int = 1

    def least_calls(self, peak: float) -> float:
        """How often it computes or uncomputes an f whose peak is this many times its RMS."""
        return 2 * (rounds_for(peak) + 1)

    def may_beat(self, best: Candidate, cost: CostModel) -> bool:
        # An oracle for a sparse vector would list the same entries, and be called several times.
        return best.method != "sparse" and cost.estimate(ORACLE_OVERHEAD) < cost.of(best.resources)


class _AdiabaticMethod(OracleMethod):
    def least_calls(self, peak: float) -> float:
        """A run has at least one step more than amplification has rounds."""
        return super().least_calls(peak) + 2

    def may_beat(self, best: Candidate, cost: CostModel) -> bool:
        """It calls the same oracles as amplitude amplification, so it loses wherever that does."""
        is_fitted = best.method == "amplified" and best.oracle != "formula"
        return is_fitted and super().may_beat(best, cost)


METHODS = {
    method.name: method
    for method in (
        _SparseMethod("sparse", build_sparse),
        _MpsMethod("mps", _build_mps),
        Method("grover_rudolph", build_grover_rudolph),
        _LookupMethod("lookup", build_lookup),
        OracleMethod("amplified", build_amplified, amplify_through),
        _AdiabaticMethod("adiabatic", unitary_run_by_fit, unitary_run_through, copies=2),
        # It knows its cost long before its gates, so it builds only what will win.
        Method("schmidt", build_schmidt),
    )
}
"""In the order tried. The likeliest winners come first, so that the rest can give up early."""


def able_methods(function: GridFunction, methods: Sequence[Method]) -> list[Method]:
    """Those of the methods that can work from this form of f, or ``OutOfReach`` if none can."""
    if able := [method for method in methods if not method.refusal(function)]:
        return able
    raise OutOfReach(methods[0].refusal(function))


def share_before_synthesis(function: GridFunction) -> Share:
    """The share of the error that a method may spend on f, if its rotations are to become words."""
    is_train = isinstance(function, TrainFunction)
    return (shares.CLIFFORD_T_GIVEN_MPS if is_train else shares.CLIFFORD_T).method


def read_methods(method: object) -> list[Method]:
    """The methods that the argument names: all for ``"auto"``, or those joined by ``+``."""
    names = method.split("+") if isinstance(method, str) else [method]
    chosen = {check_choice("method", name, ("auto", *METHODS)) for name in names}
    return [row for name, row in METHODS.items() if chosen & {"auto", name}]
