"""Keep the gate counts of other tools, which are slow to search for and fixed for a version.

``peer_results.json`` holds each result under the versions that gave it and the name of its job.
"""

import json
from importlib.metadata import version
from pathlib import Path

FILE = Path(__file__).with_name("peer_results.json")

search_again = False
"""Whether to ignore the kept results. The command's ``--search-again`` sets this."""


def remembered(packages, job, measure):
    """Return a job's result for the installed versions, and call ``measure`` if none is kept.

    Args:
        packages: The distributions on whose versions the result depends.
        job: A name that states all of the job's inputs.
        measure: A function without arguments, whose result JSON can hold.
    """
    versions = ", ".join(f"{name} {version(name)}" for name in dict.fromkeys(packages))
    kept = json.loads(FILE.read_text("utf-8")) if FILE.exists() else {}
    results = kept.setdefault(versions, {})
    if search_again or job not in results:
        results[job] = measure()
        FILE.write_text(json.dumps(kept, indent=1, ensure_ascii=False) + "\n", "utf-8")
    return results[job]
