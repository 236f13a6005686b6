"""Check that today's code keeps what each release promised. This needs the git history.

Each release stores files with its own code. Today's code must load them to the same gates, states
and members, run the release's examples, and have its signatures, flags and JSON keys. A
release's pickles must hold every kind that it registers.
"""

import argparse
import os
import re
import subprocess
import sys
import traceback
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.releases.cases import RELEASES
from tests.releases.checks import all_checks

ROOT = Path(__file__).resolve().parents[2]
PROMISES = ["qiskit_rank1", "README.md", "docs", "tests/interface.txt"]


def store(release, folder):
    """Take the release from git, and have it store its files in a process of its own."""
    source = folder / "source"
    source.mkdir(parents=True, exist_ok=True)
    archive = subprocess.check_output(["git", "archive", release, *PROMISES], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    subprocess.run(
        [sys.executable, "-m", "tests.releases.storing", release, folder],
        cwd=source,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [source, ROOT]))},
        check=True,
    )


def count_failures(release, folder, options):
    if not (folder / "command.json").exists():  # It is written last.
        store(release, folder)
    checks = [check for check in all_checks(folder) if re.search(options.only, check[0])]
    if not checks:
        sys.exit(f"No check of {release} matches {options.only!r}.")
    failures = 0
    for name, check in checks:
        try:
            check()
        except Exception as error:
            failures += 1
            describe = (
                traceback.format_exception if options.trace else traceback.format_exception_only
            )
            print(f"FAILED {name}: {''.join(describe(error))}", end="", flush=True)
    print(f"{release}: {len(checks) - failures} of {len(checks)} checks passed.")
    return failures


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.releases", description=__doc__)
    parser.add_argument("--keep", metavar="FOLDER", help="keep the files there, and reuse them")
    parser.add_argument(
        "--only", metavar="REGEX", default="", help="such as 'pickle' or '^example'"
    )
    parser.add_argument("--release", choices=list(RELEASES), help="check this release alone")
    parser.add_argument("--trace", action="store_true", help="print the traceback of each failure")
    options = parser.parse_args()
    os.environ["MPLBACKEND"] = "Agg"
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as scratch:
        folder = Path(options.keep or scratch).resolve()
        commits = [options.release] if options.release else RELEASES
        return sum(count_failures(commit, folder / commit, options) for commit in commits) > 0


if __name__ == "__main__":
    sys.exit(main())
