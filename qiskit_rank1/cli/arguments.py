"""Define and parse the command's options, and refuse those that do not go together."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import NoReturn

from qiskit_rank1 import __version__
from qiskit_rank1.cli.argv import attach_values
from qiskit_rank1.compiler.table import METHODS
from qiskit_rank1.core.cost_model import OBJECTIVES
from qiskit_rank1.functions.encoding.sources import ENCODINGS
from qiskit_rank1.rank1.planning.schedule import ANCILLAS, SCHEDULES

PROGRAM = "qiskit-rank1"

ADIABATIC_OPTIONS = (
    "schedule",
    "ancillas",
    "oracle",
    "synthesis",
    "steps",
    "total_time",
    "value_bits",
)
"""The options that only the adiabatic method takes, by their names in Python."""

_ONE_CIRCUIT_OPTIONS = ("method", *ADIABATIC_OPTIONS, "simulate", "backend", "output", "plot")
"""The options that concern a single circuit, and so do not go with ``--compare``."""

_CHOSEN_BY_BEST = (
    "method",
    "infidelity",
    "optimize",
    "max_ancillas",
    "compare",
    *ADIABATIC_OPTIONS,
)
"""The options whose values ``--best`` chooses by itself."""

_EPILOG = f"""\
expressions:
  + - * / % ^ and |x|; 2x for 2*x; x, y, z or x1, x2, ...; pi, e; i or j; 0.2 < x < 0.6 for a step;
  exp, ln, sqrt, sin, cosh, atan, erf, gamma, zeta, min, max, where and the like

examples:
  {PROGRAM} "exp(-(x-0.5)**2/0.02)" --qubits 3 --simulate
  {PROGRAM} "e^(-|x|)" --qubits 20 --schedule counterdiabatic --ancillas reflect
  {PROGRAM} "x^2 (1-x)" --qubits 8 --compare
  {PROGRAM} "cos(x - y)" --qubits 3,4 --domain 0,pi -1,1 --method auto --output wave.qasm
  {PROGRAM} "1 + x" --qubits 5 --method mps --backend FakeKingston --json
"""


class UsageError(Exception):
    """The command line cannot be understood."""


class _OptionParser(argparse.ArgumentParser):
    """An argument parser that raises a :class:`UsageError` where argparse would exit."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See {PROGRAM} --help.")


def read_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Parse the command line. An option that is left out is None, and keeps its default."""
    parser = _make_parser()
    takes_value = {
        flag: action.nargs != 0 for action in parser._actions for flag in action.option_strings
    }
    options, positionals = attach_values(argv, takes_value)
    arguments = parser.parse_args([*options, "--", *positionals[:1]] if positionals else options)
    if len(positionals) > 1:
        first, second = positionals[:2]
        parser.error(f"got {first!r:.40} and {second!r:.40}, but takes one quoted expression")
    _check_combination(arguments)
    return arguments


def _check_combination(arguments: argparse.Namespace) -> None:
    """Refuse an option that the others would leave without effect."""
    if arguments.best:
        _refuse(arguments, _CHOSEN_BY_BEST, "does not go with --best, which makes that choice")
        if arguments.backend is None:
            raise UsageError("--best needs a device, such as --backend FakeKingston.")
    if not arguments.compare and arguments.method in (None, "adiabatic"):
        _refuse(arguments, ["max_ancillas"], "needs --compare, or a --method other than adiabatic")
    if arguments.compare:
        _refuse(arguments, _ONE_CIRCUIT_OPTIONS, "does not go with --compare")
    elif arguments.method not in (None, "adiabatic"):
        _refuse(arguments, ADIABATIC_OPTIONS, f"does not apply to --method {arguments.method}")
    elif arguments.steps is not None and arguments.total_time is not None:
        _refuse(
            arguments, ["infidelity"], "has no effect once --steps and --total-time fix the run"
        )


def in_shell_terms(message: str) -> str:
    """Reword a message of the library, which names Python arguments, to name the options."""
    keywords = "|".join(
        [*ADIABATIC_OPTIONS, "infidelity", "encoding", "method", "domain", "window", "optimize"]
    )
    for pattern, replacement in (
        (r"StatePrep with (?=method=)", ""),
        (r"\bStatePrep\b", "--method auto"),
        (r"\bnum_state_qubits=", "--qubits "),
        (r"\bnum_state_qubits\b", "--qubits"),
        (r"\b(domain|window)=\(([^(),]+), ([^(),]+)\)", r"--\1 \2,\3"),
        (rf"\b({keywords})=(?:[\"']([^\"']*)[\"'])?", r"--\1 \2"),
        (r"(--)?\btotal_time\b", "--total-time"),
        (r"\bmax_ancillas=", "--max-ancillas "),
        (r"\bmax_ancillas\b", "--max-ancillas"),
        (r"(--)?\bvalue_bits\b", "--value-bits"),
    ):
        message = re.sub(pattern, replacement, message)
    return message


def _refuse(arguments: argparse.Namespace, names: Sequence[str], reason: str) -> None:
    """Raise a :class:`UsageError` with ``reason`` if any of these options was given."""
    for name in names:
        value = getattr(arguments, name)
        if value is not None and value is not False:
            raise UsageError(f"--{name.replace('_', '-')} {reason}; leave it out.")


def _make_parser() -> _OptionParser:
    """The parser with every option and its help."""
    parser = _OptionParser(
        prog=PROGRAM,
        usage="%(prog)s EXPRESSION --qubits N [options]",
        description="Compile f(x) into a circuit that prepares amplitudes proportional to it.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("expression", metavar="EXPRESSION", help="the function, in quotes")
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")

    add = parser.add_argument_group("the state").add_argument
    add("-n", "--qubits", required=True, metavar="N", help="for each variable: N, or N,M")
    add("--domain", action="append", metavar="A B", help="or A,B; one pair or one each (0 1)")
    add("--endpoint", action="store_true", help="make B the last grid point")
    add("--encoding", choices=ENCODINGS, help="f, or the root of each cell's mass")
    add("--window", action="append", metavar="A B", help="where f lives, if it is too thin to find")
    add("--infidelity", metavar="EPS", help="the accuracy (1e-2 for adiabatic, else 1e-4)")
    add(
        "--method",
        type=lambda name: name.replace("-", "_"),
        choices=["auto", *METHODS],
        help="the paper's adiabatic circuit is the default; auto takes the cheapest",
    )
    add("--optimize", choices=OBJECTIVES, help="what to minimise (cx); t gives Clifford+T gates")
    add("--max-ancillas", type=int, metavar="M", help="the most qubits besides the state's")

    add = parser.add_argument_group("the adiabatic method (defaults come first)").add_argument
    add("--schedule", choices=SCHEDULES, help="counterdiabatic needs the fewest steps")
    add("--ancillas", choices=ANCILLAS, help="reflect is unitary")
    oracles = ["auto", "arithmetic", "table", "rotations", "formula"]
    add("--oracle", choices=oracles, help="how f is loaded")
    add("--synthesis", choices=["auto", "lemma"], help="the tuned step, or the paper's own")
    add("--steps", type=int, metavar="R", help="the number of steps")
    add("--total-time", metavar="T", help="the total evolution time")
    add("--value-bits", type=int, metavar="D", help="the precision of the oracle")

    add = parser.add_argument_group("what to do").add_argument
    add("--simulate", action="store_true", help="run the gates and give the infidelity")
    add("--compare", action="store_true", help="print what every unitary method costs")
    add("--backend", metavar="NAME", help="fit to a fake IBM backend, such as FakeKingston")
    add("--best", action="store_true", help="find the circuit that keeps most on that backend")
    add("-o", "--output", metavar="FILE", help="save the circuit: .qpy, or .qasm (OpenQASM 3)")
    add("--plot", metavar="FILE", help="draw the simulated amplitudes: .png, .pdf or .svg")
    add("--json", action="store_true", help="print the report as JSON")
    return parser
