"""The ``qiskit-rank1`` command."""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from qiskit_rank1.cli.arguments import PROGRAM, UsageError, in_shell_terms, read_arguments

__all__ = ["main"]

_FAILED, _MISUSED, _INTERRUPTED = 1, 2, 130
"""The exit statuses that shells expect."""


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
        # The reader has left. Without this, Python would complain again as it exits.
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
