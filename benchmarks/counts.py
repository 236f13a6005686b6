"""Count the gates and qubits of our circuits in the benchmarks, with no simulation and no peers."""

import argparse
import importlib
import json
import re
import sys
from pathlib import Path

from benchmarks.__main__ import SECTIONS

FIELDS = ("cx", "toffoli", "qubits")


def circuits():
    """The builder of each circuit, by a name that starts with its section."""
    return {
        ", ".join(map(str, [section, *key])).replace("`", ""): build
        for section in [*SECTIONS, "methods", "pictures"]
        for key, build in importlib.import_module(f"benchmarks.{section}").circuits().items()
    }


def count(build):
    cost = build().resources()
    return {field: getattr(cost, field) for field in FIELDS}


def describe(now, before):
    return ", ".join(
        f"{now[field]:,} {field}" + (f" (was {was:,})" if was != now[field] else "")
        for field, was in before.items()
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.counts", description=__doc__)
    parser.add_argument("--only", metavar="REGEX", default="", help="such as '^rank1' or 'zeta'")
    parser.add_argument(
        "--skip", metavar="REGEX", default="^$", help="'slow|noise' halves the time"
    )
    parser.add_argument("--save", metavar="FILE", type=Path, help="write the counts as JSON")
    parser.add_argument(
        "--against", metavar="FILE", type=Path, help="print the changes, and fail if a count rose"
    )
    options = parser.parse_args()

    def chosen(entries):
        return {
            name: entry
            for name, entry in entries.items()
            if re.search(options.only, name) and not re.search(options.skip, name)
        }

    if not (jobs := chosen(circuits())):
        parser.error("no circuit is chosen")
    saved = chosen(json.loads(options.against.read_text())) if options.against else {}
    counts, costlier = {}, []
    for name, build in jobs.items():
        try:
            now = counts[name] = count(build)
        except Exception as error:  # The other circuits are still worth counting.
            print(f"{name}: {error!r}", flush=True)
            continue
        before = saved.get(name, now)
        if now != saved.get(name):
            print(f"{name}: {describe(now, before)}", flush=True)
        if any(now[field] > before[field] for field in FIELDS):
            costlier.append(name)
    if options.save:
        options.save.write_text(json.dumps(counts, indent=1) + "\n")
    missing = sorted((saved.keys() | jobs.keys()) - counts.keys())
    print(f"{len(counts)} circuits counted, {len(counts.keys() & saved.keys())} of them compared.")
    for verdict, names in (("Costlier", costlier), ("Not built", missing)):
        for name in names:
            print(f"{verdict}: {name}")
    return bool(costlier or missing)


if __name__ == "__main__":
    sys.exit(main())
