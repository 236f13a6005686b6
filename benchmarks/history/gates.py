"""Compare the benchmarks' circuits in two versions, each by the cost that it optimises."""

import json
import math
import sys
import tempfile
from pathlib import Path

from benchmarks import counts
from benchmarks.history.versions import run_python
from benchmarks.report import table

MEAN_TARGET = 1.02
"""The geometric mean of the ratios of today's cost to the past commit's should be at most this."""

WORST_TARGET = 1.10
"""No circuit's ratio should be above this."""

LISTED_CHANGE = 0.05
"""A circuit gets a row in the table if its cost changed by more than this fraction."""


def count_past(past, jobs, saved):
    """Return the past commit's counts. Build only the circuits whose cost ``saved`` lacks."""
    lacking = [
        name for name, build in jobs.items() if counts.objective(build) not in saved.get(name, {})
    ]
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "counts.json"
        print(
            run_python(past, "-m", "benchmarks.history.gates", output, *lacking), end="", flush=True
        )
        return saved | json.loads(output.read_text())


def compare(objectives, before, now, commit):
    """Return the table of changes by its title, and whether today's code meets the targets.

    Args:
        objectives: The cost that each circuit optimises, by the circuit's name.
        before: The past commit's counts, without the circuits that it cannot build.
        now: Today's counts, likewise.
        commit: The past commit's name.
    """
    rows = [
        [name, cost, before[name][cost], now[name][cost]]
        for name, cost in objectives.items()
        if cost in before.get(name, {}) and name in now
    ]
    rows = sorted(([*row, _ratio(*row[2:])] for row in rows), key=lambda row: -row[-1])
    ratios = [row[-1] for row in rows]
    mean = math.prod(ratio ** (1 / len(ratios)) for ratio in ratios)
    worst = max(ratios, default=1.0)
    broken = [name for name in objectives if name not in now]
    is_met = bool(rows) and not broken and mean <= MEAN_TARGET and worst <= WORST_TARGET
    summary = (
        f"{len(rows)} of {len(objectives)} circuits were built by both versions. The geometric "
        f"mean of the ratios is {mean:.3f} (target {MEAN_TARGET:.2f}), and the largest is "
        f"{worst:.3f} (target {WORST_TARGET:.2f}). The rows changed by more than "
        f"{LISTED_CHANGE:.0%}."
    )
    if broken:
        summary += f" Today's code fails to build: {'; '.join(broken)}."
    listed = [[*row[:-1], f"{row[-1]:.3f}"] for row in rows if abs(row[-1] - 1) > LISTED_CHANGE]
    return {"Gates": table(summary, ["circuit", "cost", commit, "today", "ratio"], listed)}, is_met


def _ratio(before, now):
    """Return today's cost over the past one. Zero counts as one gate, so the ratio is finite."""
    return max(now, 1) / max(before, 1)


def _count_into_file(output, *names):
    """Count the named circuits. This runs in the process that imports the past package."""
    jobs = {}
    for section in dict.fromkeys(name.partition(",")[0] for name in names):
        try:
            jobs |= counts.circuits([section])
        except ImportError as error:  # The section uses a name that the package did not have yet.
            print(f"{section}: {error!r}")
    counts.save(dict(counts.count_each({n: jobs[n] for n in names if n in jobs})), Path(output))


if __name__ == "__main__":
    _count_into_file(*sys.argv[1:])
