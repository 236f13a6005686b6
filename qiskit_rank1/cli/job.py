"""Compile what the options ask for, simulate or route it, save the files, and build the report."""

from __future__ import annotations

import difflib
import inspect
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from qiskit.providers import BackendV2

from qiskit_rank1 import __version__
from qiskit_rank1.circuits.resources import quick_depth
from qiskit_rank1.cli import files
from qiskit_rank1.cli.arguments import UsageError
from qiskit_rank1.cli.problem import read_problem
from qiskit_rank1.cli.text_report import Report, describe, describe_comparison
from qiskit_rank1.compiler.comparison import compare
from qiskit_rank1.compiler.state_prep import StatePrep
from qiskit_rank1.core.extras import import_extra
from qiskit_rank1.hardware import best_for_backend, fit_to_backend
from qiskit_rank1.plotting import plot_amplitudes
from qiskit_rank1.preparation.base import Preparation
from qiskit_rank1.rank1.adiabatic.state_prep import AdiabaticStatePrep
from qiskit_rank1.simulation.simulator_choice import simulate_accuracy

_FIXED_SETTINGS = {
    "adiabatic": {"schedule": "counterdiabatic", "ancillas": "reflect", "synthesis": "auto"}
}
"""The settings that a method of ``StatePrep`` always uses, for the report of ``--compare``."""


def run_job(arguments: Namespace) -> tuple[Report, str]:
    """Do the work, and return the report both as data for JSON and as text.

    Files are written last, once everything else has succeeded.
    """
    f, sizes, keywords = read_problem(arguments)
    is_one_method = not (arguments.compare or arguments.best)
    is_adiabatic = is_one_method and arguments.method in (None, "adiabatic")
    settings = _defaults(AdiabaticStatePrep if is_adiabatic else StatePrep) | keywords
    has_request = not (arguments.best or {"steps", "total_time"} <= keywords.keys())
    report = {
        "version": __version__,
        "expression": arguments.expression,
        "grid": {
            "qubits": sizes,
            "domain": settings["domain"] or [(0.0, 1.0)] * len(sizes),
            "endpoint": settings["endpoint"],
            "encoding": settings["encoding"],
            "window": settings["window"],
        },
        "requested": {"infidelity": float(settings["infidelity"]) if has_request else None},
    }
    if arguments.compare:
        comparison = compare(f, sizes, **keywords)
        report["methods"] = {
            method: _describe_preparation(prep, _FIXED_SETTINGS.get(method, {}))
            for method, prep in comparison.items()
        }
        report["refused"] = comparison.refused
        return report, describe_comparison(report, comparison)

    # Whatever can be refused without compiling is refused first.
    output = plot = None
    if arguments.output is not None:
        output = files.check_destination("--output", arguments.output, files.CIRCUIT_FORMATS)
    if arguments.plot is not None:
        plot = files.check_destination("--plot", arguments.plot, files.PICTURE_FORMATS)
        figure = import_extra("matplotlib.figure", "plot").Figure((7, 4), layout="constrained")
    backend = None if arguments.backend is None else _fake_backend(arguments.backend)

    preparation: Preparation
    if arguments.best:
        preparation = best_for_backend(f, sizes, backend, **keywords)
    elif is_adiabatic:
        preparation = AdiabaticStatePrep(f, sizes, **keywords)
    else:
        preparation = StatePrep(f, sizes, method=arguments.method, **keywords)
    circuit, hardware = fit_to_backend(preparation, backend) if backend else (preparation, None)
    report |= _describe_preparation(preparation, settings)
    report["simulated"] = asdict(simulate_accuracy(preparation)) if arguments.simulate else None
    report["hardware"] = hardware and asdict(hardware)
    report["files"] = {"circuit": arguments.output, "plot": arguments.plot}
    contents = {}
    if output is not None:
        state_qubits = hardware.state_qubits if hardware else ()
        contents[output] = files.circuit_bytes(circuit, output, state_qubits)
    if plot is not None:
        plot_amplitudes(preparation, ax=figure.add_subplot())
        contents[plot] = files.picture_bytes(figure, plot)
    files.write_all(contents)
    return report, describe(report, hardware)


def _defaults(constructor: Callable[..., Any]) -> dict[str, Any]:
    """The default of each argument of ``constructor``, for the report to show."""
    return {
        name: entry.default for name, entry in inspect.signature(constructor).parameters.items()
    }


def _describe_preparation(preparation: Preparation, settings: dict[str, Any]) -> Report:
    """The report's sections on one preparation: its plan, its cost and its predicted accuracy."""
    chosen = ("oracle", "steps", "total_time", "value_bits")
    cost = preparation.resources()
    return {
        "plan": {
            "method": preparation.method,
            **{name: settings.get(name) for name in ("schedule", "ancillas", "synthesis")},
            **{name: getattr(preparation, name) for name in chosen},
        },
        "resources": asdict(cost) | {"depth": quick_depth(cost), "t": cost.t},
        "predicted": {
            "infidelity": float(preparation.infidelity),
            "success_probability": float(preparation.success_probability),
            "is_estimate": bool(preparation.infidelity_is_estimate),
        },
    }


def _fake_backend(name: str) -> BackendV2:
    """The fake IBM backend called ``FakeKingston``, ``fake_kingston`` or ``kingston``, say."""

    def key(spelling: str) -> str:
        return spelling.lower().replace("_", "").removeprefix("fake").removesuffix("v2")

    provider = import_extra("qiskit_ibm_runtime.fake_provider", "ibm")
    known = {
        key(title): kind
        for title, kind in vars(provider).items()
        if title.startswith("Fake") and isinstance(kind, type) and issubclass(kind, BackendV2)
    }
    if key(name) not in known:
        close = difflib.get_close_matches(key(name), known, 1) or ["kingston"]
        raise UsageError(
            f"--backend {name!r:.40} is not a fake IBM backend, such as "
            f"{known.get(close[0], provider.FakeFez).__name__}. For a real one, call "
            "fit_to_backend in Python."
        )
    return known[key(name)]()
