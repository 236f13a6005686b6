"""Count the gates and qubits of our circuits in the benchmarks, with no simulation and no peers."""

import argparse
import importlib
import json
import re
import sys
from pathlib import Path

from benchmarks.sections import SECTIONS

FIELDS = ("cx", "toffoli", "qubits")
"""What is counted for every circuit. One that optimises depth or T gates has that counted too."""


def _parts(key):
    return key if isinstance(key, tuple) else (key,)


def circuits(sections=(*SECTIONS, "pictures")):
    """Return the builder of each circuit, by a name that starts with its section."""
    return {
        ", ".join(map(str, [section, *_parts(key)])).replace("`", ""): build
        for section in sections
        for key, build in importlib.import_module(f"benchmarks.{section}").circuits().items()
    }


def objective(build):
    """Return the cost that a builder optimises: "cx", "depth" or "t"."""
    return getattr(build, "keywords", {}).get("optimize", "cx")


def count(build):
    """Build a circuit and return its counts, by the name of each."""
    cost = build().resources()
    return {field: getattr(cost, field) for field in (*FIELDS, objective(build))}


def count_each(jobs):
    """Yield the name and counts of each circuit. One that cannot be built is reported instead."""
    for name, build in jobs.items():
        try:
            yield name, count(build)
        except Exception as error:  # The other circuits are still worth counting.
            print(f"{name}: {error!r}", flush=True)


def add_filters(parser):
    """Give a command the options that `chosen` reads."""
    parser.add_argument("--only", metavar="REGEX", default="", help="such as '^rank1' or 'zeta'")
    parser.add_argument(
        "--skip", metavar="REGEX", default="^$", help="'slow|noise' leaves out the slowest circuits"
    )


def chosen(entries, options):
    """Return the entries whose names pass ``--only`` and ``--skip``."""
    return {
        name: entry
        for name, entry in entries.items()
        if re.search(options.only, name) and not re.search(options.skip, name)
    }


def save(counts, path):
    path.write_text(json.dumps(counts, indent=1) + "\n")


def _describe(now, before):
    return ", ".join(
        f"{value:,} {field}" + (f" (was {before[field]:,})" if before[field] != value else "")
        for field, value in now.items()
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.counts", description=__doc__)
    add_filters(parser)
    parser.add_argument("--save", metavar="FILE", type=Path, help="write the counts as JSON")
    parser.add_argument(
        "--against", metavar="FILE", type=Path, help="print the changes, and fail if a count rose"
    )
    options = parser.parse_args()

    if not (jobs := chosen(circuits(), options)):
        parser.error("no circuit is chosen")
    saved = chosen(json.loads(options.against.read_text()), options) if options.against else {}
    counts, costlier = {}, []
    for name, now in count_each(jobs):
        counts[name] = now
        before = now | saved.get(name, {})
        if name not in saved or now != before:
            print(f"{name}: {_describe(now, before)}", flush=True)
        if any(now[field] > before[field] for field in now):
            costlier.append(name)
    if options.save:
        save(counts, options.save)
    missing = sorted((saved.keys() | jobs.keys()) - counts.keys())
    print(f"{len(counts)} circuits counted, {len(counts.keys() & saved.keys())} of them compared.")
    for verdict, names in (("Costlier", costlier), ("Not built", missing)):
        for name in names:
            print(f"{verdict}: {name}")
    return bool(costlier or missing)


if __name__ == "__main__":
    sys.exit(main())
