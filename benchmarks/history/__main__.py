"""Print the times and gates of today's code beside a past commit's. Fail if a target is missed."""

import argparse
import json
import sys
from contextlib import ExitStack
from pathlib import Path

from benchmarks import counts
from benchmarks.history import gates, times
from benchmarks.history.versions import unpacked
from benchmarks.report import with_headings

RELEASE = "b4ef4d8"
"""The commit against which the targets are set."""


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.history", description=__doc__)
    parser.add_argument("commit", nargs="?", default=RELEASE, help=f"by default {RELEASE}")
    parser.add_argument("--part", choices=("times", "gates"), help="measure only this")
    parser.add_argument(
        "--repeats", type=int, default=3, help="the runs of each timed job, by default 3"
    )
    parser.add_argument(
        "--past-counts",
        metavar="FILE",
        type=Path,
        help="read the commit's counts from this file, and add to it those that it lacks",
    )
    parser.add_argument("--save", metavar="FILE", type=Path, help="write today's counts as JSON")
    counts.add_filters(parser)
    # The release takes minutes, or all memory, to refuse these.
    parser.set_defaults(skip="^formulas")
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error(f"--repeats must be at least 1, not {options.repeats}")
    if not (jobs := counts.chosen(counts.circuits(), options)):
        parser.error("no circuit is chosen")

    verdicts = []

    def show(tables, is_met):
        print(with_headings(tables), flush=True)
        verdicts.append(is_met)

    with ExitStack() as stack:
        try:
            past = stack.enter_context(unpacked(options.commit))
        except LookupError as error:
            parser.error(str(error))
        if options.part != "gates":
            show(*times.compare(past, options.commit, options.repeats))
        if options.part != "times":
            show(*_compare_gates(past, jobs, options))
    return not all(verdicts)


def _compare_gates(past, jobs, options):
    file = options.past_counts
    saved = json.loads(file.read_text()) if file and file.exists() else {}
    before = gates.count_past(past, jobs, saved)
    if file:
        counts.save(before, file)
    now = dict(counts.count_each(jobs))
    if options.save:
        counts.save(now, options.save)
    objectives = {name: counts.objective(build) for name, build in jobs.items()}
    return gates.compare(objectives, before, now, options.commit)


if __name__ == "__main__":
    sys.exit(main())
