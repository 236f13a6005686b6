"""The ``qiskit-rank1`` command: a formula and options go in, a report and files come out.

``arguments`` parses the options, ``problem`` turns their text into the arguments of a preparation,
and ``job`` compiles it and gathers the report. This module prints the report, and turns warnings
and errors into single lines and an exit status.
"""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from qiskit_rank1.cli.arguments import PROGRAM, UsageError, in_shell_terms, read_arguments

__all__ = ["main"]

_FAILED = 1
"""The exit status when the command was understood but could not be carried out."""

_MISUSED = 2
"""The exit status for a wrong command line, as in argparse."""

_INTERRUPTED = 130
"""The exit status that shells give to Ctrl-C, which is 128 + SIGINT."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status. Any error is one line on standard error."""
    try:
        _run(sys.argv[1:] if argv is None else argv)
    except SystemExit as done:  # --help and --version
        return int(done.code or 0)
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader of the output has gone. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except UsageError as error:
        _say("error", str(error))
        return _MISUSED
    except (ImportError, OSError) as error:
        _say("error", str(error))
        return _FAILED
    except (ValueError, TypeError) as error:
        _say("error", in_shell_terms(str(error)))
        return _FAILED
    except Exception as error:
        _say("error", f"{type(error).__name__}: {error}")
        return _FAILED
    return 0


def _run(argv: Sequence[str]) -> None:
    """Carry out the command, and print its warnings and its report."""
    arguments = read_arguments(argv)
    # Help and mistakes in the options need not wait for the simulators to load.
    from qiskit_rank1.cli.job import run_job

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        report, text = run_job(arguments)
    notes = list(dict.fromkeys(in_shell_terms(str(warning.message)) for warning in caught))
    for note in notes:
        _say("warning", note)
    if arguments.json:
        text = json.dumps({**report, "warnings": notes}, indent=2, allow_nan=False)
    print(text, flush=True)


def _say(kind: str, message: str) -> None:
    """Write one line to standard error, unless that is missing or closed."""
    with suppress(AttributeError, OSError, ValueError):
        sys.stderr.write(f"{PROGRAM}: {kind}: {' '.join(message.split())}\n")
