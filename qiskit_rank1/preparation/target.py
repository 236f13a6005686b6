"""The function that a preparation is of, in a form that outlasts the process."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from qiskit.circuit import Gate

from qiskit_rank1.functions.encoding.sources import Samples
from qiskit_rank1.functions.evaluation import load_function, store_function
from qiskit_rank1.functions.grid_function import GridFunction
from qiskit_rank1.functions.reading.intake import read_function
from qiskit_rank1.functions.sampling.analysis import analyse_samples
from qiskit_rank1.functions.sampling.limits import WHOLE_QUBITS
from qiskit_rank1.functions.train_function import TrainFunction
from qiskit_rank1.stored import Storable


class Target(Storable, kind="target"):
    """Holds the function of a preparation, for ``grid()``, ``target_state()`` and ``simulate``.

    A fit of f is internal and may change between releases. So a pickle holds the user's own f and
    arguments, and the function is read from them again when it is first needed. The values of f
    are stored too if they are few, or if f itself cannot be pickled. A matrix product state is
    stored as its plain tensors, so that loading it needs no other library.

    Args:
        function: The function.
        is_fitted: Whether the circuit was made from its fit. If not, pickling makes none either.
    """

    def __init__(self, function: GridFunction, is_fitted: bool = True) -> None:
        self.grid, self.function = function.grid, function
        self._is_fitted = is_fitted
        self._stored: dict[str, Any] | None = None

    @property
    def is_train(self) -> bool:
        """Whether f is a matrix product state. Asking does not read a stored f."""
        return "cores" in self._stored if self._stored else isinstance(self.function, TrainFunction)

    @cached_property
    def function(self) -> GridFunction:
        """The function of a target that was unpickled. A new one is given its function."""
        assert self._stored is not None
        if self.is_train:
            return TrainFunction.of(self._stored["cores"], self.grid, self._stored["infidelity"])
        f, values, keywords = (self._stored[key] for key in ("f", "values", "keywords"))
        if values is not None:
            source, known = Samples(self.grid.bits, values), analyse_samples(self.grid.bits, values)
            infidelity, encoding = keywords["infidelity"], keywords["encoding"]
            return GridFunction(self.grid, source, infidelity, known=known, encoding=encoding)
        if f is None:
            raise ValueError("f could not be pickled with this circuit, so its target is lost.")
        if not isinstance(f, Gate):
            # Stating the domain lets it cut off a discrete distribution, as it may have before.
            keywords = {**keywords, "domain": [(axis.start, axis.stop) for axis in self.grid.axes]}
            f = load_function(f)
        return read_function(f, self.grid.sizes, defaults=self.grid, **keywords)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "grid": self.grid,
            "_stored": self._stored or _as_data(self.function, self._is_fitted),
        }

    def __deepcopy__(self, memo: dict[int, Any]) -> Target:
        return self


def _as_data(function: GridFunction, is_fitted: bool) -> dict[str, Any]:
    """The fields of the pickle. The format fixes their keys."""
    if isinstance(function, TrainFunction):
        return {"cores": list(function.cores), "infidelity": float(function.infidelity)}
    f, values = function.given, None
    is_whole = function.is_known_whole if is_fitted else function.fits.has_all_values
    if not (f is None or isinstance(f, Gate)):
        f = store_function(f, "f", None if is_whole else "target_state()")
    if is_whole and (f is None or function.grid.num_qubits <= WHOLE_QUBITS):
        values = function.sampled.values * function.scale
    keywords = {
        "infidelity": function.infidelity,
        "encoding": function.encoding,
        "window": function.window_ends,
    }
    return {"f": f, "values": values, "keywords": keywords}
